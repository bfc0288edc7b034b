"""What a bounding procedure may ask of the solve that it is part of. `ccdsl.solving` provides it."""

from contextlib import AbstractContextManager
from typing import Protocol

import numpy as np

from ccdsl.arrays import Floats
from ccdsl.backends.request import Request, Solution
from ccdsl.budget import Budget
from ccdsl.program import Program
from ccdsl.reformulations.problem import Problem


class Standing(Protocol):
    """The incumbent, to be read only. Values are those of the objective as minimised."""

    gap: float  # the relative gap at which an answer counts as optimal

    @property
    def value(self) -> float: ...  # infinite without a checked point
    @property
    def solution(self) -> Floats | None: ...
    @property
    def bound(self) -> float: ...
    @property
    def tolerance(self) -> float: ...  # how far the bound may lie under an optimal value
    @property
    def is_complete(self) -> bool: ...  # whether nothing is left to prove


class Prover(Protocol):
    problem: Problem
    budget: Budget

    @property
    def incumbent(self) -> Standing: ...
    def stage(self, name: str, share: float = 1.0) -> AbstractContextManager[None]: ...
    def solve(self, program: Program, request: Request | None = None) -> Solution: ...
    def solve_relaxation(self, program: Program, request: Request, cutoff: float = np.inf) -> Solution: ...
