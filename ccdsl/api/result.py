"""What a solve returns."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

from ccdsl.api.display import DisplayedResult
from ccdsl.api.serialising import json_document
from ccdsl.diagnostics import Diagnostic, did_you_mean

if TYPE_CHECKING:
    from ccdsl.budget import Stop
    from ccdsl.model import GuaranteeKind, Label, Model, Sense
    from ccdsl.solving.outcome import Status
    from ccdsl.verify.findings import Verdict

_JSON_KEYS = (
    "status", "message", "objective", "bound", "bound_confidence", "gap", "variables", "chance", "duals", "notes",
    "warnings", "solver", "seed", "seconds", "stopped", "objective_interval", "statistics", "scenarios",
)  # fmt: skip


class Axis(NamedTuple):
    """One index of a variable.

    Attributes:
        name: The name of the index, or of its set if it has none.
        labels: The labels of its set, in order.
    """

    name: str
    labels: tuple[Label, ...]


@dataclass(frozen=True)
class Progress:
    """The state of a running solve, as `on_progress` receives it.

    Attributes:
        stage: What is being done, in a few words.
        incumbent: The best objective so far, which the check may yet reject. None if there is no point yet.
        bound: The best bound on the optimal objective so far, or None.
        gap: The relative distance between the two, or None.
        seconds: The time since the start.
    """

    stage: str
    incumbent: float | None
    bound: float | None
    gap: float | None
    seconds: float


@dataclass(frozen=True)
class Chance:
    """One entry of a chance constraint: what was required, how it was solved, and what the check found.

    A value that is unknown, as when there is no point to check, is None.

    Attributes:
        name: The name of the `chance` statement.
        index: The labels of this entry; empty if the statement has no index.
        required: The probability level with which the event must hold.
        method: The method that reformulated the constraint.
        guarantee: What the method promises: "exact" (a deterministic equivalent), "safe" (a conservative inner
            approximation), "statistical" (feasible with the stated confidence) or "none".
        probability: The probability that the event holds at the point, as the check computed or estimated it.
        interval: The check's lower and upper limits on that probability.
        checked_by: How the check found it, such as in closed form or by out-of-sample Monte Carlo.
        verdict: "met", "violated" or "undecided".
        allowed_risk: `1 - required`, without the loss of digits near certainty.
        risk: The violation probability `1 - probability`, without the loss of digits near certainty.
        note: What would settle an "undecided" verdict, or what "met" rests on if the check was not possible.
        summary: What the method did, in a sentence.
        price: The change in the objective per percentage point (0.01) of required probability.
        shares: The risk allocation of a joint constraint: the name of each inequality, and the risk allocated to it.
    """

    name: str
    index: tuple[Label, ...]
    required: float
    method: str
    guarantee: GuaranteeKind
    probability: float | None
    interval: tuple[float, float] | None
    checked_by: str | None
    verdict: Verdict | None
    allowed_risk: float
    risk: float | None
    note: str
    summary: str
    price: float | None
    shares: tuple[tuple[str, float], ...]


@dataclass(frozen=True)
class Statistic:
    """One entry of a constraint that holds a statistic, such as `E(...)` or `CVaR(...)`, and what the check found.

    Attributes:
        name: The name of the constraint.
        index: The labels of this entry; empty if the statement has no index.
        value: The side of the comparison that holds the statistic, as the check computed or estimated it. None if it
            is unknown.
        interval: The check's lower and upper limits on that value, or None.
        checked_by: How the check found it, such as in closed form or on samples.
        verdict: "met", "violated" or "undecided".
        note: What the verdict rests on, or what would settle it, or "".
    """

    name: str
    index: tuple[Label, ...]
    value: float | None
    interval: tuple[float, float] | None
    checked_by: str
    verdict: Verdict
    note: str


@dataclass(frozen=True)
class Scenario:
    """One outcome of a finite distribution, and the recourse that was chosen for it and checked.

    Attributes:
        probability: The probability of the outcome.
        random: The value of each random variable that the recourse depends on, by name, nested by label.
        recourse: The value of each recourse variable, by name, nested by label.
    """

    probability: float
    random: Mapping[str, Any]
    recourse: Mapping[str, Any]


@dataclass(frozen=True)
class Result(DisplayedResult):
    """The outcome of a solve. Its status and bound refer to the model as written, never to an approximation.

    `result["x"]` is the value of a variable: a number, or dictionaries nested by label. A value that is unknown is
    None.

    Attributes:
        status: "optimal" or "feasible" if the point passed the check, and "unverified" if it did not. Without a point,
            "infeasible" or "unbounded" if that is proved, and else "unknown".
        message: A sentence about the status, or "".
        objective: The objective value at the point.
        bound: A bound on the optimal objective: lower when minimising, upper when maximising.
        bound_confidence: 1 if the bound is proved, or else the confidence level of a statistical bound.
        gap: The distance from the objective to the bound, relative to the objective.
        variables: The value of each variable by name, except recourse variables. Empty without a point.
        chance: The findings on each entry of each chance constraint.
        duals: The shadow prices of the ordinary constraints, nested like `variables`. Empty unless the problem that
            gave the point was continuous and convex.
        notes: Sentences on what was tried, and caveats.
        solver: The solver that found the point.
        seed: The seed of all random sampling.
        seconds: The time taken.
        sense: "minimize" or "maximize"; None if the model has no objective.
        objective_name: The name of the objective, if it has one.
        axes: The indexes of each variable, by its name.
        interrupted: Whether Ctrl-C ended the solve.
        warnings: The warnings about the model and its data.
        stopped: What cut the solve short, if anything did: "time_limit", "proof_limit" or "interrupted".
        objective_interval: The check's lower and upper limits on an objective that is a probability, or holds a
            statistic other than a plain mean.
        statistics: The findings on each entry of each constraint that holds a statistic.
        scenarios: The recourse decisions of each scenario of a two-stage model. Empty unless the distribution is
            finite, with at most 1,000 scenarios and 100,000 values in all.
    """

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
    stopped: Stop | None = field(default=None, repr=False)
    objective_interval: tuple[float, float] | None = field(default=None, repr=False)
    statistics: tuple[Statistic, ...] = field(default=(), repr=False)
    scenarios: tuple[Scenario, ...] = field(default=(), repr=False)
    _is_estimate: bool = field(default=False, repr=False, compare=False)  # the objective rests on samples
    _objective_checked_by: str = field(default="", repr=False, compare=False)
    _statistic_values: tuple[float | None, ...] = field(default=(), repr=False, compare=False)  # as in the model

    # Without this, `in` and `for` would try result[0], result[1], ...
    __iter__ = None

    def __getitem__(self, name: str) -> Any:
        """Give the value of a variable.

        Args:
            name: The name of the variable.

        Returns:
            A number, or read-only dictionaries nested by label.

        Raises:
            KeyError: The model has no such variable, or the result has no point.
        """
        if name in self.variables:
            return self.variables[name]
        if name in self.axes:
            raise KeyError(f"`{name}` has no value, because the status is {self.status}")
        raise KeyError(f"the result has no variable `{name}`. {did_you_mean(name, self.axes)}".strip())

    def to_json(self) -> str:
        """Give the result as strict JSON, in which an unknown value is null.

        Returns:
            The text that `ccdsl solve --json` prints.
        """
        content = {key: getattr(self, key) for key in _JSON_KEYS}
        lists = {key: list(map(vars, content[key])) for key in ("chance", "statistics", "scenarios")}
        return json_document(content | lists)
