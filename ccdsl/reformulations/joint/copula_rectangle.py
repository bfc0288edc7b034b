"""A joint constraint under a copula, as the event that normal or t scores lie in a rectangle."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ccdsl.arrays import Bools, Floats, Ints, any_by, max_by
from ccdsl.model import Apply, ChanceConstraint, Linear, Sum
from ccdsl.model.distributions import Distribution, Normal, ScalarDistribution, StudentT
from ccdsl.program import Builder
from ccdsl.reformulations.base import Context
from ccdsl.reformulations.individual.elliptical_to_soc import EllipticalForm
from ccdsl.reformulations.individual.inequalities import AffineInequalities
from ccdsl.reformulations.joint.independence import independent_groups
from ccdsl.reformulations.joint.margin import Margin
from ccdsl.reformulations.joint.normal_integral import MOST_INEQUALITIES, NormalIntegral, distinct_directions
from ccdsl.reformulations.joint.normal_to_log_concave import entries_that_fit

_MOST_MARGINS = 100  # in one entry, over all its independent groups


@dataclass(frozen=True, eq=False)
class ScoreGroup:
    """Dependent scores, independent of all others. Margins whose scores are the same variable share a direction."""

    margins: Ints
    direction: Ints  # per margin
    integral: NormalIntegral

    def tightest(self, limits: Floats) -> Ints:
        """For each direction: its margin with the least limit. `limits` has one for every margin of the entry."""
        order = np.lexsort((limits[self.margins], self.direction))
        return self.margins[order[np.flatnonzero(np.diff(self.direction[order], prepend=-1))]]


@dataclass(frozen=True, eq=False)
class CopulaRectangle:
    """One entry. Each inequality says `scale * threshold <= slack`, for the threshold of its margin."""

    margins: tuple[Margin, ...]
    groups: tuple[ScoreGroup, ...]
    margin_of: Ints  # per inequality
    slacks: Linear
    scales: Linear  # never negative
    risk: float

    @staticmethod
    def of(inequalities: AffineInequalities) -> CopulaRectangle:
        group_of, count = independent_groups(inequalities, None).of_inequality, len(inequalities)
        margins, groups, margin_of, sizes = list[Margin](), [], np.zeros(count, int), np.ones(count)
        rng = inequalities.context.rng("rectangle")
        for group in range(group_of.max() + 1):
            rows = np.flatnonzero(group_of == group)
            part = inequalities.take(rows)
            forms, form_of, sizes[rows] = _random_parts(part)
            new_margins, normals = _margins(part, forms)
            distinct, direction = distinct_directions(normals)
            integral = NormalIntegral(normals[distinct], rng, new_margins[0].df)
            groups.append(ScoreGroup(len(margins) + np.arange(len(forms)), direction, integral))
            margin_of[rows] = len(margins) + form_of
            margins += new_margins
        first = inequalities.coefficients[np.searchsorted(inequalities.row, np.arange(count))]
        scales = (
            first * (sizes * ~inequalities.has_constant_coefficients)
            + np.abs(sizes) * inequalities.has_constant_coefficients
        )
        origins, units = np.array([(margin.origin, margin.unit) for margin in margins])[margin_of].T
        slacks = -(inequalities.certain + scales * origins)
        return CopulaRectangle(
            tuple(margins), tuple(groups), margin_of, slacks, scales * units, float(inequalities.risk[0])
        )

    @property
    def budget(self) -> float:
        return float(-np.log1p(-self.risk))

    @cached_property
    def direction_of(self) -> Ints:
        """Per margin, numbered through all the groups."""
        counts = [int(group.direction.max()) + 1 for group in self.groups]
        starts = np.cumsum([0, *counts[:-1]])
        return np.concatenate([start + group.direction for start, group in zip(starts, self.groups, strict=True)])

    @cached_property
    def least_thresholds(self) -> Floats:
        return np.array([margin.thresholds[0] for margin in self.margins])

    @cached_property
    def greatest_thresholds(self) -> Floats:
        """Beyond these the risk is negligible."""
        return np.array([margin.thresholds[-1] for margin in self.margins])

    def thresholds_at(self, point: Floats) -> Floats:
        slacks, scales = self.slacks(point), self.scales(point)
        without_scale = np.where(slacks >= -1e-9 * self.slacks.magnitude(point), np.inf, -np.inf)
        each = np.divide(slacks, scales, out=without_scale, where=scales > 0)
        return np.minimum(-max_by(self.margin_of, -each, len(self.margins), -np.inf), self.greatest_thresholds)

    def write_inequalities(self, builder: Builder, thresholds: Linear, clearance: float = 0.0) -> None:
        """Every inequality must hold up to its margin's threshold, and a nonlinear one by `clearance` past an atom."""
        thresholds, is_fixed = thresholds[self.margin_of], self.scales.is_constant()
        builder.at_most_zero(thresholds[is_fixed] - self.slacks[is_fixed] * (1 / self.scales.offset[is_fixed]))
        thresholds += clearance * np.array([margin.marginal.has_atoms for margin in self.margins])[self.margin_of]
        per_unit = 1 / np.array([margin.unit for margin in self.margins])[self.margin_of]
        scales, slacks = self.scales * per_unit, self.slacks * per_unit
        for row in np.flatnonzero(~is_fixed).tolist():
            product = Apply("product", (scales.leaf(row), thresholds.leaf(row)))
            builder.nonlinear(Sum((product, slacks.leaf(row)), (1.0, -1.0)))

    def excess(self, limits: Floats) -> tuple[float, Floats]:
        """The logarithm of the part of the budget that is used, the error of integration included, and its gradient."""
        cost, slopes = 1e-300, np.zeros(len(limits))
        for group in self.groups:
            tightest = group.tightest(limits)
            at, integral = group.integral.measured(limits[tightest])
            cost += integral.cost + integral.cost_error + float(integral.slopes @ (at - limits[tightest]))
            slopes[tightest] = integral.slopes
        return float(np.log(cost / self.budget)), -slopes / cost

    def holds(self, point: Floats) -> bool:
        thresholds = self.thresholds_at(point)
        if np.any(thresholds < self.least_thresholds - 1e-9):
            return False
        limits = [margin.limit(threshold) for margin, threshold in zip(self.margins, thresholds, strict=True)]
        return self.excess(np.array(limits))[0] <= 0


