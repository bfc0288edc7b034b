"""Constraint generation and column generation, for a large continuous program of which only a small part matters.

Either gives the optimum of the whole program, with its duals, or else gives way to a solve of the whole.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from ccdsl.arrays import Bools, Floats, sum_by
from ccdsl.backends.request import Duals, Solution
from ccdsl.model import Linear
from ccdsl.model.expressions import variables_in
from ccdsl.program import Program, is_convex, violation
from ccdsl.program.elimination import Elimination
from ccdsl.program.feasibility import TOLERANCE
from ccdsl.program.restriction import has_only_plain_cones, over_variables, with_constraints

Solve = Callable[[Program], Solution]

_LARGE = 40_000  # terms in the cones; a smaller program takes less time than a few rounds would
_CONES_PER_VARIABLE = 5  # with fewer, too many of them are active
_DENSE_COLUMN = 100  # terms in the cones for each variable
_MOST_ROUNDS = 30
_LEAST_BATCH, _FIRST_COLUMNS = 40, 60
_LARGEST_PART = 0.6  # of the program: past it, the whole is solved
_VIOLATED = 1e-9  # of a constraint's terms
_DUAL_ERROR = 1e-4  # of a reduced cost's terms: a solver's duals are less accurate than its objective


def solve_by_generation(program: Program, solve: Solve) -> Solution | None:
    """None if the program does not suit either method, or it failed."""
    terms = program.cones.tails.matrix.nnz
    if terms < _LARGE or not has_only_plain_cones(program) or not is_convex(program):
        return None
    elimination = Elimination.of(program)
    width = program.width if elimination is None else int((~elimination.eliminated).sum())
    if len(program.cones.heads) >= _CONES_PER_VARIABLE * width:
        solution = _generate_constraints(program, elimination, solve)
    else:
        solution = _generate_columns(program, solve) if terms >= _DENSE_COLUMN * program.width else None
    if solution is None or (solution.point is not None and violation(program, solution.point) > TOLERANCE):
        return None
    return solution


def _norms(program: Program, entries: Floats) -> Floats:
    return np.sqrt(sum_by(program.cones.owner, entries**2, len(program.cones.heads)))


def _excesses(program: Program, point: Floats) -> Floats:
    """Of the inequalities and then the cones, each against the size of its two sides."""
    rows, cones = program.inequalities, program.cones
    norms = _norms(program, cones.tails(point))
    values = np.append(rows(point), norms - cones.heads(point))
    sides = [np.abs(part.offset) + np.abs(part(point) - part.offset) for part in (rows, cones.heads)]
    return values / np.maximum(np.append(sides[0], sides[1] + norms), np.finfo(float).tiny)


def _gradient(program: Program, point: Floats, duals: Duals, absolute: bool = False) -> Floats:
    """Of the Lagrangian, without the bounds and the expressions; or the sum of its absolute terms."""
    cones, entries = program.cones, program.cones.tails(point)
    pulls = (duals.cones / np.maximum(_norms(program, entries), np.finfo(float).tiny))[cones.owner] * entries
    parts = (program.objective, program.inequalities, program.equalities, cones.heads, cones.tails)
    weights = (np.ones(1), duals.inequalities, duals.equalities, -duals.cones, pulls)
    terms = np.array([weight @ rows.widened(program.width) for rows, weight in zip(parts, weights, strict=True)])
    return (np.abs(terms) if absolute else terms).sum(axis=0)


def _has_cone_at_apex(program: Program, point: Floats, duals: Duals) -> bool:
    """There the point does not tell the direction of the cone's dual."""
    cones = program.cones
    is_at_apex = _norms(program, cones.tails(point)) <= 1e-6 * _norms(program, cones.tails.magnitude(point))
    return bool((is_at_apex & (duals.cones > 0)).any())


