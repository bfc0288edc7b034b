"""Means and probabilities of a form that depends on two continuous variables at most, and on any finite ones."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property, partial

import numpy as np

from ccdsl import special
from ccdsl.arrays import Floats, Ints
from ccdsl.verify.statistics import quadrature
from ccdsl.verify.statistics.branches import Branch, branches_of
from ccdsl.verify.statistics.catalogue import Catalogue
from ccdsl.verify.statistics.exact import ENUMERATION, INTEGRATION, Effort, Exact, NotExact, total
from ccdsl.verify.statistics.forms import Form
from ccdsl.verify.statistics.function import Function
from ccdsl.verify.statistics.quadrature import FARTHEST, GRID, NO_POINTS, OnLines, Points, joined, on_each_line

_TOLERANCE = (0.0, 1e-11, 1e-9)  # by the number of axes, relative to the mean of the absolute value
_USELESS = 1e-5  # a relative error at which sampling does as well
_TAILS = 1e-18, 1e-200  # of a count; the second is tried if the first leaves too much out
_RESOLVED = 7.5  # farther along an axis, a bounded variable may round to the end of its support
_LINES_AT_ONCE = 512
_CALL_COST, _MOST_EVALUATIONS = 2_000, 3e7
_COARSE = np.linspace(-6, 6, 49) + 0.0071

Change = Callable[[Floats], Floats]


class Integral:
    """Raises `NotExact` if the form depends on more, or if the effort runs out."""

    def __init__(self, form: Form, catalogue: Catalogue, effort: Effort) -> None:
        self._function, self._catalogue = Function(form), catalogue
        self._branches = branches_of(self._function, catalogue, _TAILS[0])
        self.dimension = max(branch.dimension for branch in self._branches)
        is_small = self.dimension < 2 and sum(len(branch.outcomes.weights) for branch in self._branches) < 100
        self._effort = (effort.apart if is_small or not self.dimension else effort.part)(_MOST_EVALUATIONS)

    def _combinations(self, branch: Branch, outcome: Ints, *axes: Floats) -> Floats:
        if axes:
            self._effort.spend((len(outcome) + _CALL_COST) * max(self._function.cost / 8, 1))
        return branch.combinations(outcome, *axes)

    def _values(self, branch: Branch, outcome: Ints, *axes: Floats) -> Floats:
        return self._function(self._combinations(branch, outcome, *axes))

    @cached_property
    def outcomes(self) -> tuple[Floats, Floats]:
        """Values and their weights: all of them if there is no axis, and otherwise a coarse grid."""
        values, weights = [], []
        shares = np.diff(special.ndtr(np.concatenate([[-np.inf], (_COARSE[1:] + _COARSE[:-1]) / 2, [np.inf]])))
        for branch in self._branches:
            shape = (len(branch.outcomes.weights), *[len(_COARSE)] * branch.dimension)
            outcome, *places = np.indices(shape).reshape(len(shape), -1)
            values.append(self._values(branch, outcome, *(_COARSE[place] for place in places)))
            weights.append(math.prod((shares[place] for place in places), start=branch.outcomes.weights[outcome]))
        return np.concatenate(values), np.concatenate(weights)

    def mean(self, change: Change = lambda values: values, kink: float | None = None) -> Exact:
        """Of a continuous function of the form, which may have a kink at one of its values."""
        values, weights = self.outcomes
        if np.isnan(values).any():
            return Exact(math.nan)
        scale = float(weights @ np.nan_to_num(np.abs(change(values)), posinf=0.0))
        result, cut = self._mean(self._branches, change, kink, scale)
        if cut > 1e-11 * scale:
            result, cut = self._mean(branches_of(self._function, self._catalogue, _TAILS[1]), change, kink, scale)
            if cut > _USELESS * abs(result.value):
                return Exact(math.nan)
        if not math.isfinite(result.value + result.error):
            return Exact(math.nan)
        if result.error > _USELESS * max(scale, abs(result.value)) > 0:
            raise NotExact
        return result._replace(error=result.error + cut)

    def _mean(self, branches: list[Branch], change: Change, kink: float | None, scale: float) -> tuple[Exact, float]:
        """Also what the last listed values of counts add to it, which stands for all that is not listed."""
        parts, cut = [], 0.0
        for branch in branches:
            weights = branch.outcomes.weights
            if branch.dimension:
                inner = partial(self._means_along, branch, change, kink)
                values, errors = self._of_outcomes(branch, inner, scale, kink, (-FARTHEST, FARTHEST))
                if not np.isfinite(values + errors).all() and (reach := _resolved_reach(branch)):
                    values, errors = self._of_outcomes(branch, inner, scale, kink, reach)
            else:
                values, errors = change(self._values(branch, np.arange(len(weights)))), np.zeros(len(weights))
            method = INTEGRATION if branch.dimension else ENUMERATION
            parts.append((1.0, Exact(float(weights @ values), float(weights @ errors), method)))
            cut += float(np.abs(weights - branch.outcomes.core) @ np.abs(values))
        return total(parts), cut

    def above(self, level: float, scale: float) -> Exact:
        """The probability that the form exceeds the level, which is expected to be about `scale`."""
        parts = []
        for branch in self._branches:
            weights = branch.outcomes.weights
            if branch.dimension:
                inner = partial(self._shares_along, branch, level)
                values, errors = self._of_outcomes(branch, inner, scale / 10, level, (-FARTHEST, FARTHEST))
            else:
                values, errors = 1.0 * (self._values(branch, np.arange(len(weights))) > level), np.zeros(len(weights))
            parts.append((1.0, Exact(float(weights @ values), float(weights @ errors), INTEGRATION)))
        return total(parts)

    def _of_outcomes(
        self,
        branch: Branch,
        inner: Callable[..., Floats],
        scale: float,
        level: float | None,
        reach: tuple[float, float],
    ) -> Floats:
        """For each outcome, the mean over the axes and its error, given those along the last axis."""
        weights = branch.outcomes.weights
        allowed = _TOLERANCE[branch.dimension] * max(scale, 1e-280) / np.maximum(weights * len(weights), 1e-20)

        def along_last(allowed: Floats, *fixed: np.ndarray) -> Floats:
            chunks = (slice(first, first + _LINES_AT_ONCE) for first in range(0, len(allowed), _LINES_AT_ONCE))
            return np.hstack([inner([one[chunk] for one in fixed], allowed[chunk], reach) for chunk in chunks])

        if branch.dimension == 1:
            return along_last(allowed, np.arange(len(weights)))

        def across(outcome: Ints, position: Floats) -> Floats:
            return along_last(allowed[outcome] / 20 * np.exp(np.minimum(position**2 / 4, 20)), outcome, position)

        def switches(outcome: Ints, position: Floats) -> Floats:
            return self._function.switches(self._combinations(branch, outcome, position, 0 * position), level)

        return quadrature.means(across, allowed, self._breaks(switches, len(weights), level), reach)

    def _breaks(self, switches: OnLines, count: int, level: float | None) -> Points:
        if level is None and not self._function.has_kinks:
            return NO_POINTS
        points = on_each_line(GRID, count)
        return quadrature.roots(switches, points, switches(*points))

    def _along(self, branch: Branch, fixed: list[np.ndarray], line: Ints, position: Floats) -> Floats:
        return self._combinations(branch, *(one[line] for one in fixed), position)

    def _means_along(
        self,
        branch: Branch,
        change: Change,
        kink: float | None,
        fixed: list[np.ndarray],
        allowed: Floats,
        reach: tuple[float, float],
    ) -> Floats:
        def switches(line: Ints, position: Floats) -> Floats:
            return self._function.switches(self._along(branch, fixed, line, position), kink)

        def integrand(line: Ints, position: Floats) -> Floats:
            return np.array([change(self._function(self._along(branch, fixed, line, position))), np.zeros(len(line))])

        return quadrature.means(integrand, allowed, self._breaks(switches, len(allowed), kink), reach)

    def _shares_along(
        self, branch: Branch, level: float, fixed: list[np.ndarray], allowed: Floats, _: tuple[float, float]
    ) -> Floats:
        def excess(line: Ints, position: Floats) -> Floats:
            return self._function(self._along(branch, fixed, line, position)) - level

        points = on_each_line(GRID, len(allowed))
        values = excess(*points)
        if len((turns := quadrature.turning_points(excess, points, values))[0]):
            values = excess(*(points := joined(points, turns)))
        shares = quadrature.positive_share(excess, points, values, len(allowed))
        return np.array([shares, 1e-12 * np.minimum(shares, 1 - shares)])


def _resolved_reach(branch: Branch) -> tuple[float, float] | None:
    """For a function that is infinite at an end of a support, as a logarithm is."""
    has_least, has_greatest = np.any([transform.is_bounded for _, transform in branch.parts], axis=0)
    reach = -_RESOLVED if has_least else -FARTHEST, _RESOLVED if has_greatest else FARTHEST
    return reach if has_least or has_greatest else None
