"""Tables of the plans under which a limited sum is likely enough.

The coordinates are the sum's quantities, or else its variables. Along one that does harm in one direction only, a plan
stands for all that are more favourable, so only the frontier is listed, and one coordinate may be continuous.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ccdsl.arrays import Floats, Ints
from ccdsl.model import Affine
from ccdsl.model.distributions.numerics import forgiving
from ccdsl.model.expressions import ABSENT, Samples, map_leaves, node_values, variable, variables_in
from ccdsl.model.parametric.family import LARGEST_COUNT
from ccdsl.model.parametric.ranges import Box
from ccdsl.reformulations.base import NotApplicable
from ccdsl.reformulations.parametric.sums import LimitedSum, Quantity

_MOST_PLANS, _MOST_CONVOLVED_PLANS = 20_000, 3000  # that are tried, for one sum
_PROBES, _CONVOLVED_PROBES = 500, 16  # in one round of a search: a call costs about as much for so many as for one
_FEW_COORDINATES = 4  # with more, tighter ranges would still leave too many plans
_LARGEST = 1e100  # stands for an infinite end
_NEGLIGIBLE = 1e-12  # of the risk
_SLIGHT = 1e-5  # of the risk: what a relaxation leaves uncharged
_STEPS = 400  # along a continuous coordinate, in a relaxation
_SIGN = np.iinfo(np.int64).min


@dataclass(frozen=True, eq=False)
class PlanTable:
    """A point is covered by a row if each coordinate is as favourable as the row's; equal to it, if its harm is 0."""

    coordinates: tuple[Quantity, ...]
    plans: Floats  # a row for each. A coordinate that is infinite asks for nothing
    failures: Floats | None = None  # of each, in a table for a joint constraint


def _ranks(values: Floats) -> Ints:
    """Neighbouring floats get neighbouring integers."""
    bits = np.array(values, float).view(np.int64)
    return np.where(bits < 0, -(bits & ~_SIGN), bits)


def _numbers(ranks: Ints) -> Floats:
    return np.copysign(np.abs(ranks).view(float), ranks)


