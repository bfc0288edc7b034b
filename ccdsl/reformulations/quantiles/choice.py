"""Chooses how to compute an inequality's quantiles, from a closed form to samples, and says if they are convex."""

import numpy as np

from ccdsl.arrays import Bools, Floats
from ccdsl.reformulations.individual.elliptical_to_soc import EllipticalForm, standard_quantile
from ccdsl.reformulations.individual.inequalities import AffineInequalities
from ccdsl.reformulations.quantiles.base import Quantiles
from ccdsl.reformulations.quantiles.convolution import ConvolvedQuantiles, is_convolvable
from ccdsl.reformulations.quantiles.mixture import MixtureQuantiles, is_small, mixture_blocks
from ccdsl.reformulations.sampled.scenario_sets import require_samplable, search_samples

_SAMPLED_VALUES = 4_000_000  # samples times random variables: 32 MB


class EllipticalQuantiles(Quantiles):
    computed_by = "in closed form"

    def __init__(self, inequality: AffineInequalities) -> None:
        form = EllipticalForm(inequality)
        self.centres, self.covariance, self.df = form.centres, form.covariance, float(form.df[0])

    def upper_bound(self, coefficients: Floats, risks: Floats) -> Floats:
        return self.centres @ coefficients + standard_quantile(self.df, risks) * self.covariance.norms(coefficients)[0]


class SampledQuantiles(Quantiles):
    """Estimated from samples or observations."""

    exact = False

    def __init__(self, inequality: AffineInequalities) -> None:
        require_samplable(inequality.context, inequality.random)
        width = len(inequality.context.model.randomness.closure(inequality.random))
        count = int(np.clip(_SAMPLED_VALUES // width, 5_000, 200_000))
        samples = search_samples(inequality.context, inequality.random, count, "fractiles")
        self.values = samples.columns(inequality.random)
        self.computed_by = f"from {len(self.values):,} samples"

    def upper_bound(self, coefficients: Floats, risks: Floats) -> Floats:
        """Three standard errors to the safe side, so that the out-of-sample check can reach a verdict."""
        margin = 3 * np.sqrt(risks * (1 - risks) / len(self.values))
        return np.quantile(self.values @ coefficients, 1 - np.maximum(risks - margin, risks / 4), method="higher")


def best_quantiles(inequality: AffineInequalities) -> Quantiles:
    if inequality.is_elliptical[0]:
        return EllipticalQuantiles(inequality)
    if (blocks := mixture_blocks(inequality)) and is_small(blocks):
        return MixtureQuantiles.of(blocks)
    return ConvolvedQuantiles(inequality) if is_convolvable(inequality)[0] else SampledQuantiles(inequality)


def has_convex_quantile(inequalities: AffineInequalities) -> Bools:
    """Per inequality: whether its quantile is proved convex in the coefficients, at its risk and at any smaller.

    That holds from a level of one half for elliptical distributions (Kataoka, 1963) and for symmetric log-concave ones
    (Lagoa, Li and Sznaier, 2005).
    """
    suitable = inequalities.satisfies(lambda distribution: distribution.log_concave() & distribution.symmetric())
    log_concave = inequalities.all(suitable | inequalities.normal)
    return (inequalities.is_elliptical | log_concave) & (inequalities.risk <= 0.5)
