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

from ccdsl.arrays import Bools, Floats
from ccdsl.model import ChanceConstraint, Linear
from ccdsl.model.distributions import score_quantile
from ccdsl.program import Builder, SmoothConstraint
from ccdsl.reformulations.base import Context, Guarantee, Reformulation
from ccdsl.reformulations.derivation import Derivation, Fact
from ccdsl.reformulations.individual.inequalities import AffineInequalities
from ccdsl.reformulations.joint.copula_rectangle import CopulaRectangle
from ccdsl.reformulations.joint.margin import Margin
from ccdsl.reformulations.joint.normal_to_log_concave import SmoothExcess

_WINDOW = np.arange(-1, 3)  # the atoms that a threshold may take, from the one that it last reached
_FAR = 30.0  # a greater bound on a threshold would only spoil the scaling


def _interpolated_excess(rectangle: CopulaRectangle, thresholds: Floats) -> tuple[float, Floats]:
    limits, slopes = np.array(list(map(Margin.interpolated, rectangle.margins, thresholds))).T
    excess, gradient = rectangle.excess(limits)
    return excess, gradient * slopes


def _equal_thresholds(rectangle: CopulaRectangle) -> Floats:
    """Those of an equal risk allocation."""
    share = np.array(rectangle.risk / len(rectangle.margins))
    return np.array(
        [np.interp(-score_quantile(one.df, share), one.limits, one.thresholds) for one in rectangle.margins]
    )


def _write(builder: Builder, rectangle: CopulaRectangle, near: Floats | None) -> None:
    least, greatest = rectangle.least_thresholds, rectangle.greatest_thresholds
    ids = builder.variable_ids(len(least), least, np.where(greatest < _FAR, greatest, np.inf))
    start = _equal_thresholds(rectangle) if near is None else np.maximum(rectangle.thresholds_at(near), least)
    builder.smoothly(SmoothConstraint(ids, SmoothExcess(partial(_interpolated_excess, rectangle)), start))
    required = [Linear.variables(ids[[number]]) for number in range(len(ids))]
    for number, margin in enumerate(rectangle.margins):
        if near is not None and margin.is_stepped:
            steps = np.unique(np.clip(margin.step_at(start[number]) + _WINDOW, 0, len(margin.thresholds) - 1))
            chosen = Linear.variables(builder.binaries(len(steps)))
            atom = (chosen * margin.thresholds[steps]).total()
            builder.equal_to_zero(chosen.total() - 1.0)
            builder.at_most_zero(required[number] - atom)
            required[number] = atom
    rectangle.write_inequalities(builder, Linear.stack(required))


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
    constraint: ChanceConstraint, context: Context, rectangles: Sequence[CopulaRectangle], near: Floats | None = None
) -> Reformulation:
    """Without `near`, the jumps at atoms are bridged. With it, each threshold is one of the atoms near that point."""
    inequalities = AffineInequalities.of(constraint, context)

    def write(builder: Builder) -> None:
        builder.at_most_zero(inequalities.certain[inequalities.term_counts == 0])
        for rectangle in rectangles:
            _write(builder, rectangle, near)

    def holds(point: Floats) -> Bools:
        return np.array([rectangle.holds(point) for rectangle in rectangles])

    summary = "the joint probability of the inequalities under their copula, by integration"
    guarantee = Guarantee.of("exact", constraint, is_local=True, condition=holds)
    return Reformulation(constraint, context, "exact", guarantee, summary, write, lambda k: _derivation(rectangles[k]))
