"""What checking a given plan returns."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple

from ccdsl.api.serialising import json_document

if TYPE_CHECKING:
    from ccdsl.api.result import Chance, Statistic
    from ccdsl.diagnostics import Diagnostic
    from ccdsl.model import Sense
    from ccdsl.verify.findings import Verdict

_JSON_KEYS = (
    "verdict",
    "objective",
    "broken",
    "chance",
    "notes",
    "warnings",
    "seed",
    "objective_interval",
    "statistics",
)


class Breach(NamedTuple):
    """An ordinary constraint, a bound or an integrality requirement that a plan violates.

    Attributes:
        name: What is violated, with its labels.
        amount: The size of the violation, or None if the constraint is undefined at the plan.
    """

    name: str
    amount: float | None


@dataclass(frozen=True)
class Verification:
    """The outcome of checking a given plan against the model as written.

    Attributes:
        verdict: "met" if every constraint holds, "violated" if one does not, and "undecided" if none is shown to fail
            but a chance constraint or a statistic could not be confirmed.
        objective: The objective value of the plan; None if there is no objective, or it is undefined at the plan.
        broken: The ordinary constraints, bounds and integrality requirements that the plan violates.
        chance: The findings on each entry of each chance constraint.
        notes: Sentences on caveats, such as a value that was moved onto its bound.
        seed: The seed of the check's Monte Carlo samples.
        sense: "minimize" or "maximize"; None if the model has no objective.
        objective_name: The name of the objective, if it has one.
        warnings: The warnings about the model, its data and the plan's file.
        objective_interval: The check's lower and upper limits on an objective that is a probability, or holds a
            statistic; otherwise None.
        statistics: The findings on each entry of each constraint that holds a statistic.
    """

    verdict: Verdict
    objective: float | None
    broken: tuple[Breach, ...]
    chance: tuple[Chance, ...] = field(repr=False)
    notes: tuple[str, ...] = field(repr=False)
    seed: int
    sense: Sense | None = field(repr=False)
    objective_name: str | None = field(repr=False)
    warnings: tuple[Diagnostic, ...] = field(default=(), repr=False)
    objective_interval: tuple[float, float] | None = field(default=None, repr=False)
    statistics: tuple[Statistic, ...] = field(default=(), repr=False)

    def to_json(self) -> str:
        """Give the verification as JSON.

        Returns:
            The text that `ccdsl verify --json` prints.
        """
        content = {key: getattr(self, key) for key in _JSON_KEYS}
        lists = {key: list(map(vars, content[key])) for key in ("chance", "statistics")}
        return json_document(content | lists | {"broken": [breach._asdict() for breach in self.broken]})
