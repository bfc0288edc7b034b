"""Enforces a distributionally robust knapsack constraint by cover inequalities.

Source: P(g_i(x, xi) <= 0 for all i) >= 1 - risk over a Wasserstein ambiguity set, either in its exact form (the
    risk * N smallest distances to violation add up to at least radius * N) or as its worst-case CVaR.
Target: lazy extended cover inequalities sum over j in E of x_j <= |C| - 1. C is a minimal infeasible set of items, and
    E extends it by each item with which all the subsets of size |C| remain infeasible.
Assumptions: binary variables; linear inequalities that no item (a variable or its complement) makes easier; no
    support and no recourse; risk > 0.
Guarantee: exact for the form that it enforces, since a superset of an infeasible set is infeasible.
Reference: none for the cuts; Gu and Wang for the two forms.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from ccdsl.arrays import Bools, Floats, Ints
from ccdsl.model import Linear
from ccdsl.program import Builder
from ccdsl.reformulations.base import Context
from ccdsl.reformulations.deterministic_part import objective_sign
from ccdsl.reformulations.wasserstein.event import WassersteinEvent

_MOST_WEIGHTS = 1e7  # items times inequalities times observations, to limit memory
_MOST_SETS = 3e5  # of the size at which sets become infeasible; with more, covers are too weak
_VALUES_PER_ROUND = 6e7  # evaluated for one round of cuts; the next round goes on from there
_VALUES_PER_BATCH = 2.5e5  # evaluated at a time, to stay in the cache
_TOLERANCE = 1e-9  # times an inequality's size: a smaller violation passes, so that no cut rests on rounding
_SINGLE_TOLERANCE = 1e-5  # the same in single precision

# Which sets are infeasible, from the left sides (set, inequality, observation) and the dual norms (set, inequality).
InfeasibilityTest = Callable[[Floats, Floats], Bools]


def all_binary(event: WassersteinEvent, context: Context) -> bool:
    used = event.variables
    binary = context.model.variables.integer[used] & (context.lower[used] > -1) & (context.upper[used] < 2)
    return bool(len(used) and binary.all())


def _sum_of_least(values: Floats, tail_size: float) -> Floats:
    """The sum of the `tail_size` least values along the last axis. The last of them may count by a fraction."""
    count = math.ceil(tail_size)
    return np.partition(values, count - 1, axis=-1)[..., :count] @ np.minimum(tail_size - np.arange(count), 1.0)


@dataclass(frozen=True, eq=False)
class Knapsack:
    """An event in terms of items. An item is a variable or its complement, whichever makes the inequalities harder."""

    event: WassersteinEvent
    items: Linear
    weights: Floats  # (item and then the constant, inequality, observation)
    coefficients: tuple[Floats, ...]  # per inequality: (item and then the constant, column)
    order: Ints  # the items, by ascending cost in the objective

    @staticmethod
    def of(event: WassersteinEvent, context: Context) -> Knapsack | None:
        """None unless the assumptions hold and the sets are few enough."""
        used = event.variables
        if not (event.risk and event.is_plain and all_binary(event, context)):
            return None
        if len(used) * len(event.inequalities) * event.count > _MOST_WEIGHTS:
            return None

        def dense(functions: Linear) -> Floats:
            return np.vstack([functions.widened(context.width)[:, used].toarray().T, functions.offset])

        weights = np.stack([dense(inequality.values) for inequality in event.inequalities], axis=1)
        flipped = weights[:-1].sum(axis=(1, 2)) < 0
        sign = np.where(flipped, -1.0, 1.0)
        change = np.vstack([np.column_stack([np.diag(sign), 0 * sign]), np.append(flipped, 1.0)])
        weights = np.tensordot(change, weights, 1)
        coefficients = tuple(change @ dense(inequality.coefficients) for inequality in event.inequalities)
        some_item_helps = weights[:-1].min() < -1e-12 * np.abs(weights).max()
        if some_item_helps or any(((a > 0).any(axis=0) & (a < 0).any(axis=0)).any() for a in coefficients):
            return None
        lightest = np.cumsum(np.sort(weights[:-1].mean(axis=2), axis=0), axis=0) + weights[-1].mean(axis=1)
        if math.comb(len(used), min(int((lightest <= 0).all(axis=1).sum()), len(used) // 2)) > _MOST_SETS:
            return None
        costs, objective = np.zeros(context.width), context.model.objective
        if objective is not None:
            costs = objective.value.certain_part().widened(context.width).toarray()[0]
            costs *= objective_sign(context.model)
        items = Linear.variables(used) * sign + flipped.astype(float)
        return Knapsack(event, items, weights, coefficients, np.argsort(costs[used] * sign, kind="stable"))

    def write_exact(self, builder: Builder) -> None:
        """The `risk * N` smallest distances to violation must add up to at least `radius * N`."""
        tail_size, budget = self.event.risk * self.event.count, self.event.radius * self.event.count

        def fails(values: Floats, norms: Floats) -> Bools:
            if np.all(norms == norms[:, :1]):
                worst = values.max(axis=1) / np.maximum(norms[:, :1], 1e-150)
            else:
                worst = (values / np.maximum(norms, 1e-150)[..., None]).max(axis=1)
            return _sum_of_least(np.maximum(-worst, 0.0), tail_size) < budget

        builder.lazily(_CoverSeparator(self, fails, 3 * math.ceil(tail_size)))

    def write_cvar(self, builder: Builder, scales: Floats) -> None:
        """The worst-case CVaR of the scaled inequalities must be at most zero."""
        tail_size, budget = self.event.risk * self.event.count, self.event.radius * self.event.count

        def fails(values: Floats, norms: Floats) -> Bools:
            slacks = -(values * scales[:, None]).max(axis=1)
            return _sum_of_least(slacks, tail_size) < budget * (norms * scales).max(axis=1)

        builder.lazily(_CoverSeparator(self, fails, 3 * math.ceil(tail_size)))


class _CoverSeparator:
    """Finds violated cover inequalities, and caches the feasibility of each set that it tests."""

    def __init__(self, knapsack: Knapsack, fails: InfeasibilityTest, screen: int) -> None:
        self._knapsack, self._fails = knapsack, fails
        weights = knapsack.weights.copy()
        sizes, rough = np.abs(weights).sum(axis=0), weights[..., :screen].astype(np.float32)
        weights[-1] -= _TOLERANCE * sizes
        rough[-1] -= _SINGLE_TOLERANCE * sizes[:, :screen]
        # Omitting observations only makes a set look safer, so a few of them can already prove it infeasible.
        screens = 2 * screen < weights.shape[2] and 1e-15 < sizes.min() <= sizes.max() < 1e15
        self._stages: list[Floats] = [rough, weights] if screens else [weights]
        self._verdicts: dict[bytes, bool] = {}
        self._work = 0.0

    def __call__(self, point: Floats) -> Linear:
        knapsack, self._work = self._knapsack, 0.0
        chosen = knapsack.items(point) > 0.5
        if not self._all_fail(chosen[None]):
            return Linear.constant(np.zeros(0))
        cuts = []
        for order in (knapsack.order, knapsack.order[::-1]):
            cover = self._minimal_cover(chosen, order[::-1])
            cuts.append(knapsack.items[self._extended_cover(cover)].total() - (int(cover.sum()) - 1))
        return Linear.stack(cuts)

    def _minimal_cover(self, chosen: Bools, order: Ints) -> Bools:
        for item in order[chosen[order]].tolist():
            fewer = chosen & (np.arange(len(chosen)) != item)
            chosen = fewer if self._all_fail(fewer[None]) else chosen
        return chosen

    def _extended_cover(self, cover: Bools) -> Bools:
        size, extended, order = int(cover.sum()), cover.copy(), self._knapsack.order
        for item in order[~cover[order]].tolist() if size else ():
            count = math.comb(int(extended.sum()), size - 1)
            if self._work > _VALUES_PER_ROUND or count > _MOST_SETS / 4:
                break
            subsets = combinations(np.flatnonzero(extended).tolist(), size - 1)
            members = np.array(list(subsets), int).reshape(count, size - 1)
            sets = np.zeros((count, len(cover)), bool)
            np.put_along_axis(sets, members, True, axis=1)
            sets[:, item] = True
            extended[item] = self._all_fail(sets, _VALUES_PER_ROUND)
        return extended

    def _all_fail(self, sets: Bools, most_work: float = np.inf) -> bool:
        """False also if that is not known within the work allowed."""
        keys = [row.tobytes() for row in np.packbits(sets, axis=1)]
        known = [self._verdicts.get(key) for key in keys]
        if False in known:
            return False
        waiting = np.flatnonzero([verdict is None for verdict in known])
        step = max(1, int(_VALUES_PER_BATCH / self._stages[0][0].size))
        for start in range(0, len(waiting), step):
            if self._work > most_work:
                return False
            batch = waiting[start : start + step]
            failed = self._are_infeasible(sets[batch])
            self._verdicts.update(zip((keys[place] for place in batch.tolist()), failed.tolist(), strict=True))
            if not failed.all():
                return False
        return True

    def _are_infeasible(self, sets: Bools) -> Bools:
        chosen = np.column_stack([sets, np.ones(len(sets))])
        order = self._knapsack.event.inequalities[0].ambiguity_set.dual_norm
        norms = np.column_stack([np.linalg.norm(chosen @ a, order, axis=1) for a in self._knapsack.coefficients])
        failed = np.zeros(len(sets), bool)
        for weights in self._stages:
            if len(waiting := np.flatnonzero(~failed)):
                values = np.tensordot(chosen[waiting].astype(weights.dtype), weights, 1)
                failed[waiting] = self._fails(values, norms[waiting])
                self._work += len(waiting) * weights[0].size
        return failed
