"""The interface of a quantile function, and its closed form for elliptical distributions."""

from abc import ABC, abstractmethod

from ccdsl.arrays import Floats
from ccdsl.model import Linear
from ccdsl.reformulations.derivation import Fact
from ccdsl.reformulations.individual.elliptical_to_soc import EllipticalForm, standard_quantile
from ccdsl.reformulations.individual.inequalities import AffineInequalities


class Quantiles(ABC):
    """The quantiles of the random part `a . xi` of one inequality."""

    computed_by: str  # for the summary, such as "in closed form"
    exact = True  # `upper_bound` is proved to be at least the true quantile
    is_discrete = False

    @abstractmethod
    def quantile(self, coefficients: Floats, risks: Floats) -> Floats:
        """For each risk, the least q with P(a . xi > q) <= risk."""

    def upper_bound(self, coefficients: Floats, risks: Floats) -> Floats:
        """As `quantile`, with any numerical error on the safe side."""
        return self.quantile(coefficients, risks)

    def facts(self, coefficients: Linear) -> tuple[Fact, ...]:
        """The parameters of the distribution of `a . xi`, for a derivation."""
        return ()

    @abstractmethod
    def gradient(self, coefficients: Floats, risk: float) -> Floats:
        """The gradient of the quantile in the coefficients, which is E[xi | a . xi = quantile]."""


class EllipticalQuantiles(Quantiles):
    computed_by = "in closed form"

    def __init__(self, inequality: AffineInequalities) -> None:
        form = EllipticalForm(inequality)
        self.centres, self.covariance, self.df = form.centres, form.covariance, float(form.df[0])

    def quantile(self, coefficients: Floats, risks: Floats) -> Floats:
        return self.centres @ coefficients + standard_quantile(self.df, risks) * self.covariance.norms(coefficients)[0]

    def gradient(self, coefficients: Floats, risk: float) -> Floats:
        scale = self.covariance.norms(coefficients)[0] or 1.0
        return self.centres + standard_quantile(self.df, risk) * self.covariance.covariances(coefficients) / scale


def project_onto_quantile(estimate: Floats, coefficients: Floats, scales: Floats, quantile: float) -> Floats:
    """The outcome nearest to an estimated gradient, in units of `scales`, at which `a . xi` equals the quantile."""
    direction = scales**2 * coefficients
    length = direction @ coefficients
    return estimate + direction * ((quantile - estimate @ coefficients) / length) if length > 0 else estimate
