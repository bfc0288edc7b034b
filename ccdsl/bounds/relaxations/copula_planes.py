"""Cutting planes for a joint constraint under a copula, each relaxed by the integration error.

In the limits on the scores, `-ln P` is convex for normal scores (Prekopa, 1973), and `P^(-1 / df)` is convex for t
scores (Borell, 1975). The marginals need not keep that convexity, so an `Envelope` joins each limit to its threshold.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ccdsl.arrays import Floats, Ints, any_by
from ccdsl.bounds.relaxations.envelope import Envelope
from ccdsl.model import Linear
from ccdsl.model.distributions import score_cdf, score_quantile
from ccdsl.program import Builder
from ccdsl.reformulations.individual.inequalities import AffineInequalities
from ccdsl.reformulations.joint.copula_rectangle import (
    CopulaRectangle,
    ScoreGroup,
    copula_rectangles,
    fits_copula_rectangle,
)

_CAPPED_RISK = 1e-4  # of the risk: what all limits together lose by being capped, and the budget gains
_WIDEST_RANGE = 1e6  # of a limit, in units of its least value; beyond it a solver would drop small slopes
_WORTH_CUTTING = 2e-4  # of the budget
_SECOND_PLANE_STEP = 0.3  # a second plane touches this far along the way from the first point to a solution
_EFFORT = 200  # rounds, and cuts, times margins: in many dimensions a gap that is left closes too slowly


@dataclass(frozen=True, eq=False)
class _Plane:
    """`usage >= floor - slopes @ limits` for a group, where the usages of all groups add up to at most one."""

    group: int
    margins: Ints
    slopes: Floats
    floor: float


@dataclass(frozen=True, eq=False)
class CopulaPlanes:
    rectangle: CopulaRectangle
    envelopes: tuple[Envelope, ...]
    least_limits: Floats
    effort: int  # the most rounds, and the most cuts of envelopes
    rounds: int = 0
    planes: tuple[_Plane, ...] = ()
    centre: Floats | None = None  # the limits at the first point, which is the answer if there is one

    @staticmethod
    def of(inequalities: AffineInequalities) -> tuple[list[CopulaPlanes], AffineInequalities]:
        """The planes of each entry, and the inequalities of the entries that planes do not cover entirely."""
        inside, planes = fits_copula_rectangle(inequalities), []
        for rectangle in copula_rectangles(inequalities.where(inside)):
            risk, count = rectangle.risk, len(rectangle.margins)
            risks = np.array([risk, _CAPPED_RISK * min(risk, 1 - risk) / count])
            least, caps = -np.array([score_quantile(margin.df, risks) for margin in rectangle.margins]).T
            if np.all(caps < _WIDEST_RANGE * (1 + np.abs(least))):
                envelopes = tuple(map(Envelope.of, rectangle.margins, caps))
                effort = _EFFORT // (count if rectangle.scales.is_constant().all() else count**2)
                planes.append(CopulaPlanes(rectangle, envelopes, least, max(effort, 4)))
        uncovered = any_by(inequalities.entry, ~inside, int(inequalities.entry.max(initial=0)) + 1)
        return planes, inequalities.where(uncovered[inequalities.entry])

    @property
    def _budget(self) -> float:
        risk = self.rectangle.risk
        return float(-np.log1p(-risk - _CAPPED_RISK * min(risk, 1 - risk)))

    def with_first_plane(self) -> CopulaPlanes:
        """With planes at the limits where every inequality takes the whole risk."""
        return replace(self, planes=(*self.planes, *self._planes_at(self.least_limits)))

    def refined(self, point: Floats) -> CopulaPlanes:
        """With planes and cuts at the point; itself if they would add nothing, or the effort is spent."""
        if max(self.rounds, sum(len(envelope.starts) - 1 for envelope in self.envelopes)) >= self.effort:
            return self
        thresholds = np.maximum(self.rectangle.thresholds_at(point), self.rectangle.least_thresholds)
        allowed, true = np.maximum(
            np.array(list(map(Envelope.allowed, self.envelopes, thresholds))).T, self.least_limits
        )
        centre = true if self.centre is None else self.centre
        planes = self._planes_at(true, is_fine=True) if self.centre is None else self._planes_at(allowed)
        slopes = np.zeros(len(true))
        for plane in planes:
            slopes[plane.margins] = plane.slopes
        gains = np.where(allowed > true, np.maximum(slopes, self._single_slopes(true, allowed)) * (allowed - true), 0.0)
        worth = gains > max(_WORTH_CUTTING / len(gains), 0.1 * gains.max())
        envelopes = tuple(
            envelope.cut_at(threshold) if is_worth else envelope
            for envelope, threshold, is_worth in zip(self.envelopes, thresholds, worth, strict=True)
        )
        if self.centre is not None:
            is_violated = sum(plane.floor - plane.slopes @ allowed[plane.margins] for plane in planes) > 1 + 1e-6
            if not is_violated and envelopes == self.envelopes:
                return self
            planes += self._planes_at(centre + _SECOND_PLANE_STEP * (allowed - centre))
        more = (*self.planes, *planes)
        return replace(self, envelopes=envelopes, planes=more, centre=centre, rounds=self.rounds + 1)

    def _single_slopes(self, true: Floats, allowed: Floats) -> Floats:
        """The usage that each margin alone saves for each unit between two limits."""
        degrees = [margin.df for margin in self.rectangle.margins]
        saved = [-np.diff(score_cdf(df, -np.array(pair)))[0] for df, *pair in zip(degrees, true, allowed, strict=True)]
        return np.array(saved) / self._budget / np.maximum(allowed - true, 1e-300)

    def _planes_at(self, limits: Floats, is_fine: bool = False) -> list[_Plane]:
        """The error of the plane at the answer is the least gap that can be proved, so it is integrated finely."""
        groups = [replace(one, integral=one.integral.finer()) if is_fine else one for one in self.rectangle.groups]
        return [self._plane(number, group, limits) for number, group in enumerate(groups)]

    def _plane(self, number: int, group: ScoreGroup, limits: Floats) -> _Plane:
        """The usage is a convex function of the limits that is at most `-ln P` over the budget, and 1 where that is."""
        margins, df = group.tightest(limits), group.integral.df
        at, integral = group.integral.measured(limits[margins])
        costs = integral.cost + np.array([-1.0, 1.0]) * integral.cost_error
        if df == np.inf:
            usage, rates = costs[0] / self._budget, np.ones(2) / self._budget
        else:
            unit = np.expm1(self._budget / df)
            usage, rates = np.expm1(costs[0] / df) / unit, np.exp(costs / df) / df / unit
        least_slopes, slopes = (
            rates[0] * (integral.slopes - integral.slope_errors),
            rates[1] * (integral.slopes + integral.slope_errors),
        )
        # Slopes that are too steep err on the safe side above the point, and the floor makes up for them under it.
        error = (slopes - np.maximum(least_slopes, 0.0)) @ (at - self.least_limits[margins])
        slopes = np.maximum(slopes, 1e-8)
        return _Plane(
            number, margins, slopes, float(usage - error + slopes @ at - 1e-8 * np.sum(at - self.least_limits[margins]))
        )

    def write(self, builder: Builder) -> None:
        thresholds, greatest = zip(*(envelope.write(builder) for envelope in self.envelopes), strict=True)
        self.rectangle.write_inequalities(builder, Linear.stack(thresholds))
        limits, usages = (
            builder.variables(len(greatest), self.least_limits),
            builder.variables(len(self.rectangle.groups), 0.0),
        )
        builder.at_most_zero(Linear.stack([limits - Linear.stack(greatest), usages.total() - 1.0]))
        for plane in self.planes:
            shortfall = plane.floor - (limits[plane.margins] * plane.slopes).total() - usages[np.array([plane.group])]
            builder.at_most_zero(shortfall)
