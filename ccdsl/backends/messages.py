"""What passes between a solve and its worker process. Nothing here has been checked yet."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np

from ccdsl.arrays import Floats
from ccdsl.backends.request import Duals, Request, Termination
from ccdsl.program import Program

KEPT_POINTS = 5  # of a solver's best points, in case the first fails the check
UPDATE_SECONDS = 0.2  # between updates that bring no new point

Ending = Termination | Literal["no optimum", "stalled", "crashed", "refused"]  # no optimum: infeasible or unbounded


@dataclass(frozen=True, eq=False)
class Job:
    """One run of one solver, on a program in the form and the units that it takes."""

    solver: str
    program: Program
    request: Request
    without_nlp: bool = False  # switch off SCIP's local NLP solver, which is known to crash


@dataclass(frozen=True, eq=False)
class Update:
    """The progress of branch and bound, with the point if it is a new incumbent."""

    value: float
    bound: float
    point: Floats | None = None


@dataclass(frozen=True, eq=False)
class Claim:
    """What a solver says when it stops."""

    ending: Ending
    points: tuple[Floats, ...] = ()  # best first
    bound: float = -np.inf
    duals: Duals | None = None
    message: str = ""
    timed_out: bool = False  # the time limit stopped the solver or one of its steps, whatever the ending


Notify = Callable[[Update], None]
