"""The functions that a model can apply to variables and random variables, one class each."""

import math
from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any

import numpy as np

from ccdsl.arrays import Floats, Ints
from ccdsl.model.affine import ONE, Form, combine, minus
from ccdsl.model.operators import intervals, series
from ccdsl.model.operators.atoms import UNKNOWN, Atom, ConicConstraints, Operand, negated
from ccdsl.model.operators.base import (
    LARGEST_COEFFICIENT,
    OPERATORS,
    POSITIVE,
    TOLERANCE,
    Measured,
    Operator,
    Rescaling,
    T,
    register,
)
from ccdsl.model.operators.intervals import Interval, IntervalGraph
from ccdsl.model.operators.series import Series

_LARGEST_SHIFT = 200.0  # of an exponent, so that products of a few scaling factors stay finite


class _PiecewiseLinear(Operator):
    """The largest or smallest of some pieces, each an argument or its negative."""

    has_kinks = True

    def conic_form(self, cones: ConicConstraints, result: Form, arguments: Sequence[Form]) -> None:
        pieces = self.pieces(arguments, lambda form: combine([(-1.0, form)])) or ()
        cones.inequalities += [minus(piece, result) if self.curvature > 0 else minus(result, piece) for piece in pieces]

    def argument_sizes(self, size: float, count: int, first: float | None) -> dict[int, float]:
        return dict.fromkeys(range(count), size)

    def rescaling(self, sizes: Sequence[float], nonzero: Sequence[float], near: Callable[[], float]) -> Rescaling:
        # The smallest argument sets the unit: a distant cap in a `min` or `max` says nothing of the value.
        common = max(min(nonzero), max(nonzero) / LARGEST_COEFFICIENT) if nonzero else 1.0
        return Rescaling(common, [size / common for size in sizes])


@register
class AbsoluteValue(_PiecewiseLinear):
    name, curvature, codomain = "abs", 1, (0.0, math.inf)
    value = np.abs

    def slopes(self, value: Any, argument: Any) -> Sequence[Any]:
        return [np.sign(argument)]

    def pieces(self, arguments: Sequence[T], negated: Callable[[T], T]) -> Sequence[T]:
        return arguments[0], negated(arguments[0])

    def image(self, *arguments: Interval) -> Interval:
        return intervals.absolute(*arguments)

    def preimage(self, value: Interval, *arguments: Interval) -> Sequence[Interval]:
        value = intervals.nonnegative(value)
        return [intervals.hull(*(intervals.intersection(side, *arguments) for side in (value, -value[::-1])))]

    def atom(self, *operands: Operand) -> Atom:
        size = operands[0].magnitude
        return UNKNOWN if size is None else Atom("abs", True, False, [size], self.conic_form) if size.concave else size

    def series(self, *arguments: Series) -> Series:
        return series.absolute(*arguments)

    def scip_form(self, scip: Any, argument: Any) -> Any:
        return abs(argument)

    def error_size(self, value: Any, arguments: Sequence[Any], sizes: Sequence[Any]) -> Any:
        return sizes[0]

    def measure(self, *arguments: Measured) -> Measured:
        return abs(arguments[0][0]), arguments[0][1]


@register
class Exp(Operator):
    name, monotonicity, curvature, codomain = "exp", 1, 1, (0.0, math.inf)
    value = np.exp

    def slopes(self, value: Any, argument: Any) -> Sequence[Any]:
        return [value]

    def image(self, *arguments: Interval) -> Interval:
        return intervals.exponential(*arguments)

    def preimage(self, value: Interval, *arguments: Interval) -> Sequence[Interval]:
        return [intervals.logarithm(value)]

    def conic_form(self, cones: ConicConstraints, result: Form, arguments: Sequence[Form]) -> None:
        cones.exponential.append((arguments[0], ONE, result))

    def series(self, *arguments: Series) -> Series:
        return series.exponential(*arguments)

    def scip_form(self, scip: Any, argument: Any) -> Any:
        return scip.library.exp(argument)

    def error_size(self, value: Any, arguments: Sequence[Any], sizes: Sequence[Any]) -> Any:
        return value

    def measure(self, *arguments: Measured) -> Measured:
        value = math.exp(arguments[0][0])
        return value, value * max(arguments[0][1], 1.0)

    def rescaling(self, sizes: Sequence[float], nonzero: Sequence[float], near: Callable[[], float]) -> Rescaling:
        shift = float(np.clip(np.nan_to_num(near()), -_LARGEST_SHIFT, _LARGEST_SHIFT))
        return Rescaling(math.exp(shift), sizes, shift=shift)


