"""How far a row can be broken on each outcome, at any point where it fails on no more than the allowed weight.

The row holds on some outcome j out of any set that is too heavy to fail. So it is at most a quantile, over j, of its
greatest value on the box where outcome j holds (Qiu, Ahmed, Dey and Wolsey, 2014). Each multiplier of that one row
gives a valid bound, and the best is at a break point.
"""

import numpy as np

from ccdsl.arrays import Bools, Floats, Ints

_WORK = 4e7
_SURPLUS, _SPARE = 1.5, 60  # the outcomes compared with: a multiple of the allowed weight, and so many more
_CHUNK = 1e5
_ALL_BREAKS = 8  # variables, up to which every break point is tried
_DOMINATORS = 8
_NEIGHBOURS = 50
_ROUNDING = 8 * np.finfo(float).eps


class RowOnBox:
    """`slopes[i] @ x + constants[i] <= 0` on outcome i, for x in a box."""

    def __init__(self, slopes: Floats, constants: Floats, lower: Floats, upper: Floats) -> None:
        self.slopes, self.constants, self.lower, self.upper = slopes, constants, lower, upper

    def _greatest(self, slopes: Floats, constants: Floats) -> Floats:
        ends = np.where(slopes > 0, self.upper, np.where(slopes < 0, self.lower, 0.0))
        return np.einsum("...k,...k->...", slopes, ends) + constants

    def greatest(self) -> Floats:
        return self._greatest(self.slopes, self.constants)

    def given(self, outcomes: Ints, holding: Ints) -> Floats:
        """A bound on the row for each of `outcomes`, where each of `holding` holds."""
        own, other = self.slopes[outcomes][:, None], self.slopes[holding][None]
        with np.errstate(all="ignore"):
            breaks = np.nan_to_num(own / other, nan=1.0, posinf=1.0, neginf=1.0).clip(0.0)
        if breaks.shape[2] > _ALL_BREAKS:
            breaks = np.stack([breaks.min(axis=2), breaks.max(axis=2), np.ones(breaks.shape[:2])], axis=2)
        best = np.repeat(self._greatest(own, self.constants[outcomes, None]), len(holding), axis=1)
        for multiplier in np.moveaxis(breaks, 2, 0):
            slopes = own - multiplier[..., None] * other
            slopes[np.abs(slopes) <= _ROUNDING * np.abs(own)] = 0.0
            constants = self.constants[outcomes, None] - multiplier * self.constants[holding]
            best = np.fmin(best, self._greatest(slopes, constants))
        return best

    def most_broken(self, weights: Floats, allowed: float, reference: Floats) -> Floats:
        count, width = self.slopes.shape
        most, effort = self.greatest(), max(width, 1) * (width if width <= _ALL_BREAKS else 3)
        hardest = np.argsort(-self._distance(reference))
        enough = int(np.searchsorted(np.cumsum(weights[hardest]), _SURPLUS * allowed)) + _SPARE
        hardest = hardest[: int(min(enough, _WORK / max(count * effort, 1)))]
        if weights[hardest].sum() <= allowed:
            return most
        for part in np.array_split(np.arange(count), 1 + int(count * len(hardest) * width / _CHUNK)):
            bounds = self.given(part, hardest)
            order = bounds.argsort(axis=1)
            place = (np.cumsum(weights[hardest][order], axis=1) > allowed).argmax(axis=1)
            each = np.arange(len(part))
            most[part] = bounds[each, order[each, place]]
        return most

    def needed(self, hard: Bools, reference: Floats) -> Bools:
        """Of the outcomes that must hold, those that neither the box nor a few of the others make hold."""
        waiting = np.flatnonzero(hard & (self.greatest() > 0))
        waiting = waiting[np.argsort(-self._distance(reference)[waiting])]
        needed = np.zeros(len(hard), bool)
        for _ in range(_DOMINATORS):
            if len(waiting) > 1:
                needed[waiting[0]] = True
                waiting = waiting[1:][self.given(waiting[1:], waiting[:1])[:, 0] > 0]
        needed[waiting] = True
        return needed

    def harder(self, outcomes: Ints, reference: Floats) -> Ints:
        """For each outcome, the place of another on which the row fails whenever it does on this one; else -1."""
        found, order = np.full(len(outcomes), -1), np.argsort(-self._distance(reference)[outcomes])
        for first in range(1, len(order), _NEIGHBOURS):
            own, before = order[first : first + _NEIGHBOURS], order[max(first - _NEIGHBOURS, 0) : first + _NEIGHBOURS]
            earlier = max(first - _NEIGHBOURS, 0) + np.arange(len(before)) < first + np.arange(len(own))[:, None]
            follows = (self.given(outcomes[own], outcomes[before]) <= 0) & earlier
            found[own] = np.where(follows.any(axis=1), before[::-1][follows[:, ::-1].argmax(axis=1)], -1)
        return found

    def _distance(self, point: Floats) -> Floats:
        return self.slopes @ point + self.constants
