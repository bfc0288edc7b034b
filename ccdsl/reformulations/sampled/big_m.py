"""Big-M values: how far an inequality can be violated in a scenario, at any point that meets the chance constraint.

The inequality holds in some scenario j of any set that weighs more than the risk. So its violation is at most a
quantile, over j, of its maximum on the part of the box where j holds (Qiu, Ahmed, Dey and Wolsey, 2014). Each Lagrange
multiplier for j gives a valid bound on that maximum, and the best is at a breakpoint.
"""

import numpy as np

from ccdsl.arrays import Bools, Floats, Ints

_MOST_OPERATIONS = 4e7  # for the big-M values of one inequality
_COMPARED_WEIGHT, _COMPARED_EXTRA = 1.5, 60  # compare with this multiple of the allowed weight, and so many more
_CHUNK = 1e5  # array entries at a time, to stay in the cache
_ALL_BREAKPOINTS = 8  # up to so many variables every breakpoint is tried; beyond, only the two extremes and 1
_DOMINATORS = 8  # the hardest scenarios, which are tested for making others redundant
_NEIGHBOURS = 50  # implications are sought only between scenarios of similar rank
_ROUNDING = 8 * np.finfo(float).eps  # a slope that cancels to this is zero; else an infinite bound would blow it up


class InequalityOnBox:
    """The inequality `slopes[k] @ x + constants[k] <= 0` in each scenario k, for x in a box."""

    def __init__(self, slopes: Floats, constants: Floats, lower: Floats, upper: Floats) -> None:
        self.slopes, self.constants, self.lower, self.upper = slopes, constants, lower, upper

    def _greatest(self, slopes: Floats, constants: Floats) -> Floats:
        ends = np.where(slopes > 0, self.upper, np.where(slopes < 0, self.lower, 0.0))
        return np.einsum("...k,...k->...", slopes, ends) + constants

    def greatest(self) -> Floats:
        """The maximum of the left side over the box, in each scenario."""
        return self._greatest(self.slopes, self.constants)

    def bound_given(self, scenarios: Ints, holding: Ints) -> Floats:
        """A bound on the left side in each of `scenarios`, given that the inequality holds in each of `holding`."""
        bounded, other = self.slopes[scenarios][:, None], self.slopes[holding][None]
        with np.errstate(all="ignore"):
            breakpoints = np.nan_to_num(bounded / other, nan=1.0, posinf=1.0, neginf=1.0).clip(0.0)
        if breakpoints.shape[2] > _ALL_BREAKPOINTS:
            extremes = breakpoints.min(axis=2), breakpoints.max(axis=2)
            breakpoints = np.stack([*extremes, np.ones(breakpoints.shape[:2])], axis=2)
        best = np.repeat(self._greatest(bounded, self.constants[scenarios, None]), len(holding), axis=1)
        for multiplier in np.moveaxis(breakpoints, 2, 0):
            slopes = bounded - multiplier[..., None] * other
            slopes[np.abs(slopes) <= _ROUNDING * np.abs(bounded)] = 0.0
            constants = self.constants[scenarios, None] - multiplier * self.constants[holding]
            best = np.fmin(best, self._greatest(slopes, constants))
        return best

    def max_violations(self, weights: Floats, allowed: float, reference: Floats) -> Floats:
        """The greatest violation in each scenario, when the violated ones may weigh at most `allowed`."""
        count, width = self.slopes.shape
        most, effort = self.greatest(), max(width, 1) * (width if width <= _ALL_BREAKPOINTS else 3)
        hardest = np.argsort(-self._left_side(reference))
        enough = int(np.searchsorted(np.cumsum(weights[hardest]), _COMPARED_WEIGHT * allowed)) + _COMPARED_EXTRA
        hardest = hardest[: int(min(enough, _MOST_OPERATIONS / max(count * effort, 1)))]
        if weights[hardest].sum() <= allowed:
            return most
        for part in np.array_split(np.arange(count), 1 + int(count * len(hardest) * width / _CHUNK)):
            bounds = self.bound_given(part, hardest)
            order = bounds.argsort(axis=1)
            place = (np.cumsum(weights[hardest][order], axis=1) > allowed).argmax(axis=1)
            positions = np.arange(len(part))
            most[part] = bounds[positions, order[positions, place]]
        return most

    def irredundant(self, hard: Bools, reference: Floats) -> Bools:
        """Of the scenarios that must hold, those that are implied neither by the box nor by a few of the others."""
        waiting = np.flatnonzero(hard & (self.greatest() > 0))
        waiting = waiting[np.argsort(-self._left_side(reference)[waiting])]
        irredundant = np.zeros(len(hard), bool)
        for _ in range(_DOMINATORS):
            if len(waiting) > 1:
                irredundant[waiting[0]] = True
                waiting = waiting[1:][self.bound_given(waiting[1:], waiting[:1])[:, 0] > 0]
        irredundant[waiting] = True
        return irredundant

    def implied_violations(self, scenarios: Ints, reference: Floats) -> Ints:
        """For each scenario, the position of another that is violated whenever it is; else -1."""
        implied, order = np.full(len(scenarios), -1), np.argsort(-self._left_side(reference)[scenarios])
        for first in range(1, len(order), _NEIGHBOURS):
            batch, before = order[first : first + _NEIGHBOURS], order[max(first - _NEIGHBOURS, 0) : first + _NEIGHBOURS]
            earlier = max(first - _NEIGHBOURS, 0) + np.arange(len(before)) < first + np.arange(len(batch))[:, None]
            follows = (self.bound_given(scenarios[batch], scenarios[before]) <= 0) & earlier
            implied[batch] = np.where(follows.any(axis=1), before[::-1][follows[:, ::-1].argmax(axis=1)], -1)
        return implied

    def _left_side(self, point: Floats) -> Floats:
        return self.slopes @ point + self.constants