@register
class Log(Operator):
    name, monotonicity, curvature = "log", 1, -1
    domain, outside_domain = POSITIVE, "the logarithm of zero or of a negative number"
    value = np.log

    def slopes(self, value: Any, argument: Any) -> Sequence[Any]:
        return [1 / argument]

    def image(self, *arguments: Interval) -> Interval:
        return intervals.logarithm(*arguments)

    def preimage(self, value: Interval, *arguments: Interval) -> Sequence[Interval]:
        return [intervals.exponential(value)]

    def conic_form(self, cones: ConicConstraints, result: Form, arguments: Sequence[Form]) -> None:
        cones.exponential.append((result, ONE, arguments[0]))

    def series(self, *arguments: Series) -> Series:
        return series.logarithm(*arguments)

    def scip_form(self, scip: Any, argument: Any) -> Any:
        return scip.library.log(argument)

    def error_size(self, value: Any, arguments: Sequence[Any], sizes: Sequence[Any]) -> Any:
        return np.abs(value) + 1

    def measure(self, *arguments: Measured) -> Measured:
        value = math.log(arguments[0][0])
        return value, abs(value) + 1

    def argument_sizes(self, size: float, count: int, first: float | None) -> dict[int, float]:
        return {}

    def rescaling(self, sizes: Sequence[float], nonzero: Sequence[float], near: Callable[[], float]) -> Rescaling:
        return Rescaling(1.0, [1.0], offset=math.log(sizes[0]))


class _Extreme(_PiecewiseLinear):
    arity, monotonicity, commutative, selects = None, 1, True, True
    of_two: np.ufunc

    def value(self, *arguments: Any) -> Any:
        return reduce(self.of_two, arguments)

    def slopes(self, value: Any, *arguments: Any) -> Sequence[Any]:
        """Arguments that tie split the slope equally."""
        chosen = np.array([argument == value for argument in arguments])
        return list(chosen / np.maximum(chosen.sum(axis=0), 1))

    def value_by_group(self, arguments: Floats, starts: Ints) -> Floats:
        return self.of_two.reduceat(arguments, starts)

    def pieces(self, arguments: Sequence[T], negated: Callable[[T], T]) -> Sequence[T]:
        return arguments

    def series(self, *arguments: Series) -> Series:
        weights = [self.curvature, -self.curvature]
        return reduce(lambda best, new: new if series.weighted_sum(weights, [new, best]).sign > 0 else best, arguments)

    def scip_form(self, scip: Any, *arguments: Any) -> Any:
        def of_two(left: Any, right: Any) -> Any:
            result = scip.variable_for(0.5 * (left + right + self.curvature * abs(left - right)))
            for argument in (left, right):  # implied, and far tighter than the relaxation of abs
                scip.add(self.curvature * (argument - result) <= 0)
            return result

        return reduce(of_two, arguments)

    def error_size(self, value: Any, arguments: Sequence[Any], sizes: Sequence[Any]) -> Any:
        pairs = zip(arguments, sizes, strict=True)
        return reduce(np.maximum, (np.where(argument == value, size, 0) for argument, size in pairs))

    def measure(self, *arguments: Measured) -> Measured:
        if any(math.isnan(value) for value, _ in arguments):
            return math.nan, math.nan
        best, _ = max(arguments) if self.curvature > 0 else min(arguments)
        return best, max(size for value, size in arguments if abs(value - best) <= TOLERANCE * size or value == best)


@register
class Minimum(_Extreme):
    """Ranges and convexity are those of `-max(-a, -b, ...)`."""

    name, curvature, of_two = "min", -1, np.minimum

    def enclose(self, graph: IntervalGraph, nodes: Sequence[int], arguments: Sequence[object] = ()) -> int:
        return graph.total([OPERATORS["max"].enclose(graph, [graph.total([node], [-1.0]) for node in nodes])], [-1.0])

    def atom(self, *operands: Operand) -> Atom:
        opposites = [negated(operand.atom) for operand in operands]
        is_convex = all(atom.convex for atom in opposites)
        return negated(Atom("max", is_convex, False, opposites, OPERATORS["max"].conic_form))


@register
class Maximum(_Extreme):
    name, curvature, of_two = "max", 1, np.maximum

    def image(self, *arguments: Interval) -> Interval:
        return reduce(np.maximum, arguments)

    def preimage(self, value: Interval, *arguments: Interval) -> Sequence[Interval]:
        pairs = (arguments, arguments[::-1])
        return [np.array([np.where(other[1] < value[0], value[0], one[0]), value[1]]) for one, other in pairs]

    def enclose(self, graph: IntervalGraph, nodes: Sequence[int], arguments: Sequence[object] = ()) -> int:
        """Pair by pair, so that the depth grows with the logarithm of their number."""
        while len(nodes) > 1:
            pairs = [nodes[first : first + 2] for first in range(0, len(nodes), 2)]
            nodes = [Operator.enclose(self, graph, pair) if len(pair) == 2 else pair[0] for pair in pairs]
        return nodes[0]
