"""Arithmetic on risks that stays accurate at both ends: a level of 1e-9 is as delicate as a risk of 1e-9."""

from dataclasses import dataclass

import numpy as np

from ccdsl.arrays import Bools, Floats


def rarer(risks: Floats) -> Floats:
    """The smaller of each risk and its level: a tolerance must be relative to that."""
    return np.minimum(risks, 1 - risks)


def lessened(risks: Floats, margin: float) -> Floats:
    """The risks, reduced by a relative margin."""
    return risks - margin * rarer(risks)


@dataclass(frozen=True, eq=False)
class RiskScale:
    """A scale on which to interpolate risks: the risk itself, or `-ln(1 - risk)` if more than 1/2 is allowed."""

    allowed: Floats

    @property
    def _logarithmic(self) -> Bools:
        return (self.allowed > 0.5) & (self.allowed < 1)

    def scaled(self, risks: Floats) -> Floats:
        with np.errstate(divide="ignore"):
            return np.where(self._logarithmic, -np.log1p(-risks), risks)

    def risks(self, scaled: Floats) -> Floats:
        return np.where(self._logarithmic, -np.expm1(-scaled), scaled)
