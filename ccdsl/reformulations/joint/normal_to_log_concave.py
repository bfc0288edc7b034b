"""Dependent normal inequalities with random right-hand sides, held to their joint probability.

Source: P(a_i . xi + b_i(x) <= 0 for all i) >= 1 - risk, with xi jointly normal and the a_i constant.
Target: the smooth constraint ln P(Z_i <= c_i(x) for all i) >= ln(1 - risk), on standardised limits c_i.
Assumptions: at most 48 inequalities; the probability is integrated numerically, and its error is charged to the risk.
Guarantee: exact at a point where the integral holds. The probability is log-concave, so a local optimum is global;
    the cutting planes of `bounds` prove it.
Reference: Prekopa (1973).
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ccdsl import special
from ccdsl.arrays import Bools, Floats, Ints, any_by
from ccdsl.model import ChanceConstraint, Linear
from ccdsl.program import Builder, SmoothConstraint
from ccdsl.reformulations.base import Context, Guarantee, Reformulation
from ccdsl.reformulations.derivation import Derivation, Fact
from ccdsl.reformulations.individual.elliptical_to_soc import EllipticalForm
from ccdsl.reformulations.individual.inequalities import AffineInequalities
from ccdsl.reformulations.joint.independence import independent_groups
from ccdsl.reformulations.joint.normal_integral import MOST_INEQUALITIES, NormalIntegral, distinct_directions
from ccdsl.reformulations.sampled.copies import affine_rows

HEADROOM = 2e-4  # of the risk, for the local solver's tolerance and for `_TINY_STEP`
_TINY_STEP = 1e-5  # a squared step in the limits, weighted by their slopes


@dataclass(frozen=True, eq=False)
class Rectangle:
    """One entry as `Z <= limits`, with a standard normal variable for each distinct direction of its inequalities."""

    slacks: Linear  # per inequality, in standard deviations
    direction: Ints  # per inequality
    integral: NormalIntegral
    risk: float

    @staticmethod
    def of(inequalities: AffineInequalities) -> Rectangle:
        form = EllipticalForm(inequalities)
        randoms, first, column = np.unique(inequalities.random, return_index=True, return_inverse=True)
        coefficients = np.zeros((len(inequalities), len(randoms)))
        coefficients[inequalities.row, column] = inequalities.coefficients.offset
        term_coefficients = inequalities.coefficients[first]
        as_one = replace(inequalities, row=np.zeros(len(randoms), int), random=randoms, coefficients=term_coefficients)
        normals = (as_one.normal_covariance().mixing @ coefficients.T).T
        deviations = np.linalg.norm(normals, axis=1)
        normals /= deviations[:, None]
        distinct, direction = distinct_directions(normals)
        slacks = (inequalities.certain + inequalities.weighted(form.centres)) * (-1 / deviations)
        integral = NormalIntegral(normals[distinct], inequalities.context.rng("rectangle"))
        return Rectangle(slacks, direction, integral, float(inequalities.risk[0]))

    @property
    def budget(self) -> float:
        return float(-np.log1p(-self.risk))

    @property
    def limit_range(self) -> tuple[float, float]:
        """The range of a limit: from where it takes the whole risk to where its risk is negligible."""
        return float(-special.ndtri(self.risk)), float(-special.ndtri(1e-9 * min(self.risk, 1 - self.risk)))

    def limits_at(self, point: Floats) -> Floats:
        limits = np.full(self.direction.max() + 1, self.limit_range[1])
        np.minimum.at(limits, self.direction, self.slacks(point))
        return limits

    def write_limits(self, builder: Builder) -> Ints:
        """A variable for each limit, at most its slacks. If it has one it equals that, which suits a local solver."""
        alone = np.bincount(self.direction) == 1
        ids = builder.variable_ids(len(alone), self.limit_range[0])
        over = Linear.variables(ids[self.direction]) - self.slacks
        builder.equal_to_zero(over[alone[self.direction]])
        builder.at_most_zero(over[~alone[self.direction]])
        return ids

    def excess(self, limits: Floats) -> tuple[float, Floats]:
        """The logarithm of the part of the budget that is used, the error of integration included, and its gradient."""
        limits = np.minimum(limits, self.limit_range[1])
        at, integral = self.integral.measured(limits)
        cost = max(integral.cost + integral.cost_error + float(integral.slopes @ (at - limits)), 1e-300)
        return float(np.log(cost / self.budget)), -integral.slopes / cost


class SmoothExcess:
    """A rectangle's excess, but linear over tiny steps, where a line search would otherwise chase integration noise."""

    def __init__(self, excess: Callable[[Floats], tuple[float, Floats]]) -> None:
        self._excess = excess
        self._last: tuple[Floats, float, Floats] | None = None

    def __call__(self, limits: Floats) -> tuple[float, Floats]:
        if self._last is None or not (np.abs(self._last[2]) + 1e-3) @ (limits - self._last[0]) ** 2 <= _TINY_STEP:
            self._last = limits.copy(), *self._excess(limits)
        anchor, excess, gradient = self._last
        return excess + float(gradient @ (limits - anchor)) + HEADROOM, gradient


