"""Arithmetic on risks that stays accurate at both ends: a level of 1e-9 is as delicate as a risk of 1e-9."""

from dataclasses import dataclass

import numpy as np

from ccdsl.arrays import Bools, Floats


def rarer(risks: Floats) -> Floats:
    """The lesser of each risk and its level, which a tolerance must be relative to."""
    return np.minimum(risks, 1 - risks)


def lessened(risks: Floats, part: float) -> Floats:
    return risks - part * rarer(risks)


@dataclass(frozen=True, eq=False)
class RiskScale:
    """Where to space and blend the parts of an allowed risk: as they are, or as `-ln(1 - risk)` at a low level."""

    allowed: Floats

    @property
    def _logarithmic(self) -> Bools:
        return (self.allowed > 0.5) & (self.allowed < 1)

    def loads(self, risks: Floats) -> Floats:
        with np.errstate(divide="ignore"):
            return np.where(self._logarithmic, -np.log1p(-risks), risks)

    def risks(self, loads: Floats) -> Floats:
        return np.where(self._logarithmic, -np.expm1(-loads), loads)
