"""Chooses how to compute the quantiles of an inequality, and decides whether they are convex."""

from ccdsl.arrays import Bools
from ccdsl.reformulations.individual.elliptical_to_soc import is_elliptical
from ccdsl.reformulations.individual.inequalities import AffineInequalities
from ccdsl.reformulations.quantiles.base import EllipticalQuantiles, Quantiles
from ccdsl.reformulations.quantiles.convolution import ConvolvedQuantiles, is_convolvable
from ccdsl.reformulations.quantiles.mixture import MixtureQuantiles, is_small, mixture_blocks
from ccdsl.reformulations.quantiles.sampled import SampledQuantiles


def _best_quantiles(inequality: AffineInequalities) -> Quantiles:
    if is_elliptical(inequality)[0]:
        return EllipticalQuantiles(inequality)
    if (blocks := mixture_blocks(inequality)) and is_small(blocks):
        return MixtureQuantiles.of(blocks)
    return ConvolvedQuantiles(inequality) if is_convolvable(inequality)[0] else SampledQuantiles(inequality)


def quantiles_of(inequalities: AffineInequalities) -> list[Quantiles]:
    return [_best_quantiles(inequality) for inequality in inequalities.one_by_one()]


def has_convex_quantile(inequalities: AffineInequalities) -> Bools:
    """Per inequality: whether its quantile is proved convex in the coefficients, at its risk and at any smaller.

    That holds from a level of one half for elliptical distributions (Kataoka, 1963) and for symmetric log-concave ones
    (Lagoa, Li and Sznaier, 2005).
    """
    suitable = inequalities.satisfies(lambda distribution: distribution.log_concave() & distribution.symmetric())
    log_concave = inequalities.all(suitable | inequalities.normal)
    return (is_elliptical(inequalities) | log_concave) & (inequalities.risk <= 0.5)
