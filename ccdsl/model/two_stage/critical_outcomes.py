"""A few outcomes and directions such that a plan with recourse for them has recourse for every outcome.

Raising a random variable is harmless if some unlimited move of the recourse variables makes up for it, and likewise
lowering it. That leaves the other ends of the support. With linear, continuous and fixed recourse the outcomes that
have recourse form a convex set, so the vertices at those ends decide, and the directions in which there is no end
(Wets, Stochastic programs with fixed recourse, 1974).
"""

from __future__ import annotations

from dataclasses import dataclass
from itertools import product
from weakref import WeakKeyDictionary

import numpy as np
from scipy import sparse

from ccdsl.arrays import Bools, Floats, Ints, any_by, sum_by
from ccdsl.model.distributions import Distribution
from ccdsl.model.expressions import ABSENT, Samples, randoms_in, variables_in
from ccdsl.model.model import Model
from ccdsl.model.parametric.ranges import Box
from ccdsl.model.rows import Rows
from ccdsl.model.two_stage.blocks import Block

_MOST_VERTICES = 1024
_MOST_PROGRAMS = 400  # small linear programs, for one block

_KNOWN: WeakKeyDictionary[Block, CriticalOutcomes] = WeakKeyDictionary()


@dataclass(frozen=True, eq=False)
class Direction:
    """A random variable that runs off to infinity. Some unlimited move of the recourse must satisfy `rows`."""

    random: int
    sign: int
    rows: Rows  # the slope of each of the block's rows, over the first-stage variables and the move
    row: int  # one that it works against
    is_hopeless: bool  # whatever the first stage does


@dataclass(frozen=True, eq=False)
class CriticalOutcomes:
    """Vertices and directions of a box that holds the support."""

    vertices: Samples
    directions: tuple[Direction, ...]
    is_sufficient: bool  # recourse for them is recourse for every outcome
    is_demanded: bool  # the box is the support, so the model demands recourse for them
    ends: Floats  # the least and greatest value of each of the block's random variables; NaN unless all can be combined


def critical_outcomes(model: Model, block: Block) -> CriticalOutcomes:
    if block not in _KNOWN:
        _KNOWN[block] = _critical_outcomes(model, block)
    return _KNOWN[block]


def move_limits(model: Model, block: Block) -> Floats:
    """The bounds on a move of the recourse variables that can go on for ever."""
    ends = np.array([model.variables.lower, model.variables.upper])[:, block.variables]
    return np.where(np.isfinite(ends), 0.0, ends)


class _Moves:
    """The unlimited moves of those recourse variables that have constant coefficients."""

    def __init__(self, model: Model, block: Block) -> None:
        rows, self._equality, self._programs = block.rows, block.equality, 0
        is_own = np.append(block.chosen, False)[rows.variable]
        is_held = np.isin(block.variables, rows.variable[is_own & (rows.random != ABSENT)])
        is_held |= np.isin(block.variables, variables_in(rows.nonlinear.values()))
        self._limits = np.where(is_held, 0.0, move_limits(model, block))
        places = rows.row[is_own], np.searchsorted(block.variables, rows.variable[is_own])
        matrix = sparse.csr_array((rows.coefficient[is_own], places), shape=(len(rows), len(block.variables)))
        self._scale = 1 / np.maximum(abs(matrix).max(axis=1).toarray(), np.finfo(float).tiny)
        self._matrix = sparse.diags_array(self._scale) @ matrix
        self._integer = model.variables.integer[block.variables]

    def slack_rows(self) -> Bools:
        """The inequalities that one move makes as slack as is wanted. A long move can be in whole numbers."""
        count, loose = self._matrix.shape[1], np.flatnonzero(~self._equality)
        slacks = sparse.eye_array(len(self._equality), format="csc")[:, loose]
        limits = np.hstack([self._limits, np.repeat([[0.0], [1.0]], len(loose), axis=1)])
        cost = np.append(np.zeros(count), -np.ones(len(loose)))
        point = self._solved(cost, sparse.hstack([self._matrix, slacks]), np.zeros(len(self._equality)), limits)
        flags = np.zeros(len(self._equality), bool)
        flags[loose] = False if point is None else point[count:] > 0.5
        return flags

    def make_up_for(self, slopes: Floats, ignored: Bools) -> bool:
        """Whether a move of the continuous variables takes back a rise in each row."""
        scaled = np.where(ignored, 0.0, slopes * self._scale)
        if not (np.where(self._equality, np.abs(scaled), scaled) > 0).any():
            return True
        sides = np.where(ignored, np.inf, -scaled / np.abs(scaled).max())
        limits = np.where(self._integer, 0.0, self._limits)
        return self._solved(np.zeros(len(limits.T)), self._matrix, sides, limits) is not None

    @property
    def is_exhausted(self) -> bool:
        return self._programs > _MOST_PROGRAMS

    def _solved(self, cost: Floats, matrix: sparse.sparray, sides: Floats, limits: Floats) -> Floats | None:
        from scipy.optimize import Bounds, LinearConstraint, milp

        self._programs += 1
        if self.is_exhausted or not limits.any():
            return None
        rows = LinearConstraint(matrix, np.where(self._equality, sides, -np.inf), sides)
        return milp(cost, constraints=rows, bounds=Bounds(*limits)).x


