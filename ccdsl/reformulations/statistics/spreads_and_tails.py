"""The variance, the standard deviation, the quantile and the CVaR, by their formulas where they have them."""

from __future__ import annotations

import numpy as np

from ccdsl.model import Expr, Power, Randomness, Statistic
from ccdsl.model.expressions import evaluate, randoms_in, variable
from ccdsl.reformulations.derivation import Derivation, Fact
from ccdsl.reformulations.statistics.linear_parts import LinearParts, LocationScale
from ccdsl.reformulations.statistics.loss_function import tail_mean
from ccdsl.reformulations.statistics.means import BY_MOMENTS, mean_of
from ccdsl.reformulations.statistics.on_outcomes import on_outcomes
from ccdsl.reformulations.statistics.quadrature import Space
from ccdsl.reformulations.statistics.terms import Term, applied, difference, node_of, norm, product, total
from ccdsl.reformulations.statistics.writer import FormWriter, Step

_BY_COVARIANCE = Step(
    "covariance",
    Derivation(
        "It is linear in the random variables, with coefficients a, so its standard deviation is a norm, whatever the "
        "distribution. F is a square root of their covariance.",
        "stdev = sqrt(sum_i (sum_j F_ij * a_j)^2)",
    ),
)
_BY_THRESHOLD = (
    "By Rockafellar and Uryasev's formula, the mean over the worst outcomes, of probability r in all, is the least "
    "value of this over a threshold t. The best t is the value at risk.",
    "t + E(max(g - t, 0)) / r",
)


def spread_of(writer: FormWriter, statistic: Statistic) -> Term:
    root, is_variance = statistic.argument.expression(0), statistic.kind == "variance"
    parts = LinearParts.of(root)
    if parts is not None and (deviations := writer.moments.deviations(parts)) is not None:
        writer.took(_BY_COVARIANCE)
        deviation = norm(deviations)
        return product(deviation, deviation) if is_variance else deviation
    mean, variance = writer.moments.mean(root), None
    space = Space.of(writer.randomness, randoms_in([root]))
    if mean is not None and (square := writer.moments.mean(root, root)) is not None:
        writer.took(BY_MOMENTS)
        variance = difference(square, product(mean, mean))
    elif space is not None and space.dimension and statistic.side == 1 and not writer.sampling.is_explicit:
        # The mean is the centre that gives the least mean square.
        centre = variable(writer.new(lambda point: _typical(writer, root, point)))
        variance = mean_of(writer, Power(node_of(difference(root, centre)), 2.0), 1)
    if variance is None:
        return on_outcomes(writer, statistic.kind, root, statistic.side)
    return variance if is_variance else Power(variable(writer.stand_in(variance, statistic.side, lower=0.0)), 0.5)


def location_scale_of(randomness: Randomness, statistic: Statistic) -> LocationScale | None:
    parts = LinearParts.of(statistic.argument.expression(0))
    return parts.location_scale(randomness) if parts else None


def _by_factors(writer: FormWriter, shape: LocationScale, upper: float, lower: float, noun: str) -> Term:
    """The statistic is `upper` times a positive scale, and `lower` times a negative one."""
    facts = (Fact("k", upper, f"the {noun} of xi"),)
    reason = f"It is a location m plus a scale s times one variable xi, so its {noun} moves and grows with them."
    writer.took(
        Step(
            "closed form",
            Derivation(reason + " For a sum of normal terms s is a norm." * shape.is_norm, "m + k * s", facts),
        )
    )
    low, high = writer.box.range_of(node_of(shape.scale))
    if low >= 0 or high <= 0:
        return total([(1.0, shape.offset), (upper if low >= 0 else lower, shape.scale)])
    pieces = product(upper, shape.scale), product(lower, shape.scale)
    return total([(1.0, shape.offset), (1.0, applied("max" if upper >= lower else "min", *pieces))])


def quantile_of(writer: FormWriter, statistic: Statistic) -> Term | None:
    """None if it has no formula, and so has become a chance constraint."""
    if (shape := location_scale_of(writer.randomness, statistic)) is None:
        return None
    risk, marginal = np.array([statistic.risk]), shape.marginal
    upper, lower = float(marginal.upper_quantile(risk)[0]), float(marginal.lower_quantile(risk)[0])
    return _by_factors(writer, shape, upper, lower, "quantile")


def cvar_of(writer: FormWriter, statistic: Statistic) -> Term:
    root, risk, side = statistic.argument.expression(0), statistic.risk, statistic.side
    if risk == 1:
        return mean_of(writer, root, side)
    shape = location_scale_of(writer.randomness, statistic)
    if shape is not None and np.isfinite(mean := float(shape.marginal.mean()[0])):
        upper, lower = (mean + sign * tail_mean(shape.marginal, risk, sign) / risk for sign in (1.0, -1.0))
        return _by_factors(writer, shape, upper, lower, "CVaR")
    space = Space.of(writer.randomness, randoms_in([root]))
    if space is None or not space.dimension or side != 1:
        return on_outcomes(writer, "cvar", root, side, risk)
    writer.took(Step("threshold", Derivation(*_BY_THRESHOLD, (Fact("r", risk, "the probability of the tail"),))))
    threshold = variable(writer.new(lambda point: _typical(writer, root, point)))
    excess = mean_of(writer, node_of(applied("max", difference(root, threshold), 0.0)), 1)
    return total([(1.0, threshold), (1 / risk, excess)])


def _typical(writer: FormWriter, root: Expr, point: np.ndarray) -> float:
    samples = writer.randomness.draw(randoms_in([root]), writer.context.rng("a typical value"), 101)
    return float(np.median(evaluate(root, point, samples)))
