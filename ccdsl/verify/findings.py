"""What the check finds."""

import math
from dataclasses import dataclass
from typing import Literal

Verdict = Literal["met", "violated", "undecided"]


@dataclass(frozen=True, slots=True)
class Estimate:
    """The probability that one chance constraint's event fails, and limits on it. NaN where nothing is known.

    Failure is what is kept, because 1 - 1e-18 is 1 in floating point.
    """

    failure: float
    least: float
    most: float
    checked_by: str  # "closed form", "1,000,000 fresh draws", ...
    samples: int = 0  # zero unless the limits are statistical

    @property
    def is_known(self) -> bool:
        return not math.isnan(self.failure)

    @property
    def stated_failure(self) -> float:
        """The figure to quote alone. That no failure was seen shows only the upper limit."""
        return self.most if self.failure == 0 else self.failure


UNKNOWN = Estimate(math.nan, 0.0, 1.0, "not checked")


@dataclass(frozen=True, slots=True)
class Finding:
    estimate: Estimate
    verdict: Verdict
    note: str = ""  # what would decide an `undecided`, or what a `met` rests on if nothing was checked


@dataclass(frozen=True, slots=True)
class Breach:
    """An ordinary constraint, a bound or an integrality that a point breaks."""

    name: str
    amount: float
