"""The operators `*`, `/` and `^`."""

import math
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from ccdsl.model.affine import ABSENT, ONE, Affine, Form, combine, is_constant, leaf_form, ratio_of
from ccdsl.model.operators import atoms, intervals, series
from ccdsl.model.operators.atoms import UNKNOWN, Atom, ConicConstraints, Operand, negated, weighted_sum
from ccdsl.model.operators.base import (
    LEAST_SIZE,
    NONZERO,
    OPERATORS,
    TOLERANCE,
    ArgumentDomain,
    Measured,
    Operator,
    Rescaling,
    T,
    register,
)
from ccdsl.model.operators.functions import AbsoluteValue
from ccdsl.model.operators.intervals import Interval, IntervalGraph
from ccdsl.model.operators.series import Series

_NEAR_ZERO = 1e-12  # a root is differentiated no nearer than this to zero, where its slope is infinite
_ABS = AbsoluteValue()


@register
class Multiplication(Operator):
    name, arity, infix, commutative, linear_in = "product", 2, ("*", r"\cdot "), True, (0, 1)
    value = np.multiply

    def slopes(self, value: Any, left: Any, right: Any) -> Sequence[Any]:
        return [right, left]

    def factors(self, arguments: Sequence[T]) -> Sequence[T]:
        return arguments

    def image(self, *arguments: Interval) -> Interval:
        return intervals.product(*arguments)

    def preimage(self, value: Interval, *arguments: Interval) -> Sequence[Interval]:
        return [intervals.quotient(value, *pair) for pair in (arguments[::-1], arguments)]

    def enclose(self, graph: IntervalGraph, nodes: Sequence[int], arguments: Sequence[object] = ()) -> int:
        if arguments and (nodes[0] == nodes[1] or _are_equal_leaves(*arguments)):
            return power(2).enclose(graph, nodes[:1])
        return super().enclose(graph, nodes)

    def atom(self, *operands: Operand) -> Atom:
        left, right = (operand.as_written for operand in operands)
        for factor, other in ((left, right), (right, left)):
            if (value := factor.constant) is not None:
                return weighted_sum((value,), (other,))
        if operands[0] is operands[1]:
            return power(2).atom(operands[0])
        for factor, other in ((left, right), (right, left)):
            if factor.kind == "affine" and (entropy := _times_logarithms(factor, other)) is not None:
                return entropy
        if left.kind == right.kind == "affine":
            return Atom("unknown", False, False, products=[(1.0, left.form, right.form)])
        return UNKNOWN

    def series(self, *arguments: Series) -> Series:
        return series.product(*arguments)

    def scip_form(self, scip: Any, left: Any, right: Any) -> Any:
        return left * right if scip.multiplies_out(left, right) else scip.unexpanded(left) * scip.unexpanded(right)

    def error_size(self, value: Any, arguments: Sequence[Any], sizes: Sequence[Any]) -> Any:
        return np.maximum(np.abs(arguments[0]) * sizes[1], np.abs(arguments[1]) * sizes[0])

    def measure(self, *arguments: Measured) -> Measured:
        (left, left_size), (right, right_size) = arguments
        return left * right, max(abs(left) * right_size, abs(right) * left_size, LEAST_SIZE * left_size * right_size)

    def argument_sizes(self, size: float, count: int, first: float | None) -> dict[int, float]:
        return dict.fromkeys(range(count), size**0.5)

    def rescaling(self, sizes: Sequence[float], nonzero: Sequence[float], near: Callable[[], float]) -> Rescaling:
        return Rescaling(sizes[0] * sizes[1], [1.0, 1.0])


def _are_equal_leaves(left: object, right: object) -> bool:
    if not (isinstance(left, Affine) and isinstance(right, Affine)):
        return False
    return np.array_equal(left.variable, right.variable) and np.array_equal(left.coefficient, right.coefficient)


def _times_logarithms(factor: Atom, other: Atom) -> Atom | None:
    """Recognises `u * log(u)`, also with multiples of u, and with constants added to the logarithm."""

    def conic_form(cones: ConicConstraints, result: Form, arguments: Sequence[Form]) -> None:
        cones.exponential.append((combine([(-1.0, result)]), arguments[0], ONE))

    if not (other.convex or other.concave):  # as in a nonlinear recurrence, whose every step would be flattened
        return None
    weights, terms = [], []
    for weight, term in atoms.flat_terms(other):
        is_logarithm = term.kind == "log" and term.arguments[0].kind == "affine"
        multiple = ratio_of(factor.form, term.arguments[0].form) if is_logarithm else term.constant
        if multiple is None:
            return None
        weights.append(weight * multiple)
        terms.append(Atom("xlogx", True, False, term.arguments, conic_form) if is_logarithm else factor)
    return weighted_sum(weights, terms)


