"""What a solve returns."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

from ccdsl.api.display import DisplayedResult
from ccdsl.api.serialising import document
from ccdsl.diagnostics import Diagnostic, did_you_mean

if TYPE_CHECKING:
    from ccdsl.budget import Stop
    from ccdsl.model import GuaranteeKind, Label, Model, Sense
    from ccdsl.solving.outcome import Status
    from ccdsl.verify.findings import Verdict

_JSON_KEYS = (
    "status", "message", "objective", "bound", "bound_confidence", "gap", "variables", "chance", "duals", "notes",
    "warnings", "solver", "seed", "seconds", "stopped", "objective_interval",
)  # fmt: skip


class Axis(NamedTuple):
    """One index of a variable: its name, and its labels in set order."""

    name: str
    labels: tuple[Label, ...]


@dataclass(frozen=True)
class Progress:
    """The state of a running solve. `incumbent` is the best objective so far, which the check may yet reject."""

    stage: str
    incumbent: float | None
    bound: float | None
    gap: float | None
    seconds: float


@dataclass(frozen=True)
class Chance:
    """One chance constraint: what was asked, how it was treated, and what the check found. None is unknown."""

    name: str
    index: tuple[Label, ...]
    required: float
    method: str
    guarantee: GuaranteeKind
    probability: float | None
    interval: tuple[float, float] | None
    checked_by: str | None
    verdict: Verdict | None
    allowed_risk: float  # 1 - required and 1 - probability, which keep their digits near certainty
    risk: float | None
    note: str  # what would decide an `undecided`, or what a `met` rests on if nothing was checked
    summary: str  # what the method did
    price: float | None  # the change in the objective per point (0.01) of required probability
    shares: tuple[tuple[str, float], ...]  # of a joint constraint: each row, and the risk that it takes


@dataclass(frozen=True)
class Result(DisplayedResult):
    """Statements about the model as written. `result["x"]` is a number, or dictionaries nested by label."""

    status: Status
    message: str
    objective: float | None
    bound: float | None
    bound_confidence: float | None
    gap: float | None
    variables: Mapping[str, Any] = field(repr=False)
    chance: tuple[Chance, ...] = field(repr=False)
    duals: Mapping[str, Any] = field(repr=False)
    notes: tuple[str, ...] = field(repr=False)
    solver: str | None
    seed: int
    seconds: float
    sense: Sense | None = field(repr=False)
    objective_name: str | None = field(repr=False)
    axes: Mapping[str, tuple[Axis, ...]] = field(repr=False)
    interrupted: bool = field(repr=False)
    warnings: tuple[Diagnostic, ...] = field(default=(), repr=False)
    _model: Model | None = field(default=None, repr=False, compare=False)  # for pictures
    stopped: Stop | None = field(default=None, repr=False)  # what cut the search short, if that left the claim open
    objective_interval: tuple[float, float] | None = field(default=None, repr=False)  # of a probability, by the check

    # Without this, `in` and `for` would try result[0], result[1], ...
    __iter__ = None

    def __getitem__(self, name: str) -> Any:
        if name in self.variables:
            return self.variables[name]
        if name in self.axes:
            raise KeyError(f"`{name}` has no value, because the status is {self.status}")
        raise KeyError(f"the result has no variable `{name}`. {did_you_mean(name, self.axes)}".strip())

    def to_json(self) -> str:
        """Strict JSON: what is unknown is null."""
        content = {key: getattr(self, key) for key in _JSON_KEYS}
        return document(content | {"chance": [vars(chance) for chance in self.chance]})
