"""Dependent normal inequalities with random right-hand sides, held to their joint probability.

Source: P(a_i . xi + b_i(x) <= 0 for all i) >= 1 - risk, with xi jointly normal and the a_i constant.
Target: the smooth constraint ln P(Z_i <= c_i(x) for all i) >= ln(1 - risk), on standardised limits c_i.
Assumptions: at most 48 inequalities; the probability is integrated numerically, and its error is charged to the risk.
Guarantee: exact at a point where the integral holds. The probability is log-concave, so a local optimum is global;
    the cutting planes of `bounds` prove it.
Reference: Prekopa (1973).
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ccdsl import special
from ccdsl.arrays import Bools, Floats, Ints, any_by
from ccdsl.model import ChanceConstraint, Linear
from ccdsl.program import Builder, SmoothRow
from ccdsl.reformulations.base import Context, Guarantee, Reformulation
from ccdsl.reformulations.derivation import Derivation, Fact
from ccdsl.reformulations.individual.assumptions import greatest_deviations
from ccdsl.reformulations.individual.elliptical_to_soc import EllipticalForm, is_normal
from ccdsl.reformulations.individual.inequalities import AffineInequalities
from ccdsl.reformulations.individual.mixture_components import normal_factor
from ccdsl.reformulations.joint.independence import independent_groups
from ccdsl.reformulations.joint.normal_integral import Integral, NormalIntegral

MOST_ROWS = 48
_HEADROOM = 2e-4  # of the risk, for the local solver's tolerance and for `_NEAR`
_NEAR = 1e-5  # a squared step in the limits, weighted by their slopes


@dataclass(frozen=True, eq=False)
class Rectangle:
    """One entry: standard normal numbers, one for each distinct direction of its rows, must stay under limits."""

    rooms: Linear  # per row, in standard deviations
    side: Ints  # per row: its direction
    integral: NormalIntegral
    risk: float

    @staticmethod
    def of(rows: AffineInequalities) -> Rectangle:
        form = EllipticalForm(rows)
        numbers, first, column = np.unique(rows.random, return_index=True, return_inverse=True)
        loadings = np.zeros((len(rows), len(numbers)))
        loadings[rows.row, column] = rows.coefficients.offset
        as_one = replace(rows, row=np.zeros(len(numbers), int), random=numbers, coefficients=rows.coefficients[first])
        normals = (as_one.covariance(normal_factor).mixing @ loadings.T).T
        deviations = np.linalg.norm(normals, axis=1)
        normals /= deviations[:, None]
        twin = (np.linalg.norm(normals[:, None] - normals, axis=2) < 1e-7).argmax(axis=1)
        distinct, side = np.unique(twin, return_inverse=True)
        rooms = (rows.certain + rows.weighted(form.centres)) * (-1 / deviations)
        integral = NormalIntegral(normals[distinct], rows.context.rng("rectangle"))
        return Rectangle(rooms, side, integral, float(rows.risk[0]))

    @property
    def budget(self) -> float:
        return float(-np.log1p(-self.risk))

    @property
    def span(self) -> tuple[float, float]:
        """Of a limit: from where its row takes the whole risk to where it takes none to speak of."""
        return float(-special.ndtri(self.risk)), float(-special.ndtri(1e-9 * min(self.risk, 1 - self.risk)))

    def limits_at(self, point: Floats) -> Floats:
        limits = np.full(self.side.max() + 1, self.span[1])
        np.minimum.at(limits, self.side, self.rooms(point))
        return limits

    def write_limits(self, builder: Builder) -> Ints:
        """A limit is the least room of its rows. If it has one row it equals that, which a local solver takes best."""
        alone = np.bincount(self.side) == 1
        ids = builder.variable_ids(len(alone), self.span[0])
        over = Linear.variables(ids[self.side]) - self.rooms
        builder.equal_to_zero(over[alone[self.side]])
        builder.at_most_zero(over[~alone[self.side]])
        return ids

    def measured(self, limits: Floats) -> tuple[Floats, Integral]:
        """At these limits, or at higher ones if the probability there is too small to measure."""
        shift = 0.0
        while (found := self.integral.at(limits + shift)) is None:
            shift += 0.25 + shift / 2
        return limits + shift, found

    def excess(self, limits: Floats) -> tuple[float, Floats]:
        """The logarithm of the part of the budget that is used, the error of integration included, and its gradient."""
        limits = np.minimum(limits, self.span[1])
        at, found = self.measured(limits)
        cost = max(found.cost + found.cost_error + float(found.slopes @ (at - limits)), 1e-300)
        return float(np.log(cost / self.budget)), -found.slopes / cost


class _Aim:
    """The smooth row. Over tiny steps it follows its last tangent, or a line search would chase integration noise."""

    def __init__(self, rectangle: Rectangle) -> None:
        self._rectangle = rectangle
        self._last: tuple[Floats, float, Floats] | None = None

    def __call__(self, limits: Floats) -> tuple[float, Floats]:
        if self._last is None or not (np.abs(self._last[2]) + 1e-3) @ (limits - self._last[0]) ** 2 <= _NEAR:
            self._last = limits.copy(), *self._rectangle.excess(limits)
        anchor, excess, gradient = self._last
        return excess + float(gradient @ (limits - anchor)) + _HEADROOM, gradient


def rectangle_rows(rows: AffineInequalities) -> Bools:
    """Per row: whether it is one of a few normal rows of an entry with constant loadings, some of them dependent."""
    fitting = is_normal(rows) & ~rows.any(~rows.coefficients.is_constant()) & (rows.term_counts > 0) & (rows.risk > 0)
    if len(np.unique(rows.entry[fitting])) == fitting.sum():
        return np.zeros(len(rows), bool)
    own = rows.take(np.flatnonzero(fitting))
    # A row whose numbers cancel has no direction.
    spreads = own.covariance(normal_factor).norms(own.coefficients.offset)
    sizes = own.total(np.abs(own.coefficients.offset) * greatest_deviations(own))
    fitting[fitting] = spreads > 1e-7 * sizes
    if not fitting.any():
        return fitting
    factors, count = independent_groups(rows.take(np.flatnonzero(fitting)), None), int(rows.entry.max()) + 1
    few = np.bincount(rows.entry[fitting], minlength=count) <= MOST_ROWS
    return fitting & (any_by(factors.entry, ~factors.lossless, count) & few)[rows.entry]


def rectangle_entries(constraint: ChanceConstraint, context: Context) -> Bools:
    other = constraint.rows_with_recourse(context.model.variables)
    other[list(constraint.rows.nonlinear)] = True
    rows = AffineInequalities.of(constraint.only_rows(np.flatnonzero(~other)), context)
    inside = rectangle_rows(rows)
    other[~other] = ~inside & (rows.term_counts > 0)
    return any_by(rows.entry, inside, len(constraint)) & ~any_by(constraint.owner, other, len(constraint))


def rectangles_of(rows: AffineInequalities) -> list[Rectangle]:
    return [Rectangle.of(rows.take(np.flatnonzero(rows.entry == entry))) for entry in np.unique(rows.entry)]


def rectangle_reformulation(constraint: ChanceConstraint, context: Context) -> Reformulation:
    rows = AffineInequalities.of(constraint, context)
    rectangles = rectangles_of(rows.take(np.flatnonzero(rows.term_counts)))

    def write(builder: Builder) -> None:
        builder.at_most_zero(rows.certain[rows.term_counts == 0])
        for rectangle in rectangles:
            ids = rectangle.write_limits(builder)
            start = np.full(len(ids), -special.ndtri(rectangle.risk / len(ids)))
            builder.smoothly(SmoothRow(ids, _Aim(rectangle), start))

    def holds(point: Floats) -> Bools:
        return np.array([own.excess(own.limits_at(point))[0] <= 0 for own in rectangles])

    def derive(entry: int) -> Derivation:
        own = rectangles[entry]
        reason = (
            "Divided by its standard deviation, row i says that a standard normal number Z_i stays under a limit c_i. "
            "The Z_i are correlated, so their joint probability is found by numerical integration. It is log-concave "
            "in the limits (Prekopa), so the feasible set is convex."
        )
        limits = (Fact(f"c_{i + 1}", own.rooms.leaf(i), f"the limit of row {i + 1}") for i in range(len(own.rooms))[:4])
        return Derivation(reason, "P(Z_i <= c_i for all i) >= 1 - risk", tuple(limits))

    summary = "the joint probability of the correlated normal rows, by integration"
    guarantee = Guarantee.of("exact", constraint, is_local=True, condition=holds)
    return Reformulation(constraint, context, "exact", guarantee, summary, write, derive)
