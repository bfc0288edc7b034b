"""What can be asked of the law of a linear form, and the closed forms."""

from abc import ABC, abstractmethod

import numpy as np

from ccdsl import special
from ccdsl.arrays import Floats
from ccdsl.model import Linear
from ccdsl.reformulations.derivation import Fact
from ccdsl.reformulations.individual.elliptical_to_soc import EllipticalForm
from ccdsl.reformulations.individual.inequalities import AffineInequalities


class Quantiles(ABC):
    way: str  # "in closed form"
    exact = True  # `ceiling` is never under the true fractile

    @abstractmethod
    def quantile(self, loadings: Floats, risks: Floats) -> Floats:
        """For each risk, the least q with P(a . xi > q) <= risk."""

    def ceiling(self, loadings: Floats, risks: Floats) -> Floats:
        return self.quantile(loadings, risks)

    def facts(self, loading: Linear) -> tuple[Fact, ...]:
        """What the law of the form is made of."""
        return ()

    @abstractmethod
    def critical(self, loadings: Floats, risk: float) -> Floats:
        """E[xi | a . xi is at its fractile], which is the gradient of the fractile in the loadings."""


class EllipticalQuantiles(Quantiles):
    way = "in closed form"

    def __init__(self, row: AffineInequalities) -> None:
        form = EllipticalForm(row)
        self.centres, self.spread, self.df = form.centres, form.spread, float(form.df[0])

    def _factor(self, risks: Floats | float) -> Floats:
        return -special.ndtri(risks) if self.df == np.inf else -special.stdtrit(self.df, risks)

    def quantile(self, loadings: Floats, risks: Floats) -> Floats:
        return self.centres @ loadings + self._factor(risks) * self.spread.norms(loadings)[0]

    def critical(self, loadings: Floats, risk: float) -> Floats:
        width = self.spread.norms(loadings)[0]
        return self.centres + self._factor(risk) * self.spread.covariances(loadings) / (width or 1.0)


def through_quantile(estimate: Floats, loadings: Floats, widths: Floats, quantile: float) -> Floats:
    """The outcome nearest to an estimate of the critical one at which `a . xi` is just the fractile."""
    direction = widths**2 * loadings
    length = direction @ loadings
    return estimate + direction * ((quantile - estimate @ loadings) / length) if length > 0 else estimate
