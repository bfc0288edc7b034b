"""The interface of a quantile function."""

from abc import ABC, abstractmethod

from ccdsl.arrays import Floats
from ccdsl.model import Linear
from ccdsl.reformulations.derivation import Fact


class Quantiles(ABC):
    """The quantiles of the random part `a . xi` of one inequality."""

    computed_by: str  # for the summary, such as "in closed form"
    exact = True  # `upper_bound` is proved to be at least the true quantile

    @abstractmethod
    def upper_bound(self, coefficients: Floats, risks: Floats) -> Floats:
        """For each risk, the least q with P(a . xi > q) <= risk, with any numerical error on the safe side."""


class SmoothQuantiles(Quantiles):
    """Quantiles that a cone can be fitted to."""

    is_discrete = False

    def quantile(self, coefficients: Floats, risks: Floats) -> Floats:
        """The best estimate, which may err on either side."""
        return self.upper_bound(coefficients, risks)

    def facts(self, coefficients: Linear) -> tuple[Fact, ...]:
        """The parameters of the distribution of `a . xi`, for a derivation."""
        return ()

    @abstractmethod
    def gradient(self, coefficients: Floats, risk: float) -> Floats:
        """The gradient of the quantile in the coefficients, which is E[xi | a . xi = quantile]."""


def project_onto_quantile(estimate: Floats, coefficients: Floats, scales: Floats, quantile: float) -> Floats:
    """The outcome nearest to an estimated gradient, in units of `scales`, at which `a . xi` equals the quantile."""
    direction = scales**2 * coefficients
    length = direction @ coefficients
    return estimate + direction * ((quantile - estimate @ coefficients) / length) if length > 0 else estimate