def _critical_outcomes(model: Model, block: Block) -> CriticalOutcomes:
    rows, ids = block.rows, block.randoms
    box = Box.of(model.variables, model.randomness).with_derived(model.randomness)
    ends, nothing = box.randoms[:2, ids], Samples(ids, np.zeros((0, len(ids))))
    if not rows.have_randomness().any():
        return CriticalOutcomes(nothing, (), True, True, ends * np.nan)
    moves = _Moves(model, block)
    is_slack = moves.slack_rows()
    is_slack[list(rows.nonlinear)] = False  # it might be undefined
    live = np.intersect1d(ids, rows.random[~is_slack[rows.row]])
    curved = randoms_in(rows.nonlinear.values())
    if not (len(live) or len(curved)):
        return CriticalOutcomes(nothing, (), True, True, ends * np.nan)
    is_own = np.append(block.chosen, False)[rows.variable] & ~is_slack[rows.row]
    factors = np.intersect1d(ids, rows.random[is_own])
    is_convex = block.is_linear and not block.is_integer and not len(factors)
    # An end may not be reached, and `xi * y >= 1` has a solution however near to zero xi is.
    is_closed = not len(curved) and box.randoms[:2, factors].all()
    is_demanded = bool(is_closed and _fills_its_box(model, live))
    typical = model.randomness.outcomes(ids, 1, lambda source, entries: _typical(source.distribution.take(entries)))
    choices, directions, is_sufficient = [[value] for value in typical.values[0].tolist()], [], not len(curved)
    for random, place in zip(live.tolist(), np.searchsorted(ids, live).tolist(), strict=True):
        terms = (rows.random == random) & ~is_slack[rows.row]
        signs = [sign for sign in (-1, 1) if not _is_harmless(block, moves, box, terms, sign, is_slack)]
        reached = {sign: float(ends[int(sign > 0), place]) for sign in signs}
        choices[place] = [end for end in reached.values() if np.isfinite(end)] or choices[place]
        is_sufficient &= is_convex or (len(signs) < 2 and bool(np.isfinite(list(reached.values())).all()))
        for sign in (sign for sign, end in reached.items() if np.isinf(end) and is_convex):
            directions.append(_direction(block, random, sign, terms, is_demanded and not moves.is_exhausted))
    ends = np.where(is_demanded & np.isin(ids, live), ends, np.nan)
    if np.prod([float(len(values)) for values in choices]) > _MOST_VERTICES:
        return CriticalOutcomes(nothing, tuple(directions), False, is_demanded, ends)
    vertices = Samples(ids, np.nan_to_num(np.array(list(product(*choices)))))
    return CriticalOutcomes(vertices, tuple(directions), is_sufficient, is_demanded, ends)


def _typical(distribution: Distribution) -> Floats:
    if distribution.is_fully_known:
        return distribution.draw(np.random.default_rng(0), 1)
    return distribution.observations()[:1]


def _fills_its_box(model: Model, ids: Ints) -> bool:
    """Whether the ends of these random variables can come together in any combination, or as nearly as is wanted."""
    if any(random in model.randomness.derived for random in ids.tolist()):
        return False
    for source, _, entries in model.randomness.by_source(ids):
        distribution = source.distribution.take(entries)
        if not distribution.is_fully_known:
            return False
        if not (distribution.independent or len(entries) == 1):
            shape = distribution.elliptical() or distribution.scores()
            if shape is None or (shape.factor.ndim == 2 and np.linalg.matrix_rank(shape.factor) < len(entries)):
                return False
    return True


def _is_harmless(block: Block, moves: _Moves, box: Box, terms: Bools, sign: int, is_slack: Bools) -> bool:
    """Whether moving a random variable one way keeps some recourse, at any plan."""
    rows = block.rows
    is_constant = rows.variable[terms] == ABSENT
    row, slope = rows.row[terms], sign * rows.coefficient[terms]
    highest = (slope * box.variables[:2, rows.variable[terms]]).max(axis=0)
    for place in np.flatnonzero(~is_constant & ((highest > 0) | block.equality[row])).tolist():
        lowest = (slope[place] * box.variables[:2, rows.variable[terms][place]]).min()
        unit = np.eye(1, len(rows), row[place])[0]
        if not all(
            moves.make_up_for(way * unit, is_slack) for way in (1, -1) if max(way * highest[place], way * lowest) > 0
        ):
            return False
    return moves.make_up_for(sum_by(row[is_constant], slope[is_constant], len(rows)), is_slack)


def _direction(block: Block, random: int, sign: int, terms: Bools, is_tested: bool) -> Direction:
    rows = block.rows
    is_live = any_by(rows.row, terms, len(rows))
    kept = terms | (np.append(block.chosen, False)[rows.variable] & (rows.random == ABSENT))
    weights = np.where(terms, sign, 1) * rows.coefficient
    slopes = Rows.from_terms(len(rows), rows.row[kept], np.full(kept.sum(), ABSENT), rows.variable[kept], weights[kept])
    against = rows.row[terms & (weights > 0)]
    row = int(against[0]) if len(against) else int(is_live.argmax())
    return Direction(random, sign, slopes, row, is_tested and bool((rows.variable[terms] == ABSENT).all()))
