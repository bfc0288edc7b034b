"""The cutting-plane method, for a program with lazy constraints: those that a solution violates are added."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ccdsl.backends.request import Solution
from ccdsl.model import Linear
from ccdsl.program import Program

_MOST_ROUNDS = 400
_WIDENINGS = (1e3, 1e6, 1e9)  # of the box that bounds a solution while there are too few cuts to do so
_VIOLATED = 1e-10  # of a cut's terms: less is rounding


def solve_with_cuts(program: Program, solve: Callable[[Program], Solution]) -> Solution:
    """The cuts follow the program's own inequalities. A point is returned only if it violates no lazy constraint."""
    separators, program = program.lazy, replace(program, lazy=())
    widenings, box, bound = iter(_WIDENINGS), np.inf, -np.inf
    for _ in range(_MOST_ROUNDS):
        solution = solve(replace(program, lower=np.maximum(program.lower, -box), upper=np.minimum(program.upper, box)))
        if box < np.inf and solution.termination == "infeasible":
            box = np.inf
            continue
        if box == np.inf and solution.termination != "unbounded":
            bound = max(bound, solution.bound)
        if solution.point is None:
            return replace(solution, bound=bound)
        if solution.termination == "unbounded":
            if (widening := next(widenings, None)) is None:
                return Solution("limit", solution.solver, message="The problem seems unbounded.")
            box = widening * (1 + np.abs(solution.point).max())
            continue
        cuts = Linear.stack([separate(solution.point) for separate in separators])
        if np.any(cuts(solution.point) > _VIOLATED * cuts.magnitude(solution.point)):
            program = replace(program, inequalities=Linear.stack([program.inequalities, cuts]))
        elif box < np.inf:
            box = np.inf
        else:
            return replace(solution, bound=bound)
    return Solution("limit", solution.solver, bound=bound, message=f"{_MOST_ROUNDS} rounds of cuts did not converge.")
