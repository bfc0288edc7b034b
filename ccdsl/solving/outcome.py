"""What a search is given, and what it returns."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

from ccdsl.algorithms.iterate import Attempt
from ccdsl.arrays import Floats
from ccdsl.budget import Stop
from ccdsl.model import GuaranteeKind, Label, MethodSpec
from ccdsl.verify.findings import Finding
from ccdsl.workers import HERE, Workers

Status = Literal["optimal", "feasible", "unverified", "infeasible", "unbounded", "unknown"]


@dataclass(frozen=True)
class Settings:
    """The caller's choices. None leaves the choice to the model's `option`, and then to the default."""

    method: MethodSpec | None = None
    solver: str | None = None
    seed: int | None = None
    time_limit: float | None = None
    gap: float | None = None
    bound_time: float = math.inf  # the most seconds for proofs, once the search for a point is over
    workers: Workers = HERE


@dataclass(frozen=True)
class Progress:
    stage: str
    incumbent: float | None
    bound: float | None
    gap: float | None
    seconds: float


@dataclass(frozen=True)
class ChanceOutcome:
    name: str
    index: tuple[Label, ...]
    level: float
    risk: float
    method: str
    guarantee: GuaranteeKind
    finding: Finding | None  # None without a point
    summary: str = ""  # what the method did, in a sentence
    price: float | None = None  # the change in the objective per point (0.01) of probability
    shares: tuple[tuple[str, float], ...] = ()  # of a joint constraint: each row's name, and the risk that it takes


@dataclass(frozen=True, eq=False)
class Outcome:
    """Statements about the model as written, in its own sense of the objective."""

    status: Status
    message: str
    point: Floats | None
    objective: float | None
    bound: float | None
    bound_confidence: float | None
    gap: float | None
    chances: tuple[ChanceOutcome, ...]
    solver: str | None
    seed: int
    notes: tuple[str, ...] = ()  # what was tried, and what a reader should know
    interrupted: bool = False
    # For each ordinary constraint statement, by entry: the change in the objective per unit of right-hand side.
    duals: Mapping[str, Floats] = field(default_factory=dict)
    size: tuple[int, int, int] | None = None  # of the point's program: variables, integer variables, constraints
    bound_seconds: float = 0.0  # spent on proofs
    attempt: Attempt | None = None  # the one that gave the point
    stopped: Stop | None = None  # what cut the search short, unless the claim is complete anyway
    objective_interval: tuple[float, float] | None = None  # the check's limits on an objective that is a probability
