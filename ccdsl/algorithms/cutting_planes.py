"""Solving a program whose lazy rows are added as its solutions break them."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ccdsl.backends.request import Solution
from ccdsl.model import Linear
from ccdsl.program import Program

_MOST_ROUNDS = 400
_WIDENINGS = (1e3, 1e6, 1e9)  # of the box that holds a solution in while there are too few rows to do so


def solve_with_cuts(program: Program, solve: Callable[[Program], Solution]) -> Solution:
    """The rows that are added follow the program's own. A point is returned only if it breaks none of the rest."""
    separators, program = program.lazy, replace(program, lazy=())
    widenings, reach, bound = iter(_WIDENINGS), np.inf, -np.inf
    for _ in range(_MOST_ROUNDS):
        boxed = replace(program, lower=np.maximum(program.lower, -reach), upper=np.minimum(program.upper, reach))
        solution = solve(boxed)
        if reach < np.inf and solution.termination == "infeasible":
            reach = np.inf
            continue
        if reach == np.inf and solution.termination != "unbounded":
            bound = max(bound, solution.bound)
        if solution.point is None:
            return replace(solution, bound=bound)
        if solution.termination == "unbounded":
            if (widening := next(widenings, None)) is None:
                return Solution("limit", solution.solver, message="The problem seems unbounded.")
            reach = widening * (1 + np.abs(solution.point).max())
            continue
        cuts = Linear.stack([separate(solution.point) for separate in separators])
        broken = cuts(solution.point) > 1e-10 * cuts.magnitude(solution.point)
        if broken.any():
            program = replace(program, inequalities=Linear.stack([program.inequalities, cuts]))
        elif reach < np.inf:
            reach = np.inf
        else:
            return replace(solution, bound=bound)
    return Solution("limit", solution.solver, bound=bound, message=f"{_MOST_ROUNDS} rounds of cuts did not settle.")
