"""A number that was computed without sampling, with a bound on its error, and the limit on the work for one."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import NamedTuple

from ccdsl.budget import Budget
from ccdsl.verify.findings import Figure
from ccdsl.verify.statistics.summaries import NO_VALUE
from ccdsl.verify.tolerances import ROUNDING

CLOSED_FORM, ENUMERATION, INTEGRATION, WORST_CASE, BOUND = range(5)  # a result is named after the last that it used
METHODS = ("closed form", "enumeration", "numerical integration", "worst case", "bound on the worst case")
_WORTH_THE_CLOCK = 50_000  # evaluations; sampling would be no quicker than a smaller step


class Exact(NamedTuple):
    """The value is NaN if what it stands for does not exist."""

    value: float
    error: float = 0.0
    method: int = CLOSED_FORM

    def times(self, other: Exact) -> Exact:
        error = abs(self.value) * other.error + (abs(other.value) + other.error) * self.error
        return Exact(self.value * other.value, error, max(self.method, other.method))

    def figure(self) -> Figure:
        value, error = float(self.value), float(self.error)
        if not math.isfinite(value + error):
            return NO_VALUE
        return Figure(value, value - error, value + error, METHODS[self.method])


def total(terms: Iterable[tuple[float, Exact]]) -> Exact:
    """A weighted sum. What cancellation loses to rounding counts as error."""
    value, size, error, method = 0.0, 0.0, 0.0, CLOSED_FORM
    for weight, term in terms:
        value, size = value + weight * term.value, size + abs(weight * term.value)
        error, method = error + abs(weight) * term.error, max(method, term.method)
    return Exact(value, error + ROUNDING * (size - abs(value)), method)


class NotExact(Exception):
    """There is no way to the value without sampling, or none within the allowed effort."""


class Effort:
    """How many more evaluations may be spent. It is a count, so that results do not depend on the machine."""

    def __init__(self, evaluations: float, budget: Budget, within: Effort | None = None) -> None:
        self._left, self._budget, self._within = evaluations, budget, within

    def part(self, evaluations: float) -> Effort:
        return Effort(evaluations, self._budget, self)

    def apart(self, evaluations: float) -> Effort:
        """For work that is always worth doing, however much else has been."""
        return Effort(evaluations, self._budget)

    def spend(self, evaluations: float) -> None:
        self._left -= evaluations
        if self._within is not None:
            self._within.spend(evaluations)
        if self._left < 0 or (evaluations > _WORTH_THE_CLOCK and not self._budget.has_time()):
            raise NotExact
