"""The Euclidean norm. The 1-norm and the infinity-norm are written with `abs` and `max`."""

import math
from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any

import numpy as np

from ccdsl.arrays import Floats, Ints
from ccdsl.model.operators import atoms, series
from ccdsl.model.operators.arithmetic import power
from ccdsl.model.operators.atoms import UNKNOWN, Atom, Operand
from ccdsl.model.operators.base import Operator, Rescaling, register
from ccdsl.model.operators.intervals import Interval, IntervalGraph, absolute
from ccdsl.model.operators.series import Series


@register
class Norm(Operator):
    """Not marked commutative, since an argument that is repeated counts twice."""

    name, arity, curvature, codomain = "norm", None, 1, (0.0, math.inf)

    def value(self, *arguments: Any) -> Any:
        return reduce(np.hypot, arguments, 0.0)

    def slopes(self, value: Any, *arguments: Any) -> Sequence[Any]:
        """Zero at the origin, which is a subgradient."""
        length = np.where(value > 0, value, 1.0)
        return [argument / length for argument in arguments]

    def value_by_group(self, arguments: Floats, starts: Ints) -> Floats:
        return np.hypot.reduceat(np.abs(arguments), starts)

    def image(self, *arguments: Interval) -> Interval:
        return reduce(np.hypot, map(absolute, arguments))

    def enclose(self, graph: IntervalGraph, nodes: Sequence[int], arguments: Sequence[object] = ()) -> int:
        squares = [power(2.0).enclose(graph, [node]) for node in nodes]
        return power(0.5).enclose(graph, [graph.total(squares, [1.0] * len(squares))])

    def atom(self, *operands: Operand) -> Atom:
        sizes = [size for operand in operands if (size := operand.magnitude) is not None]
        return atoms.norm(sizes) if len(sizes) == len(operands) else UNKNOWN

    def series(self, *arguments: Series) -> Series:
        return series.norm(arguments)

    def scip_form(self, scip: Any, *arguments: Any) -> Any:
        return scip.library.sqrt(scip.library.quicksum(scip.unexpanded(argument) ** 2 for argument in arguments))

    def error_size(self, value: Any, arguments: Sequence[Any], sizes: Sequence[Any]) -> Any:
        return self.value(*sizes)

    def argument_sizes(self, size: float, count: int, first: float | None) -> dict[int, float]:
        return dict.fromkeys(range(count), size)

    def rescaling(self, sizes: Sequence[float], nonzero: Sequence[float], near: Callable[[], float]) -> Rescaling:
        common = max(nonzero, default=1.0)
        return Rescaling(common, [size / common for size in sizes])
