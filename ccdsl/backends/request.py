"""What is asked of a back end, and what it answers."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np

from ccdsl.arrays import Floats, Ints
from ccdsl.program import Program

Termination = Literal[
    "optimal",  # within the requested gap
    "infeasible",
    "unbounded",  # along a curve that has been checked
    "limit",  # out of time or nodes, stalled short of its tolerances, or not certified
    "interrupted",
    "failed",  # crashed, hung or gave up
]


@dataclass(frozen=True, eq=False)
class Request:
    """The options of one solve."""

    solver: str | None = None  # None: chosen by what the program needs
    time_limit: float = np.inf  # for one run of a solver; the budget lowers it to the time left
    gap: float = 1e-6  # relative
    seed: int = 0
    start: Floats | None = None  # a point to begin from; if it is short, or has NaNs, the solver completes it
    good_enough_bound: float = np.inf  # branch and bound may stop once its bound has reached this
    for_bound: bool = False  # there may well be no point, so branch and bound spends little on looking for one
    is_spare_start: bool = False  # there is an answer already, so a local solve gives up where SLSQP fails
    node_limit: int | None = None  # of branch and bound: a limit that does not depend on the clock


@dataclass(frozen=True, eq=False)
class Duals:
    """How fast the objective rises as a constant is added to each constraint. Only from a continuous conic solve."""

    inequalities: Floats
    equalities: Floats
    cones: Floats  # as the constant is taken from the head


@dataclass(frozen=True, eq=False)
class Solution:
    """Why the solver stopped, and separately what it has. A point has been checked against every constraint."""

    termination: Termination
    solver: str
    point: Floats | None = None
    objective: float = np.inf
    bound: float = -np.inf  # proved, for this program
    duals: Duals | None = None
    message: str = ""
    doubtful: bool = False  # the solver finished, but its verdict could not be trusted: more time would not help
    seems_unbounded: bool = False  # a solver said so, and no curve has confirmed it
    diverging: Ints | None = None  # if it is unbounded: the variables that move along the curve


Solve = Callable[[Program], Solution]
OnProgress = Callable[[float, float], None]  # the incumbent's value, and the bound
