"""What a solve returns, and what it shows on the way."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from ccdsl.algorithms.interface import Iterate
from ccdsl.arrays import Floats
from ccdsl.budget import Stop
from ccdsl.model import ChanceConstraint, GuaranteeKind, Label, Model
from ccdsl.reformulations import Reformulation
from ccdsl.verify.findings import Finding, ScenarioTable, StatisticFinding

Status = Literal["optimal", "feasible", "unverified", "infeasible", "unbounded", "unknown"]

_MOST_NAMED = 50  # comparisons of a branch


@dataclass(frozen=True)
class Snapshot:
    """The progress of a solve."""

    stage: str
    incumbent: float | None
    bound: float | None
    gap: float | None
    seconds: float


OnSnapshot = Callable[[Snapshot], None] | None


@dataclass(frozen=True)
class ChanceOutcome:
    name: str
    index: tuple[Label, ...]
    level: float
    risk: float
    method: str
    guarantee: GuaranteeKind
    finding: Finding | None = None  # None without a point
    summary: str = ""  # what the method did, in a sentence
    price: float | None = None  # the change in the objective per point (0.01) of probability
    shares: tuple[tuple[str, float], ...] = ()  # the risk allocation of a joint constraint, by inequality


@dataclass(frozen=True, eq=False)
class Outcome:
    """Statements about the model as written, in its own sense of the objective."""

    status: Status
    message: str
    seed: int
    point: Floats | None = None
    objective: float | None = None
    bound: float | None = None
    bound_confidence: float | None = None
    gap: float | None = None
    chances: tuple[ChanceOutcome, ...] = ()
    solver: str | None = None
    notes: tuple[str, ...] = ()  # what was tried, and what a reader should know
    interrupted: bool = False
    stopped: Stop | None = None  # what cut the solve short
    # For each ordinary constraint, by entry: the change in the objective per unit of right-hand side.
    duals: Mapping[str, Floats] = field(default_factory=dict)
    bound_seconds: float = 0.0  # spent on bounds
    iterate: Iterate | None = None  # the one that gave the point
    objective_interval: tuple[float, float] | None = None  # the check's limits on an objective that holds a statistic
    is_estimate: bool = False  # the objective rests on samples
    objective_checked_by: str = ""  # if it holds a statistic
    statistics: tuple[StatisticFinding, ...] = ()
    scenarios: ScenarioTable | None = None


def _branch_of(constraint: ChanceConstraint, entry: int) -> str:
    if constraint.branch is None:
        return ""
    names = constraint.branch[slice(*np.searchsorted(constraint.owner, [entry, entry + 1]))]
    more = [f"{len(names) - _MOST_NAMED:,} more"] * (len(names) > _MOST_NAMED)
    return "; the branch chosen is " + " and ".join([*(f"`{name}`" for name in names[:_MOST_NAMED]), *more])


def planned_outcomes(model: Model, reformulations: Sequence[Reformulation]) -> dict[tuple[str, int], ChanceOutcome]:
    """What is known of each entry without a point, by its constraint's name and entry, in the model's order."""
    outcomes = {
        (constraint.name, entry): ChanceOutcome(
            constraint.name,
            constraint.index.labels(place),
            float(constraint.level[place]),
            float(constraint.risk[place]),
            part.method,
            part.guarantee.kinds[place],
            summary=part.summary + _branch_of(constraint, place),
        )
        for part in reformulations
        for constraint in [part.constraint]
        for place, entry in enumerate(constraint.entries.tolist())
    }
    keys = ((constraint.name, entry) for constraint in model.chances for entry in range(len(constraint)))
    return {key: outcomes[key] for key in keys if key in outcomes}


def named_allocations(reformulation: Reformulation) -> list[tuple[tuple[str, float], ...]]:
    """For each entry: if it is joint and was split, the risk of each inequality by name."""
    constraint, risks = reformulation.constraint, reformulation.allocation
    named: list[list[tuple[str, float]]] = [[] for _ in range(len(constraint))]
    if risks is not None:
        for row in np.flatnonzero(constraint.rows_with_randomness()).tolist():
            named[constraint.owner[row]].append((constraint.inequality_name(row), float(risks[row])))
    return [tuple(pairs) if len(pairs) > 1 else () for pairs in named]
