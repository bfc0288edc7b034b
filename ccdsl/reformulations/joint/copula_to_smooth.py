"""Dependent inequalities that each hold one entry of a copula, held to their joint probability.

Source: P(a_i(x) * xi_i + b_i(x) <= 0 for all i) >= 1 - risk, where xi_i = F_i^-1(T(Z_i)) for normal or t scores Z_i.
Target: a threshold u_i with a_i(x) * u_i + b_i(x) <= 0, and the smooth constraint
    ln P(Z_i <= T^-1(F_i(u_i)) for all i) >= ln(1 - risk). Binary variables choose a threshold among atoms.
Assumptions: each a_i keeps one sign, and at most 48 scores depend on one another. The probability is integrated
    numerically, and its error is charged to the risk.
Guarantee: exact at a point where the integral holds. It need not be convex: only `bounds` proves an optimum global.
Reference: none; each F_i is monotone.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

import numpy as np

from ccdsl.arrays import Bools, Floats, Ints, max_by, sum_by
from ccdsl.model import ChanceConstraint, Linear
from ccdsl.model.distributions import score_cdf, score_quantile
from ccdsl.program import Builder, SmoothConstraint
from ccdsl.reformulations.base import Context, Guarantee, Reformulation
from ccdsl.reformulations.derivation import Derivation, Fact
from ccdsl.reformulations.individual.inequalities import AffineInequalities
from ccdsl.reformulations.joint.copula_rectangle import CopulaRectangle
from ccdsl.reformulations.joint.margin import Margin
from ccdsl.reformulations.joint.normal_to_log_concave import HEADROOM, SmoothExcess

_NEAR_ATOMS = np.arange(-2, 4)  # that a threshold may take, from the one that it last reached
_NEAR_VALUES = np.linspace(-0.6, 0.6, 13)  # from a threshold
_CLEARANCE = 1e-5  # more than a solver's tolerance on a nonlinear constraint
_FAR = 30.0  # a greater bound on a threshold would only spoil the scaling


def _interpolated_excess(rectangle: CopulaRectangle, values: Floats) -> tuple[float, Floats]:
    """Each direction has a value: the threshold of its only margin, or else the limit that its margins share."""
    direction = rectangle.direction_of
    limits, slopes = np.array(list(map(Margin.interpolated, rectangle.margins, values[direction]))).T
    is_shared = np.bincount(direction)[direction] > 1
    excess, gradient = rectangle.excess(np.where(is_shared, values[direction], limits))
    return excess, sum_by(direction, gradient * np.where(is_shared, 1.0, slopes), len(values))


def _limit_over_threshold(margin: Margin, values: Floats) -> tuple[float, Floats]:
    allowed, slope = margin.interpolated(values[1])
    return values[0] - allowed, np.array([1.0, -slope])


def _write_excess(builder: Builder, rectangle: CopulaRectangle, thresholds: Ints, start: Floats) -> None:
    """Margins that share a direction get a variable for its limit, because their minimum would have a kink."""
    first = np.unique(rectangle.direction_of, return_index=True)[1]
    ids, values = thresholds[first], start[first]
    for direction in np.flatnonzero(np.bincount(rectangle.direction_of) > 1).tolist():
        members = np.flatnonzero(rectangle.direction_of == direction).tolist()
        ids[direction] = builder.variable_ids(1)[0]
        values[direction] = min(rectangle.margins[number].interpolated(start[number])[0] for number in members)
        for number in members:
            pair, at = np.array([ids[direction], thresholds[number]]), np.array([values[direction], start[number]])
            builder.smoothly(SmoothConstraint(pair, partial(_limit_over_threshold, rectangle.margins[number]), at))
    builder.smoothly(SmoothConstraint(ids, SmoothExcess(partial(_interpolated_excess, rectangle)), values))


def _equal_thresholds(rectangle: CopulaRectangle) -> Floats:
    """Those of an equal risk allocation."""
    share = np.array(rectangle.risk / len(rectangle.margins))
    return np.array(
        [np.interp(-score_quantile(one.df, share), one.limits, one.thresholds) for one in rectangle.margins]
    )


def _write_thresholds(builder: Builder, rectangle: CopulaRectangle, near: Floats | None) -> None:
    """Thresholds that move freely, across the jumps. Given a point, those that have atoms stay as they are there."""
    least, greatest = rectangle.least_thresholds.copy(), rectangle.greatest_thresholds
    start = _equal_thresholds(rectangle) if near is None else np.maximum(rectangle.thresholds_at(near), least)
    greatest = np.where(greatest < _FAR, greatest, np.inf)
    for number, margin in enumerate(rectangle.margins):
        if near is not None and margin.is_stepped:
            least[number] = greatest[number] = start[number] = margin.thresholds[margin.step_at(start[number])]
    ids = builder.variable_ids(len(least), least, greatest)
    _write_excess(builder, rectangle, ids, start)
    rectangle.write_inequalities(builder, Linear.variables(ids), _CLEARANCE)


def _excess_of_risks(rectangle: CopulaRectangle, fractions: Floats) -> tuple[float, Floats]:
    """As a function of the directions' risks, which are fractions of the entry's. It is nearly linear in them."""
    risks = np.outer(np.clip(fractions[rectangle.direction_of], 1e-7, 1.0), [1.0, 1 - 1e-6]) * rectangle.risk
    limits, further = -np.array(
        [score_quantile(one.df, pair) for one, pair in zip(rectangle.margins, risks, strict=True)]
    ).T
    excess, gradient = rectangle.excess(limits)
    slopes = (further - limits) / np.diff(risks)[:, 0] * rectangle.risk
    return float(np.expm1(excess)) + HEADROOM, sum_by(
        rectangle.direction_of, np.exp(excess) * gradient * slopes, len(fractions)
    )


def _write_choices(builder: Builder, rectangle: CopulaRectangle, near: Floats) -> None:
    """Each threshold is one of the atoms near the point, or if there are none, between some values near it."""
    starts = np.maximum(rectangle.thresholds_at(near), rectangle.least_thresholds)
    thresholds, risks, start_risks = [], [], []
    for margin, start in zip(rectangle.margins, starts, strict=True):
        if margin.is_stepped:
            # An atom that takes the whole risk leaves none for the error of integration.
            first = int(score_cdf(margin.df, -margin.limits[0]) > (1 - 2 * HEADROOM) * rectangle.risk)
            steps = np.unique(np.clip(margin.step_at(start) + _NEAR_ATOMS, first, len(margin.thresholds) - 1))
            weights = Linear.variables(builder.binaries(len(steps)))
        else:
            steps = np.unique([margin.step_at(start + offset) for offset in _NEAR_VALUES])
            weights = builder.variables(len(steps), 0.0, 1.0)
        builder.equal_to_zero(weights.total() - 1.0)
        thresholds.append((weights * margin.thresholds[steps]).total())
        risks.append((weights * (score_cdf(margin.df, -margin.limits[steps]) / rectangle.risk)).total())
        start_risks.append(score_cdf(margin.df, -np.array(margin.interpolated(start)[0])) / rectangle.risk)
    direction = rectangle.direction_of
    ids = builder.variable_ids(int(direction.max()) + 1, 0.0, 1.0 + 1e-9)
    builder.at_most_zero(Linear.stack(risks) - Linear.variables(ids[direction]))
    at_start = max_by(direction, np.array(start_risks), len(ids))
    builder.smoothly(SmoothConstraint(ids, partial(_excess_of_risks, rectangle), at_start))
    rectangle.write_inequalities(builder, Linear.stack(thresholds), _CLEARANCE)


def _derivation(rectangle: CopulaRectangle) -> Derivation:
    degrees = sorted({margin.df for margin in rectangle.margins} - {np.inf})
    kind = "Student t" if degrees else "standard normal"
    reason = (
        "Inequality i holds when its random variable stays on one side of a threshold u_i, which has the probability "
        f"p_i under its marginal distribution. The copula makes that variable a monotone function of a {kind} score "
        "Z_i, with distribution function T, so this is the event Z_i <= T^-1(p_i). The Z_i are dependent, and their "
        "joint probability is found by numerical integration. The feasible set need not be convex, so the optimum is "
        "local until a bound proves it."
    )
    facts = [Fact("df", df, "the degrees of freedom of T") for df in degrees]
    for row in np.flatnonzero(rectangle.scales.is_constant())[:4].tolist():
        margin = rectangle.margins[rectangle.margin_of[row]]
        value = (
            rectangle.slacks[row : row + 1] * (margin.unit / rectangle.scales.offset[row]) + margin.origin
        ) * margin.sign
        side = "at most" if margin.sign > 0 else "at least"
        meaning = f"the {margin.marginal.name} variable of inequality {row + 1} must be {side} this"
        facts.append(Fact(f"u_{row + 1}", value.leaf(0), meaning))
    return Derivation(reason, "P(Z_i <= T^-1(p_i) for all i) >= 1 - risk", tuple(facts))


def copula_reformulation(
    constraint: ChanceConstraint,
    context: Context,
    rectangles: Sequence[CopulaRectangle],
    near: Floats | None = None,
    chooses: bool = False,
) -> Reformulation:
    """Without `near`, the jumps at atoms are bridged. With it, it `chooses` atoms near that point, or keeps them."""
    inequalities = AffineInequalities.of(constraint, context)

    def write(builder: Builder) -> None:
        builder.at_most_zero(inequalities.certain[inequalities.term_counts == 0])
        for rectangle in rectangles:
            if near is not None and chooses:
                _write_choices(builder, rectangle, near)
            else:
                _write_thresholds(builder, rectangle, near)

    def holds(point: Floats) -> Bools:
        return np.array([rectangle.holds(point) for rectangle in rectangles])

    summary = "the joint probability of the inequalities under their copula, by integration"
    guarantee = Guarantee.of("exact", constraint, is_local=True, condition=holds)
    return Reformulation(constraint, context, "exact", guarantee, summary, write, lambda k: _derivation(rectangles[k]))
