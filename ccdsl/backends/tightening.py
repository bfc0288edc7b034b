"""Optimisation-based bound tightening: the range of an affine function over a program's convex constraints."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ccdsl.backends.request import Solve
from ccdsl.model.expressions import Affine, map_leaves, variable
from ccdsl.model.linear import Linear
from ccdsl.program import Builder, Indicators, NonlinearConstraint, Program, conic_form, join
from ccdsl.program.leaves import leaves_among
from ccdsl.program.network import Range
from ccdsl.program.propagation import Enclosure

_MAX_SOLVES = 100
_MARGIN = 1e-6  # of a function's terms, for the solver's tolerance
_ZERO = 1e-9  # of a function's terms: a bound this small is taken for exactly zero


def with_tightened_leaves(enclosure: Enclosure, leaves: Sequence[Affine], solve: Solve) -> Program | None:
    """The program with a bounded variable for each leaf whose range has shrunk; None if none has.

    It has the same points within the cutoff.
    """
    program = enclosure.propagator.program
    if not leaves or not (ranges := _ranges(enclosure, leaves, solve)):
        return None
    builder = Builder(program.width)
    ids = builder.variable_ids(len(ranges), *np.array(list(ranges.values())).T)
    builder.equal_to_zero(leaves_among(list(ranges))[1] - Linear.variables(ids))
    named = dict(zip(ranges, map(variable, ids.tolist()), strict=True))
    rebuilt = map_leaves(program.expressions, lambda leaf: named.get(leaf, leaf))
    return replace(
        join(program, [builder.build()]),
        nonlinear=tuple(
            NonlinearConstraint(new, old.equality) for new, old in zip(rebuilt, program.nonlinear, strict=False)
        ),
        nonlinear_objective=program.nonlinear_objective and rebuilt[-1],
    )


def _ranges(enclosure: Enclosure, leaves: Sequence[Affine], solve: Solve) -> dict[Affine, Range]:
    """The tightened ranges. Only ends that are infinite, or that leave a sign open, are optimised."""
    convex, functions = _convex_part(enclosure.propagator.program, enclosure.cutoff), leaves_among(leaves)[1]
    wanted = [
        (position, side)
        for position, (low, high) in enumerate(map(enclosure.range_of, leaves))
        for side, end in enumerate((low, high))
        if np.isinf(end) or low < 0 < high
    ]
    has_constraints = len(convex.inequalities) or len(convex.equalities) or not convex.is_linear
    ranges: dict[Affine, Range] = {}
    for position, side in wanted if has_constraints and len(wanted) <= _MAX_SOLVES else ():
        leaf, sign = leaves[position], 1.0 - 2 * side
        objective = functions[position : position + 1] * sign
        solution = solve(replace(convex, objective=objective))
        if solution.termination == "optimal" and solution.point is not None:
            size = float(objective.magnitude(solution.point)[0])
            least = 0.0 if abs(solution.bound) <= _ZERO * size else solution.bound - _MARGIN * size
            low, high = ranges.get(leaf, enclosure.range_of(leaf))
            if least > (-high if side else low):
                ranges[leaf] = (low, -least) if side else (least, high)
    return ranges


def _convex_part(program: Program, cutoff: float) -> Program:
    conic = conic_form(program)
    inequalities = conic.inequalities
    if conic.nonlinear_objective is None and cutoff < np.inf:
        inequalities = Linear.stack([inequalities, conic.objective - cutoff])
    return replace(
        conic,
        integer=np.zeros(conic.width, bool),
        inequalities=inequalities,
        indicators=Indicators(),
        nonlinear=(),
        nonlinear_objective=None,
    )