@register
class Division(Operator):
    name, arity, infix, domain, linear_in, divisor_exponent = "divide", 2, ("/", "/"), NONZERO, (0,), 1.0
    value = np.divide

    def slopes(self, value: Any, numerator: Any, denominator: Any) -> Sequence[Any]:
        return [1 / denominator, -value / denominator]

    def enclose(self, graph: IntervalGraph, nodes: Sequence[int], arguments: Sequence[object] = ()) -> int:
        """`x / (1 + x)` has no finite range until it is also written with x once, as `1 - 1 / (1 + x)`."""
        reciprocal = power(-1).enclose(graph, nodes[1:])
        direct = OPERATORS["product"].enclose(graph, [nodes[0], reciprocal])
        if not arguments or (fraction := _partial_fraction(*arguments)) is None:
            return direct
        return graph.call(intervals.EQUAL_FORMS, direct, graph.total([graph.one, reciprocal], fraction))

    def atom(self, *operands: Operand) -> Atom:
        def conic_form(cones: ConicConstraints, result: Form, arguments: Sequence[Form]) -> None:
            cones.squares_at_most(arguments[:1], result, arguments[1])

        numerator, denominator = (operand.atom for operand in operands)
        if value := denominator.constant:
            return weighted_sum((1 / value,), (numerator,))
        if value := numerator.constant:
            return weighted_sum((value,), (power(-1).atom(operands[1]),))
        if numerator.kind == "squares" and denominator.concave and operands[1].range()[0] > 0:
            return Atom("square over linear", True, False, [atoms.norm(numerator.arguments), denominator], conic_form)
        return UNKNOWN

    def series(self, *arguments: Series) -> Series:
        return series.product(arguments[0], series.power(arguments[1], -1))

    def scip_form(self, scip: Any, numerator: Any, denominator: Any) -> Any:
        return scip.unexpanded(numerator) / scip.unexpanded(denominator)

    def error_size(self, value: Any, arguments: Sequence[Any], sizes: Sequence[Any]) -> Any:
        return sizes[0] / np.abs(arguments[1])

    def measure(self, *arguments: Measured) -> Measured:
        (numerator, size), (denominator, _) = arguments
        return numerator / denominator, size / abs(denominator)

    def argument_sizes(self, size: float, count: int, first: float | None) -> dict[int, float]:
        return {1: first / size} if size and first is not None else {}

    def rescaling(self, sizes: Sequence[float], nonzero: Sequence[float], near: Callable[[], float]) -> Rescaling:
        return Rescaling(sizes[0] / sizes[1], [1.0, 1.0])


def _partial_fraction(top: object, bottom: object) -> tuple[float, float] | None:
    """The k and r of `top / bottom = k + r / bottom`, for affine functions of one and the same variable."""
    if not (isinstance(top, Affine) and isinstance(bottom, Affine)):
        return None
    over, under = leaf_form(top), leaf_form(bottom)
    if len(shared := over.keys() - {ABSENT}) != 1 or shared != under.keys() - {ABSENT}:
        return None
    ratio = over[min(shared)] / under[min(shared)]
    return ratio, over.get(ABSENT, 0.0) - ratio * under.get(ABSENT, 0.0)