def _generate_constraints(program: Program, elimination: Elimination | None, solve: Solve) -> Solution | None:
    count = len(program.inequalities)
    held, bound = _first_constraints(program, elimination), -np.inf
    for _ in range(_MOST_ROUNDS):
        part = with_constraints(program, np.flatnonzero(held[:count]), np.flatnonzero(held[count:]))
        solution = solve(part if elimination is None else elimination.applied(part))
        if solution.termination != "optimal" or solution.point is None:
            is_over = solution.termination == "interrupted" or (
                solution.termination == "infeasible" and not elimination
            )
            return Solution(solution.termination, solution.solver, bound=bound) if is_over else None
        point, bound = (
            solution.point if elimination is None else elimination.whole_point(solution.point),
            solution.bound,
        )
        excesses = np.where(held, 0.0, _excesses(program, point))
        worst = np.argsort(-excesses)[: max(_LEAST_BATCH, len(solution.point) // 4)]
        if excesses.max() <= _VIOLATED:
            duals = solution.duals and _whole_duals(program, elimination, held, point, solution.duals)
            return replace(solution, point=point, duals=duals)
        held[worst[excesses[worst] > _VIOLATED]] = True
        if held[count:].mean() > _LARGEST_PART:
            break
    return None


def _first_constraints(program: Program, elimination: Elimination | None) -> Bools:
    """Those that stay sparse; or without an elimination, the inequalities and cones from all over the program."""
    cones, count = program.cones, len(program.cones.heads)
    if elimination is None:
        return np.append(np.ones(len(program.inequalities), bool), np.arange(count) % (count // program.width) == 0)

    def reach(rows: Linear) -> Floats:
        return abs(rows.widened(program.width)) @ elimination.eliminated

    return (
        np.append(reach(program.inequalities), reach(cones.heads) + sum_by(cones.owner, reach(cones.tails), count)) == 0
    )


def _whole_duals(program: Program, elimination: Elimination | None, held: Bools, point: Floats, part: Duals) -> Duals:
    values, count = np.zeros(len(held)), len(program.inequalities)
    values[held] = np.append(part.inequalities, part.cones)
    if elimination is None:
        return Duals(values[:count], part.equalities, values[count:])
    duals = Duals(values[:count], np.zeros(len(program.equalities)), values[count:])
    return replace(
        duals, equalities=elimination.whole_duals(program, part.equalities, _gradient(program, point, duals))
    )


def _generate_columns(program: Program, solve: Solve) -> Solution | None:
    """A variable that is left out rests at its lower bound of zero."""
    held = program.lower != 0
    held[variables_in(program.expressions)] = True
    tails = program.cones.tails.widened(program.width)
    spread = np.sqrt(sum_by(tails.indices, tails.data**2, program.width))
    costs = program.objective.widened(program.width).toarray()[0] / np.maximum(spread, np.finfo(float).tiny)
    ranks, first = np.minimum(spread.argsort().argsort(), costs.argsort().argsort()), _FIRST_COLUMNS
    for _ in range(_MOST_ROUNDS):
        held |= ranks < first
        if held.mean() > _LARGEST_PART:
            break
        solution = solve(over_variables(program, held, partial(_columns, held)))
        if solution.termination == "infeasible":
            first *= 2
            continue
        if solution.termination != "optimal" or solution.point is None or (duals := solution.duals) is None:
            break
        point = np.zeros(program.width)
        point[held] = solution.point
        if _has_cone_at_apex(program, point, duals):
            break
        sizes = np.maximum(_gradient(program, point, duals, absolute=True), np.finfo(float).tiny)
        reduced = np.where(held, np.inf, _gradient(program, point, duals) / sizes)
        if reduced.min() > _DUAL_ERROR:
            return replace(solution, point=point)
        best = np.argsort(reduced)[: max(_LEAST_BATCH, int(held.sum()) // 2)]
        held[best[reduced[best] <= 100 * _DUAL_ERROR]] = True
    return None


def _columns(kept: Bools, rows: Linear) -> Linear:
    return Linear(rows.widened(len(kept))[:, kept], rows.offset)