def _random_parts(group: AffineInequalities) -> tuple[Floats, Ints, Floats]:
    """The distinct random parts, which one each inequality has, and its first coefficient (if that varies, its sign).

    A random part is a row of coefficients whose first is 1 or -1.
    """
    randoms, column = np.unique(group.random, return_inverse=True)
    signs = np.where(group.coefficient_range[0] >= 0, 1.0, -1.0)
    coefficients = np.where(group.has_constant_coefficients[group.row], group.coefficients.offset, signs)
    leading = coefficients[np.searchsorted(group.row, np.arange(len(group)))]
    parts = np.zeros((len(group), len(randoms)))
    parts[group.row, column] = coefficients / np.abs(leading)[group.row]
    forms, form_of = np.unique(parts, axis=0, return_inverse=True)
    return forms, form_of.ravel(), leading


def _margins(group: AffineInequalities, forms: Floats) -> tuple[list[Margin], Floats]:
    """The margin of each random part of a dependent group, and its score as a unit vector."""
    randoms, first = np.unique(group.random, return_index=True)
    risk = float(group.risk[0])
    if len(randoms) > 1 and group.is_elliptical.all():
        shape = replace(group, row=np.zeros(len(randoms), int), random=randoms, coefficients=group.coefficients[first])
        normals = (shape.covariance(_elliptical_factor).mixing @ forms.T).T
        centres, scales = forms @ EllipticalForm(group).centres[first], np.linalg.norm(normals, axis=1)
        df = float(group.degrees_of_freedom[0])
        sums: ScalarDistribution = (
            Normal(centres, scales) if df == np.inf else StudentT(centres, scales, np.full(len(forms), df))
        )
        return [Margin(sums.take(np.array([k])), 1.0, df, risk) for k in range(len(forms))], normals / scales[:, None]
    [(source, _, entries)] = group.context.model.randomness.by_source(randoms)
    marginals, scores = source.distribution.marginals(), source.distribution.scores() if len(randoms) > 1 else None
    assert marginals is not None
    df, normals = (np.inf, forms) if scores is None else (scores.df, forms @ scores.factor[entries])
    margins = [Margin(marginals.take(entries[form != 0]), float(form.sum()), df, risk) for form in forms]
    return margins, normals[:, normals.any(axis=0)]


