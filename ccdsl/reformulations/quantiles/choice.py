"""The best way to a row's fractiles, and whether the set that they bound is convex."""

from ccdsl.arrays import Bools
from ccdsl.model.distributions import Beta, Distribution, Laplace, Logistic, Normal, Triangular, Truncated, Uniform
from ccdsl.reformulations.individual.elliptical_to_soc import elliptical_rows
from ccdsl.reformulations.individual.inequalities import AffineInequalities
from ccdsl.reformulations.quantiles.base import EllipticalQuantiles, Quantiles
from ccdsl.reformulations.quantiles.convolution import ConvolvedQuantiles, convolvable_rows
from ccdsl.reformulations.quantiles.mixture import (
    MOST_COMBINATIONS,
    MixtureQuantiles,
    combination_count,
    mixture_blocks,
)
from ccdsl.reformulations.quantiles.sampled import DrawnQuantiles


def _of_row(row: AffineInequalities) -> Quantiles:
    if elliptical_rows(row)[0]:
        return EllipticalQuantiles(row)
    if (blocks := mixture_blocks(row)) and combination_count(blocks) <= MOST_COMBINATIONS:
        return MixtureQuantiles.of(blocks)
    return ConvolvedQuantiles(row) if convolvable_rows(row)[0] else DrawnQuantiles(row)


def quantiles_of(rows: AffineInequalities) -> list[Quantiles]:
    return [_of_row(row) for row in rows.one_by_one()]


def _log_concave(distribution: Distribution) -> Bools | bool:
    if isinstance(distribution, Truncated):
        return _log_concave(distribution.base)
    if isinstance(distribution, Beta):
        return (distribution.a >= 1) & (distribution.b >= 1)
    return isinstance(distribution, Normal | Uniform | Laplace | Logistic | Triangular)


def convex_rows(rows: AffineInequalities) -> Bools:
    """The rows whose fractile is provably convex in the loadings, at the entry's risk and at any less.

    That holds from a level of one half for elliptical laws (Kataoka, 1963) and for symmetric log-concave ones (Lagoa,
    Li and Sznaier, 2005).
    """
    shaped = rows.per_slot(lambda distribution: _log_concave(distribution) & distribution.symmetric()) == 1
    return (elliptical_rows(rows) | ~rows.any(~(shaped | rows.normal))) & (rows.risk <= 0.5)
