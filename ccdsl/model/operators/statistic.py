"""A statistic as a node, while a model is being read. A variable takes its place before any other pass sees it."""

import math
from dataclasses import dataclass
from typing import Any

from ccdsl.model.operators.base import FAMILIES, Operator

_FAMILY = "statistic"
_RANGES = {"variance": (0.0, math.inf), "stdev": (0.0, math.inf), "probability": (0.0, 1.0)}


@dataclass(frozen=True)
class StatisticOperator(Operator):
    """`details` is its kind, and then whatever else tells it from another statistic of the same arguments."""

    details: str
    arity = None

    @property
    def name(self) -> str:  # type: ignore[override]
        return f"{_FAMILY}: {self.details}"

    @property
    def codomain(self) -> tuple[float, float]:  # type: ignore[override]
        return _RANGES.get(self.details.split()[0], (-math.inf, math.inf))

    def value(self, *arguments: Any) -> Any:
        """No outcome alone decides it."""
        return arguments[0] * math.nan


FAMILIES[_FAMILY] = StatisticOperator