def _elliptical_factor(distribution: Distribution) -> Floats | None:
    return None if (shape := distribution.elliptical()) is None else shape.factor


def _has_score(inequalities: AffineInequalities) -> Bools:
    """Per inequality: whether it says that one normal or t score stays under a limit."""
    least, most = inequalities.coefficient_range
    is_coupled = inequalities.satisfies(
        lambda one: one.is_fully_known and (one.independent or one.size == 1 or one.scores() is not None)
    )
    is_single = (inequalities.term_counts == 1) & inequalities.all(is_coupled & ((least >= 0) | (most <= 0)))
    is_sum = inequalities.is_elliptical & inequalities.has_constant_coefficients & (inequalities.term_counts > 1)
    if is_sum.any():  # an inequality whose random terms cancel has no direction
        sums = inequalities.where(is_sum)
        covariance, coefficients = sums.covariance(_elliptical_factor), sums.coefficients.offset
        sizes = replace(covariance, mixing=abs(covariance.mixing)).norms(np.abs(coefficients))
        is_sum[is_sum] = covariance.norms(coefficients) > 1e-7 * sizes
    return (is_single | is_sum) & (inequalities.risk > 0)


def fits_copula_rectangle(inequalities: AffineInequalities) -> Bools:
    """Per inequality: whether it has a score, in a small entry where some that are not normal depend on each other."""
    is_coupled = ~inequalities.is_normal & inequalities.any(
        inequalities.satisfies(lambda one: one.scores() is not None)
    )
    count = int(inequalities.entry.max(initial=0)) + 1
    if np.bincount(inequalities.entry[is_coupled], minlength=count).max() < 2:
        return np.zeros(len(inequalities), bool)
    fitting = _has_score(inequalities)
    if not fitting.any():
        return fitting
    part = inequalities.where(fitting)
    groups = independent_groups(part, None)
    # Inequalities on the same side of one variable are one margin.
    sides = np.where(
        part.term_counts == 1,
        2 * part.random[np.searchsorted(part.row, np.arange(len(part)))] + part.any(part.possible_signs[0]),
        -1 - np.arange(len(part)),
    )
    sizes = np.bincount(np.unique(np.column_stack([groups.of_inequality, sides]), axis=0)[:, 0])
    is_needed = any_by(groups.of_inequality, is_coupled[fitting], len(sizes)) & ~groups.lossless
    is_small = ~any_by(groups.entry, sizes > MOST_INEQUALITIES, count)
    is_small &= np.bincount(groups.entry, sizes, count) <= _MOST_MARGINS
    return fitting & (any_by(groups.entry, is_needed, count) & is_small)[inequalities.entry]


def copula_entries(constraint: ChanceConstraint, context: Context) -> Bools:
    """The entries whose random inequalities all fit one `CopulaRectangle`."""
    return entries_that_fit(fits_copula_rectangle, constraint, context)


def copula_rectangles(inequalities: AffineInequalities) -> list[CopulaRectangle]:
    entries = np.unique(inequalities.entry)
    return [CopulaRectangle.of(inequalities.where(inequalities.entry == entry)) for entry in entries]