class Exponentiation(Operator):
    """A power with a fixed exponent. There is one operator for each exponent, which `power` gives."""

    name = "power"

    def __init__(self, exponent: float) -> None:
        self.exponent = exponent
        self.domain = ArgumentDomain(negative=exponent % 1 == 0, zero=exponent >= 0)
        self.linear_in = (0,) if exponent == 1 else ()
        self.divisor_exponent = max(-exponent, 0.0)

    def value(self, base: Any) -> Any:
        return np.power(base, self.exponent)

    def slopes(self, value: Any, base: Any) -> Sequence[Any]:
        base = np.maximum(base, _NEAR_ZERO) if 0 < self.exponent < 1 else base
        return [self.exponent * base ** (self.exponent - 1)]

    def factors(self, arguments: Sequence[T]) -> Sequence[T] | None:
        return [arguments[0]] * int(self.exponent) if self.exponent in (1, 2) else None

    def enclose(self, graph: IntervalGraph, nodes: Sequence[int], arguments: Sequence[object] = ()) -> int:
        exponent, base = self.exponent, nodes[0]
        if exponent in (0, 1):
            return base if exponent else graph.one
        if exponent < 0:
            return graph.call(intervals.RECIPROCAL, power(-exponent).enclose(graph, nodes))
        if exponent % 1:
            return graph.call(intervals.FRACTIONAL_POWER, base, exponent=exponent)
        return graph.call(intervals.ODD_POWER, base if exponent % 2 else _ABS.enclose(graph, nodes), exponent=exponent)

    def atom(self, *operands: Operand) -> Atom:
        exponent, (operand,) = self.exponent, operands
        base = operand.atom
        if exponent in (0, 1):
            return base if exponent else atoms.affine(ONE) if base.kind == "affine" else UNKNOWN
        if exponent == 2:
            size, products = operand.magnitude, [(1.0, base.form, base.form)] if base.kind == "affine" else []
            return UNKNOWN if size is None else atoms.squares([size], products)
        if exponent == 0.5 and not base.concave:
            return _as_norm(base)
        if not operand.any_power:
            return UNKNOWN
        if exponent > 1 and exponent % 2 == 0:
            return self._raised(_ABS.atom(operand))
        low, high = operand.range()
        if exponent % 1 == 0 and low < 0:
            sign = -1.0 if exponent % 2 else 1.0
            return UNKNOWN if high > 0 else weighted_sum((sign,), (self._raised(negated(base)),))
        return UNKNOWN if exponent > 1 and low < 0 and base.kind != "affine" else self._raised(base)

    def _raised(self, base: Atom) -> Atom:
        """The power of a base that is not negative wherever the power is defined."""
        if not (base.convex if self.exponent > 1 else base.concave):
            return UNKNOWN
        is_root = 0 < self.exponent < 1
        return Atom(self.name, not is_root, is_root, [base], self._on_nonnegative_base)

    def _on_nonnegative_base(self, cones: ConicConstraints, result: Form, arguments: Sequence[Form]) -> None:
        exponent, base = self.exponent, arguments[0]
        if exponent == 0.5:
            cones.squares_at_most([result], base, ONE)
        elif exponent == -1:
            cones.squares_at_most([ONE], base, result)
        elif exponent < 0:
            logarithm = cones.variable()
            cones.exponential += [(logarithm, ONE, base), (combine([(exponent, logarithm)]), ONE, result)]
        elif exponent < 1:
            power(1 / exponent)._on_nonnegative_base(cones, base, [result])
        else:
            # x^p <= t exactly when (p - 1) x log x + x log(x / t) <= 0, so no exponent is rounded to a fraction.
            entropy = cones.variable()
            cones.exponential += [(entropy, base, ONE), (combine([(1 - exponent, entropy)]), base, result)]

    def series(self, *arguments: Series) -> Series:
        return series.power(arguments[0], self.exponent)

    def scip_form(self, scip: Any, base: Any) -> Any:
        return scip.unexpanded(base) ** self.exponent

    def error_size(self, value: Any, arguments: Sequence[Any], sizes: Sequence[Any]) -> Any:
        return np.abs(arguments[0]) ** (self.exponent - 1) * sizes[0] if self.exponent >= 1 else np.abs(value)

    def measure(self, *arguments: Measured) -> Measured:
        exponent, (base, size) = self.exponent, arguments[0]
        if exponent % 1 and -TOLERANCE * size <= base < 0:
            base = 0.0
        value = math.pow(base, exponent)
        if exponent < 1:
            return value, abs(value) if exponent < 0 else size**exponent
        return value, max(abs(base), LEAST_SIZE * size) ** (exponent - 1) * size

    def argument_sizes(self, size: float, count: int, first: float | None) -> dict[int, float]:
        return {0: min(max(size, 1e-30), 1e30) ** (1 / self.exponent)} if size and abs(self.exponent) >= 0.25 else {}

    def rescaling(self, sizes: Sequence[float], nonzero: Sequence[float], near: Callable[[], float]) -> Rescaling:
        would_overflow = abs(self.exponent * math.log10(sizes[0])) > 100
        return Rescaling(1.0, sizes) if would_overflow else Rescaling(sizes[0] ** self.exponent, [1.0])


power = lru_cache(maxsize=256, typed=True)(Exponentiation)


def _as_norm(radicand: Atom) -> Atom:
    """The square root of a sum of squares and a constant that is not negative."""
    if (parts := atoms.squares_and_rest(radicand)) is None:
        return UNKNOWN
    roots, rest = parts
    floor = rest.get(ABSENT, 0.0)
    if not is_constant(rest) or floor < 0:
        return UNKNOWN
    return atoms.norm([*roots, atoms.affine({ABSENT: math.sqrt(floor)})] if floor else roots)