def _between(low: Ints, high: Ints, count: int, is_whole: bool) -> Ints:
    """A row of integers strictly between each pair. Whole numbers are spread by magnitude, as ranks already are."""
    places = np.arange(1, count + 1)
    probes = low + np.maximum(high // (count + 1) - low // (count + 1), 1) * places
    if is_whole:
        spread = np.sinh(np.arcsinh(low) + (np.arcsinh(high) - np.arcsinh(low)) * places / (count + 1))
        probes = np.where(high - low > np.minimum(np.abs(low), np.abs(high)), np.rint(spread).astype(int), probes)
    return np.clip(probes, low + 1, high - 1)


@dataclass(frozen=True, eq=False)
class _Space:
    """Coordinates, each turned so that more is never better, and the failure probability over them."""

    coordinates: tuple[Quantity, ...]
    failure_of: Callable[[Floats], Floats]  # of plans as they are, not turned
    is_of_counts: bool
    is_convolved: bool

    @property
    def signs(self) -> Floats:
        return np.array([coordinate.harm or 1 for coordinate in self.coordinates], float)

    def failure(self, plans: Floats) -> Floats:
        return self.failure_of(plans * self.signs)

    def ends(self) -> Floats:
        ends = np.sort(
            np.array([[one.low, one.high] for one in self.coordinates]).reshape(-1, 2).T * self.signs, axis=0
        )
        is_whole = np.array([one.is_whole for one in self.coordinates], bool)
        largest = np.where(is_whole | self.is_of_counts, LARGEST_COUNT, _LARGEST)
        return np.clip(np.where(is_whole, np.ceil(ends - 1e-9), ends), -largest, largest)

    def last_within(self, plans: Floats, axis: int, ends: Floats, risk: float) -> Floats:
        """For each plan, the greatest value of one coordinate that keeps to the risk; -inf if none does."""
        is_whole = self.coordinates[axis].is_whole
        first, last = ends[:, axis].astype(np.int64) if is_whole else _ranks(ends[:, axis])
        good, bad = np.full(len(plans), first - 1), np.full(len(plans), last + 1)
        while len(rows := np.flatnonzero(good + 1 < bad)):
            count = max((_CONVOLVED_PROBES if self.is_convolved else _PROBES) // len(rows), 1)
            count = min(count, int((bad[rows] // 2 - good[rows] // 2).max()) * 2 + 1)
            probes = _between(good[rows, None], bad[rows, None], count, is_whole)
            trials = np.repeat(plans[rows], count, axis=0)
            trials[:, axis] = probes.ravel() if is_whole else _numbers(probes.ravel())
            failures = self.failure(trials).reshape(probes.shape)
            if np.isnan(failures).all(axis=1).any():
                raise NotApplicable("its distribution cannot be computed over the whole range of its arguments")
            bad[rows] = np.where(failures > risk, probes, bad[rows, None]).min(axis=1)
            good[rows] = np.where((failures <= risk) & (probes < bad[rows, None]), probes, good[rows, None]).max(axis=1)
        return np.where(good < first, -np.inf, good if is_whole else _numbers(good))

    def narrowed(self, risk: float, harmless: float) -> Floats | None:
        """Ends past which no plan keeps to the risk, and before which all are harmless. None if no plan keeps to it."""
        ends = self.ends()
        if len(self.coordinates) <= _FEW_COORDINATES and all(coordinate.harm for coordinate in self.coordinates):
            for axis in range(ends.shape[1]):
                ends[1, axis] = self.last_within(ends[:1], axis, ends, risk)[0]
                if ends[1, axis] == -np.inf:
                    return None
            for axis in range(ends.shape[1]):
                ends[0, axis] = max(ends[0, axis], self.last_within(ends[1:], axis, ends, harmless)[0])
        return ends

    def grid(self, ends: Floats, axes: list[int]) -> Floats:
        """Every whole plan along the axes, as an array with a dimension for each, and then one for the coordinates."""
        if not all(self.coordinates[axis].is_whole for axis in axes):
            raise NotApplicable("its probability depends on too many continuous quantities for a table")
        most = _MOST_CONVOLVED_PLANS if self.is_convolved else _MOST_PLANS
        if math.prod((np.diff(ends, axis=0)[0, axes] + 1).tolist()) > most:
            raise NotApplicable(f"it has more than {most:,} whole plans to try")
        values = [np.arange(low, high + 1) if axis in axes else [low] for axis, (low, high) in enumerate(ends.T)]
        return np.stack(np.meshgrid(*values, indexing="ij"), axis=-1) if values else np.zeros((1, 0))

    def table(self, plans: Floats, failures: Floats | None = None) -> PlanTable:
        is_directed = np.array([bool(coordinate.harm) for coordinate in self.coordinates], bool)
        is_free = is_directed & (plans >= self.ends()[1]).all(axis=0)
        if len(plans) > 1 and (np.abs(plans[:, ~is_free]) >= LARGEST_COUNT).any():
            raise NotApplicable("some of its plans have no finite limit")
        return PlanTable(self.coordinates, np.where(is_free, np.inf, plans) * self.signs, failures)


def _frontier(space: _Space, risk: float) -> PlanTable:
    ends = space.ends() if len(space.coordinates) == 1 else space.narrowed(risk, risk)
    if ends is None:
        return PlanTable(space.coordinates, np.zeros((0, len(space.coordinates))))
    directed = [axis for axis, coordinate in enumerate(space.coordinates) if coordinate.harm]
    last = max(directed, key=lambda axis: (not space.coordinates[axis].is_whole, np.ptp(ends[:, axis])), default=None)
    grid = space.grid(ends, [axis for axis in range(ends.shape[1]) if axis != last])
    plans = grid.reshape(math.prod(grid.shape[:-1]), -1)
    if last is None:
        return space.table(plans[space.failure(plans) <= risk])
    plans[:, last] = space.last_within(plans, last, ends, risk)
    reached = plans[:, last].reshape(grid.shape[:-1])
    is_needed = reached > -np.inf
    for axis in directed:
        with np.errstate(invalid="ignore"):
            is_needed &= np.diff(reached, axis=axis, append=-np.inf) < 0
    return space.table(plans[is_needed.ravel()])


def _all_plans(space: _Space, risk: float) -> PlanTable:
    if not all(coordinate.is_whole for coordinate in space.coordinates):
        raise NotApplicable("its probability depends on a continuous quantity")
    if (ends := space.narrowed(risk, _NEGLIGIBLE * risk)) is None:
        return PlanTable(space.coordinates, np.zeros((0, len(space.coordinates))), np.zeros(0))
    grid = space.grid(ends, list(range(ends.shape[1])))
    plans = grid.reshape(math.prod(grid.shape[:-1]), -1)
    failures = space.failure(plans)
    return space.table(plans[failures <= risk], failures[failures <= risk])


def _steps(space: _Space, risk: float) -> PlanTable:
    """Along one continuous coordinate, each step is charged the failure probability at its better end."""
    if [bool(coordinate.harm) for coordinate in space.coordinates] != [True] or space.coordinates[0].is_whole:
        return _all_plans(space, risk)
    if (ends := space.narrowed(risk, _SLIGHT * risk)) is None:
        return PlanTable(space.coordinates, np.zeros((0, 1)), np.zeros(0))
    plans = np.linspace(ends[0], ends[1], _STEPS)
    return space.table(plans, np.append(0.0, np.nan_to_num(space.failure(plans[:-1]))))


def _by_variables(limited: LimitedSum, box: Box) -> tuple[tuple[Quantity, ...], Callable[[Floats], Floats]]:
    """A variable does harm in one direction if every quantity that holds it is affine, and agrees."""
    roots = [quantity.expression for quantity in limited.quantities]
    ids = variables_in(roots)
    harms: dict[int, set[int]] = {number: set() for number in ids.tolist()}
    for quantity in limited.quantities:
        root = quantity.expression
        for number in variables_in([root]).tolist():
            slope = root.coefficient[root.variable == number].sum() if isinstance(root, Affine) else 0
            harms[number].add(quantity.harm * int(np.sign(slope)))
    coordinates = tuple(
        Quantity(
            variable(number), min(harm) * (len(harm) == 1), bool(box.variables[2, number]), *box.variables[:2, number]
        )
        for number, harm in harms.items()
    )
    # As random variables, the variables take all the plans at once.
    sampled = map_leaves(
        roots, lambda leaf: Affine(leaf.variable, np.full(len(leaf.variable), ABSENT), leaf.coefficient)
    )

    def failure(plans: Floats) -> Floats:
        values = node_values(sampled, np.zeros(0), Samples(ids, plans))
        return limited.failure(np.column_stack([np.broadcast_to(values[root], len(plans)) for root in sampled]))

    return coordinates, failure


def table_of(limited: LimitedSum, box: Box, risk: float, is_alone: bool, may_relax: bool = False) -> PlanTable:
    """The frontier of a sum that is alone in its event; else every plan, with its failure probability."""
    tabulate = _frontier if is_alone else _steps if may_relax else _all_plans

    def over(coordinates: tuple[Quantity, ...], failure: Callable[[Floats], Floats]) -> PlanTable:
        # A whole plan may meet the level exactly, and must not lose it to rounding.
        allowed = float(forgiving(np.array(risk))) if all(one.is_whole for one in coordinates) else risk
        return tabulate(_Space(coordinates, failure, limited.is_whole, len(limited.summands) > 1), allowed)

    try:
        return over(limited.quantities, limited.failure)
    except NotApplicable:
        return over(*_by_variables(limited, box))