def fits_rectangle(inequalities: AffineInequalities) -> Bools:
    """Per inequality: whether it is normal with constant coefficients, and in a small entry that has dependence."""
    fitting = inequalities.is_normal & inequalities.has_constant_coefficients
    fitting &= (inequalities.term_counts > 0) & (inequalities.risk > 0)
    if len(np.unique(inequalities.entry[fitting])) == fitting.sum():
        return np.zeros(len(inequalities), bool)
    normal = inequalities.where(fitting)
    # An inequality whose random terms cancel has no direction.
    sizes = normal.total(np.abs(normal.coefficients.offset) * normal.greatest_deviations())
    fitting[fitting] = normal.normal_covariance().norms(normal.coefficients.offset) > 1e-7 * sizes
    if not fitting.any():
        return fitting
    groups, count = independent_groups(inequalities.where(fitting), None), int(inequalities.entry.max()) + 1
    few = np.bincount(inequalities.entry[fitting], minlength=count) <= MOST_INEQUALITIES
    return fitting & (any_by(groups.entry, ~groups.lossless, count) & few)[inequalities.entry]


def entries_that_fit(
    fits: Callable[[AffineInequalities], Bools], constraint: ChanceConstraint, context: Context
) -> Bools:
    """The joint entries whose random inequalities all pass a test."""
    if np.bincount(constraint.owner).max(initial=0) < 2:
        return np.zeros(len(constraint), bool)
    other = ~affine_rows(constraint, context)
    inequalities = AffineInequalities.of(constraint.only_rows(np.flatnonzero(~other)), context)
    inside = fits(inequalities)
    other[~other] = ~inside & (inequalities.term_counts > 0)
    return any_by(inequalities.entry, inside, len(constraint)) & ~any_by(constraint.owner, other, len(constraint))


def rectangle_entries(constraint: ChanceConstraint, context: Context) -> Bools:
    """The entries whose random inequalities all fit one `Rectangle`."""
    return entries_that_fit(fits_rectangle, constraint, context)


def rectangles_of(inequalities: AffineInequalities) -> list[Rectangle]:
    return [Rectangle.of(inequalities.where(inequalities.entry == entry)) for entry in np.unique(inequalities.entry)]


def rectangle_reformulation(constraint: ChanceConstraint, context: Context) -> Reformulation:
    inequalities = AffineInequalities.of(constraint, context)
    rectangles = rectangles_of(inequalities.where(inequalities.term_counts > 0))

    def write(builder: Builder) -> None:
        builder.at_most_zero(inequalities.certain[inequalities.term_counts == 0])
        for rectangle in rectangles:
            ids = rectangle.write_limits(builder)
            start = np.full(len(ids), -special.ndtri(rectangle.risk / len(ids)))
            builder.smoothly(SmoothConstraint(ids, SmoothExcess(rectangle.excess), start))

    def holds(point: Floats) -> Bools:
        return np.array([rectangle.excess(rectangle.limits_at(point))[0] <= 0 for rectangle in rectangles])

    def derive(entry: int) -> Derivation:
        shown = rectangles[entry].slacks[:4]
        reason = (
            "Standardised, inequality i says that a standard normal variable Z_i stays under a limit c_i. "
            "The Z_i are correlated, so their joint probability is found by numerical integration. It is log-concave "
            "in the limits (Prekopa), so the feasible set is convex."
        )
        limits = (Fact(f"c_{i + 1}", shown.leaf(i), f"the limit of inequality {i + 1}") for i in range(len(shown)))
        return Derivation(reason, "P(Z_i <= c_i for all i) >= 1 - risk", tuple(limits))

    summary = "the joint probability of the correlated normal inequalities, by integration"
    guarantee = Guarantee.of("exact", constraint, is_local=True, condition=holds)
    return Reformulation(constraint, context, "exact", guarantee, summary, write, derive)
