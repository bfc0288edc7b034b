"""Finds where the cuts of smooth oracles are needed, far sooner than cutting planes would: by a local solver."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import lru_cache

import numpy as np

from ccdsl.arrays import Floats
from ccdsl.backends.local.slsqp import solve_by_slsqp, suits_slsqp
from ccdsl.program import Evaluation, OracleConstraint, Program, Runner, SmoothConstraint

_EXACT_STEP, _SAMPLED_STEP = 1e-4, 5e-3  # of a variable's size. A sample is smooth only from afar
_MOST_INPUTS_FOR_EACH = 3  # with more to an output, they are moved one at a time


def local_optimum(
    program: Program, start: Floats, sizes: Floats, run: Runner, has_time: Callable[[], bool]
) -> Floats | None:
    """None if the program does not suit a dense local solver. The oracles must have values at the start."""
    plain = replace(program, oracles=())
    if not (all(one.oracle.is_cheap for one in program.oracles) and suits_slsqp(plain)):
        return None
    smooth = tuple(part for one in program.oracles for part in _as_smooth(one, start, sizes, run))
    return solve_by_slsqp(replace(plain, smooth=smooth), start, sizes, has_time)


def _as_smooth(constraint: OracleConstraint, start: Floats, sizes: Floats, run: Runner) -> Iterator[SmoothConstraint]:
    """The first cuts of an evaluation are the tangents."""
    ids, count = np.append(constraint.inputs, constraint.outputs), len(constraint.inputs)

    @lru_cache(maxsize=2)
    def evaluated(inputs: bytes) -> tuple[Evaluation, Floats]:
        evaluation = constraint.oracle.evaluate(np.frombuffer(inputs), run)
        return evaluation, evaluation.cuts.widened(len(ids)).toarray()

    units = np.abs(evaluated(start[constraint.inputs].tobytes())[1]) @ sizes[ids]

    def excess(output: int) -> Callable[[Floats], tuple[float, Floats]]:
        def at(point: Floats) -> tuple[float, Floats]:
            evaluation, slopes = evaluated(point[:count].tobytes())
            if not np.isfinite(evaluation.values).all():
                return np.inf, np.zeros(len(ids))
            return (evaluation.values[output] - point[count + output]) / units[output], slopes[output] / units[output]

        return at

    return (SmoothConstraint(ids, excess(output), start[ids]) for output in range(len(constraint.outputs)))


def neighbours(constraint: OracleConstraint, program: Program, point: Floats, sizes: Floats) -> Iterator[Floats]:
    """Values of the inputs all round a point. The tangents there hold a master problem near it."""
    inputs, outputs = constraint.inputs, len(constraint.outputs)
    scale = np.maximum(np.abs(point[inputs]), np.minimum(sizes[inputs], np.abs(point[inputs]).max() or np.inf) / 10)
    steps = (_SAMPLED_STEP if constraint.oracle.is_sampled else _EXACT_STEP) * scale
    is_separable = outputs > 1 and len(inputs) <= _MOST_INPUTS_FOR_EACH * outputs
    groups = np.arange(len(inputs)) // (outputs if is_separable else 1)
    for group in range(groups.max() + 1):
        for sign in (1, -1):
            moved = np.clip(
                point[inputs] + sign * steps * (groups == group), program.lower[inputs], program.upper[inputs]
            )
            if (moved != point[inputs]).any():
                yield moved
