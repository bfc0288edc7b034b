"""Events on binary variables alone, where choosing one more item never helps: cuts in place of a row per observation.

A set of items that fails is shrunk until all its parts pass, and is then widened by every item that can join it with
all the sets of that size still failing. Fewer items than that size can be chosen from the widened set.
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
from ccdsl.reformulations.wasserstein.event import WassersteinEvent

_MOST_GAINS = 1e7  # numbers held
_MOST_SETS = 3e5  # of the size at which sets begin to fail; with more, covers say too little
_WORK = 6e7  # row values worked out for one round of cuts; the next round goes on from there
_BATCH = 2.5e5
_TIED = 1e-9  # of a row's size: a set that fails by less passes, so that no cut rests on rounding
_ROUGHLY_TIED = 1e-5  # the same in single precision

Fails = Callable[[Floats, Floats], Bools]  # from row values (set, row, observation) and norms (set, row)


def all_binary(event: WassersteinEvent, context: Context) -> bool:
    own = event.variables
    binary = context.model.variables.integer[own] & (context.lower[own] > -1) & (context.upper[own] < 2)
    return bool(len(own) and binary.all())


def _tail_weights(event: WassersteinEvent) -> Floats:
    share = event.risk * event.count
    return np.minimum(share - np.arange(math.ceil(share)), 1.0)


def _sum_of_least(values: Floats, weights: Floats) -> Floats:
    """Along the last axis. Only the last of the weights differs from one."""
    return np.partition(values, len(weights) - 1, axis=-1)[..., : len(weights)] @ weights


@dataclass(frozen=True, eq=False)
class Knapsack:
    """An item is a variable or its complement, whichever makes the rows harder."""

    event: WassersteinEvent
    items: Linear
    gains: Floats  # (item and then the constant, row, observation)
    loadings: tuple[Floats, ...]  # for each row: (item and then the constant, column)
    order: Ints  # the items that the objective wants most come first

    @staticmethod
    def of(event: WassersteinEvent, context: Context) -> Knapsack | None:
        own = event.variables
        if not (event.risk and event.is_plain and all_binary(event, context)):
            return None
        if len(own) * len(event.rows) * event.count > _MOST_GAINS:
            return None

        def dense(rows: Linear) -> Floats:
            return np.vstack([rows.widened(context.width)[:, own].toarray().T, rows.offset])

        gains = np.stack([dense(row.values) for row in event.rows], axis=1)
        flipped = gains[:-1].sum(axis=(1, 2)) < 0
        sign = np.where(flipped, -1.0, 1.0)
        change = np.vstack([np.column_stack([np.diag(sign), 0 * sign]), np.append(flipped, 1.0)])
        gains = np.tensordot(change, gains, 1)
        loadings = tuple(change @ dense(row.loadings) for row in event.rows)
        falls = gains[:-1].min() < -1e-12 * np.abs(gains).max()
        if falls or any(((own > 0).any(axis=0) & (own < 0).any(axis=0)).any() for own in loadings):
            return None
        lightest = np.cumsum(np.sort(gains[:-1].mean(axis=2), axis=0), axis=0) + gains[-1].mean(axis=1)
        if math.comb(len(own), min(int((lightest <= 0).all(axis=1).sum()), len(own) // 2)) > _MOST_SETS:
            return None
        costs, objective = np.zeros(context.width), context.model.objective
        if objective is not None:
            costs = objective.value.certain_part().widened(context.width).toarray()[0]
            costs *= -1 if objective.sense == "maximize" else 1
        items = Linear.variables(own) * sign + flipped.astype(float)
        return Knapsack(event, items, gains, loadings, np.argsort(costs[own] * sign, kind="stable"))

    def write_exact(self, builder: Builder) -> None:
        """The observations that are nearest to failure must be too far from it for the radius to move them there."""
        weights, budget = _tail_weights(self.event), self.event.radius * self.event.count

        def fails(values: Floats, norms: Floats) -> Bools:
            if np.all(norms == norms[:, :1]):
                worst = values.max(axis=1) / np.maximum(norms[:, :1], 1e-150)
            else:
                worst = (values / np.maximum(norms, 1e-150)[..., None]).max(axis=1)
            return _sum_of_least(np.maximum(-worst, 0.0), weights) < budget

        builder.lazily(_Separator(self, fails, 3 * len(weights)))

    def write_tail(self, builder: Builder, scales: Floats) -> None:
        weights, budget = _tail_weights(self.event), self.event.radius * self.event.count

        def fails(values: Floats, norms: Floats) -> Bools:
            slacks = -(values * scales[:, None]).max(axis=1)
            return _sum_of_least(slacks, weights) < budget * (norms * scales).max(axis=1)

        builder.lazily(_Separator(self, fails, 3 * len(weights)))


class _Separator:
    """Remembers each set's verdict, and each cut: a set fails if it breaks one."""

    def __init__(self, knapsack: Knapsack, fails: Fails, screen: int) -> None:
        self._knapsack, self._fails = knapsack, fails
        gains = knapsack.gains.copy()
        sizes, rough = np.abs(gains).sum(axis=0), gains[..., :screen].astype(np.float32)
        gains[-1] -= _TIED * sizes
        rough[-1] -= _ROUGHLY_TIED * sizes[:, :screen]
        # Leaving observations out only makes a set look safer, so a part of them can already condemn it.
        screens = 2 * screen < gains.shape[2] and 1e-15 < sizes.min() <= sizes.max() < 1e15
        self._stages: list[Floats] = [rough, gains] if screens else [gains]
        self._verdicts: dict[bytes, bool] = {}
        self._work = 0.0

    def __call__(self, point: Floats) -> Linear:
        knapsack, self._work = self._knapsack, 0.0
        chosen = knapsack.items(point) > 0.5
        if not self._all_fail(chosen[None]):
            return Linear.constant(np.zeros(0))
        cuts = []
        for order in (knapsack.order, knapsack.order[::-1]):
            cover = self._shrunk(chosen, order[::-1])
            cuts.append(knapsack.items[self._widened(cover)].total() - (int(cover.sum()) - 1))
        return Linear.stack(cuts)

    def _shrunk(self, chosen: Bools, order: Ints) -> Bools:
        for item in order[chosen[order]].tolist():
            fewer = chosen & (np.arange(len(chosen)) != item)
            chosen = fewer if self._all_fail(fewer[None]) else chosen
        return chosen

    def _widened(self, cover: Bools) -> Bools:
        size, wide, order = int(cover.sum()), cover.copy(), self._knapsack.order
        for item in order[~cover[order]].tolist() if size else ():
            count = math.comb(int(wide.sum()), size - 1)
            if self._work > _WORK or count > _MOST_SETS / 4:
                break
            members = np.array(list(combinations(np.flatnonzero(wide).tolist(), size - 1)), int).reshape(
                count, size - 1
            )
            sets = np.zeros((count, len(cover)), bool)
            np.put_along_axis(sets, members, True, axis=1)
            sets[:, item] = True
            wide[item] = self._all_fail(sets, _WORK)
        return wide

    def _all_fail(self, sets: Bools, most_work: float = np.inf) -> bool:
        """False also if that is not known within the work allowed."""
        keys = [row.tobytes() for row in np.packbits(sets, axis=1)]
        known = [self._verdicts.get(key) for key in keys]
        if False in known:
            return False
        waiting = np.flatnonzero([verdict is None for verdict in known])
        step = max(1, int(_BATCH / self._stages[0][0].size))
        for start in range(0, len(waiting), step):
            if self._work > most_work:
                return False
            batch = waiting[start : start + step]
            failed = self._judged(sets[batch])
            self._verdicts.update(zip((keys[place] for place in batch.tolist()), failed.tolist(), strict=True))
            if not failed.all():
                return False
        return True

    def _judged(self, sets: Bools) -> Bools:
        chosen, order = np.column_stack([sets, np.ones(len(sets))]), self._knapsack.event.rows[0].ball.dual_norm
        norms = np.column_stack([np.linalg.norm(chosen @ own, order, axis=1) for own in self._knapsack.loadings])
        failed = np.zeros(len(sets), bool)
        for gains in self._stages:
            if len(waiting := np.flatnonzero(~failed)):
                failed[waiting] = self._fails(
                    np.tensordot(chosen[waiting].astype(gains.dtype), gains, 1), norms[waiting]
                )
                self._work += len(waiting) * gains[0].size
        return failed
