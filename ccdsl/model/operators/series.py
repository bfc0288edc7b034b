"""Asymptotic series: how a function behaves far along a curve, which can prove a program unbounded.

A value is a finite series in `t^a * log(t)^b` as t grows, with a remainder of known order. The sign of its leading
term is its sign for all large t. Where terms cancel into the remainder nothing is known, and nothing is claimed.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

Order = tuple[float, float]  # a and b; an infinite a stands for exponential growth or decay at an unknown rate

CONSTANT: Order = (0.0, 0.0)
LINEAR: Order = (1.0, 0.0)
LOGARITHMIC: Order = (0.0, 1.0)
_CANCELLED = 1e-12  # of the terms that were added: what rounding leaves of a sum that is zero
_MOST_TERMS = 6


class Undetermined(ArithmeticError):
    """The function is undefined far along the curve, or its behaviour cannot be told."""


@dataclass(frozen=True)
class Series:
    terms: tuple[tuple[Order, float], ...] = ()  # descending, with nonzero coefficients
    remainder: Order | None = None  # the rest is within a multiple of this

    @staticmethod
    def of(terms: Iterable[tuple[Order, float]], remainders: Iterable[Order | None] = ()) -> Series:
        gathered: dict[Order, list[float]] = defaultdict(list)
        for order, coefficient in terms:
            if coefficient:
                gathered[order].append(coefficient)
        errors = [order for order in remainders if order is not None]
        kept = []
        for order, coefficients in sorted(gathered.items(), reverse=True):
            total = math.fsum(coefficients)
            if math.isnan(order[0]) or not math.isfinite(total):
                raise Undetermined
            if math.isinf(order[0]) and min(coefficients) < 0 < max(coefficients):
                errors.append(order)
            elif abs(total) > _CANCELLED * sum(map(abs, coefficients)):
                kept.append((order, total))
        if any(math.isnan(order[0]) for order in errors):
            raise Undetermined
        remainder = max([*errors, *(order for order, _ in kept[_MOST_TERMS:])], default=None)
        return Series(tuple(term for term in kept if remainder is None or term[0] > remainder), remainder)

    @staticmethod
    def constant(value: float) -> Series:
        return Series.of([(CONSTANT, value)])

    @property
    def sign(self) -> int:
        if not self.terms and self.remainder is not None:
            raise Undetermined
        return int(math.copysign(1, self.terms[0][1])) if self.terms else 0

    @property
    def order(self) -> Order | None:
        """None for zero."""
        return self.terms[0][0] if self.terms else self.remainder

    @property
    def falls_without_limit(self) -> bool:
        return self.sign < 0 and self.terms[0][0] > CONSTANT


def weighted_sum(weights: Sequence[float], parts: Sequence[Series]) -> Series:
    pairs = [(weight, part) for weight, part in zip(weights, parts, strict=True) if weight]
    terms = ((order, _times(weight, value)) for weight, part in pairs for order, value in part.terms)
    return Series.of(terms, (part.remainder for _, part in pairs))


def norm(parts: Sequence[Series]) -> Series:
    moving = [part for part in parts if part.order is not None]
    if len(moving) == 1:
        return absolute(moving[0])
    return power(weighted_sum([1.0] * len(moving), [power(part, 2) for part in moving]), 0.5)


def product(left: Series, right: Series) -> Series:
    terms = [(_added(first, second), _times(a, b)) for first, a in left.terms for second, b in right.terms]
    if terms and not math.isfinite(terms[0][0][0]):
        return Series.of(terms[:1])
    pairs = ((left.remainder, right.order), (right.remainder, left.order))
    return Series.of(terms, (_added(first, second) for first, second in pairs if first and second))


def power(base: Series, exponent: float) -> Series:
    if exponent in (0, 1, 2):
        return Series.constant(1.0) if exponent == 0 else base if exponent == 1 else product(base, base)
    if (base.sign < 0 and exponent % 1) or (base.sign == 0 and exponent < 0):
        raise Undetermined
    if base.sign == 0:
        return base
    (order, coefficient), error = base.terms[0], _relative_error(base)
    raised = (order[0] * exponent, order[1] * exponent)
    if not (value := math.pow(coefficient, exponent)):
        raise Undetermined
    return Series.of([(raised, value)], [None if error is None or math.isinf(order[0]) else _added(raised, error)])


def exponential(exponent: Series) -> Series:
    if exponent.terms and exponent.terms[0][0] > LOGARITHMIC:
        return Series.of([((exponent.sign * math.inf, 0.0), 1.0)])
    terms = dict(exponent.terms)
    order, value = (terms.pop(LOGARITHMIC, 0.0), 0.0), math.exp(terms.pop(CONSTANT, 0.0))
    error = max(filter(None, [*terms, exponent.remainder]), default=None)
    if not value or (error is not None and error >= CONSTANT):
        raise Undetermined
    return Series.of([(order, value)], [error and _added(order, error)])


def logarithm(argument: Series) -> Series:
    if argument.sign <= 0:
        raise Undetermined
    (growth, logarithms), coefficient = argument.terms[0]
    if math.isinf(growth) or logarithms:
        raise Undetermined
    return Series.of([(LOGARITHMIC, growth), (CONSTANT, math.log(coefficient))], [_relative_error(argument)])


def absolute(argument: Series) -> Series:
    return weighted_sum([argument.sign], [argument]) if argument.terms else argument


def _relative_error(series: Series) -> Order | None:
    """The order of all but the leading term, over that of the leading term."""
    rest, (growth, logarithms) = Series(series.terms[1:], series.remainder).order, series.terms[0][0]
    return rest and (rest[0] - growth, rest[1] - logarithms)


def _added(first: Order, second: Order) -> Order:
    growth = first[0] + second[0]
    return growth, 0.0 if math.isinf(growth) else first[1] + second[1]


def _times(left: float, right: float) -> float:
    if not (value := left * right):
        raise Undetermined  # it has underflowed
    return value
