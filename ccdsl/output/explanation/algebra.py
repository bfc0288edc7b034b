"""Expressions and constraints in the model's own names, with long sums shortened."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import count
from typing import TypeVar

import numpy as np

from ccdsl.model import ABSENT, Affine, Apply, Expr, Model, Power, Sum
from ccdsl.model.parametric.quantile import Quantile
from ccdsl.model.parametric.sources import standard_of
from ccdsl.output.explanation import notation
from ccdsl.output.explanation.notation import (
    AT_LEAST,
    AT_MOST,
    COMMA,
    EQUALS,
    MINUS,
    NOTHING,
    PLUS,
    TIMES,
    Math,
    bracketed,
)

MOST_TERMS = 10
_LEADING_TERMS = 3  # of a list that is too long
_MOST_DEPTH = 8

T = TypeVar("T")
Term = tuple[float, Math | None]  # a coefficient, and what it multiplies
Terms = list[Term | Math]  # a bare Math says how many are left out


def shortened(parts: Sequence[T], most: int = MOST_TERMS) -> tuple[Sequence[T], int, Sequence[T]]:
    """The first few, the number left out, and the last."""
    return (
        (parts, 0, ()) if len(parts) <= most else (parts[:_LEADING_TERMS], len(parts) - _LEADING_TERMS - 1, parts[-1:])
    )


def gap(left_out: int) -> list[Math]:
    return [notation.remark(f"...{left_out:,} more...")] if left_out else []


def numbers(values: Sequence[float]) -> Math:
    head, left_out, tail = shortened(values)
    return COMMA.between([*map(notation.number, head), *gap(left_out), *map(notation.number, tail)])


def _added(terms: Terms, sign: float = 1.0) -> Math:
    total = NOTHING
    for term in terms:
        weight, factor = (1.0, term) if isinstance(term, Math) else (sign * term[0], term[1])
        size = notation.number(abs(weight))
        shown = size if factor is None else factor if size.text == "1" else size + TIMES + factor
        first = Math("-", "-") if weight < 0 else NOTHING
        total += (first if total == NOTHING else MINUS if weight < 0 else PLUS) + shown
    return total if terms else notation.number(0)


def _tangent_of(node: Apply) -> Expr | None:
    """The angle, if the node is its sine over its cosine."""
    match node:
        case Apply("divide", (Apply("sin", (angle,)), Apply("cos", (other,)))) if angle is other:
            return angle
    return None


@dataclass(frozen=True, eq=False)
class ExpressionWriter:
    """Writes expressions. The model's variables are followed by lifted ones up to `width`, then by a method's."""

    model: Model
    width: int
    shown: set[int] = field(default_factory=set)  # the variables that have been written

    @cached_property
    def names(self) -> set[str]:
        return {variable.name for variable in self.model.variables.statements} | {
            source.name for source in self.model.randomness.sources
        }

    @cached_property
    def _letters(self) -> list[str]:
        return [next(letter * n for n in count(1) if letter * n not in self.names) for letter in "vu"]

    def variable(self, number: int) -> Math:
        self.shown.add(number)
        declared = len(self.model.variables)
        if self.model.variables.declared <= number < declared:
            return notation.quoted(self.model.variables.name(number))
        if number < declared:
            return notation.name(self.model.variables.name(number))
        letter, first = (self._letters[0], declared) if number < self.width else (self._letters[1], self.width)
        return notation.name(f"{letter}[{number - first + 1}]")

    def _leaf_terms(self, leaf: Affine) -> tuple[Terms, float]:
        keys, place = np.unique(np.column_stack([leaf.random, leaf.variable]), axis=0, return_inverse=True)
        weights = np.bincount(place.ravel(), leaf.coefficient, len(keys))
        is_number = (keys == ABSENT).all(axis=1)

        def term(position: int) -> Term:
            random, variable = keys[position].tolist()
            factors = [notation.name(self.model.randomness.name(random))] if random != ABSENT else []
            return weights[position], TIMES.between(factors + ([self.variable(variable)] if variable != ABSENT else []))

        order = np.argsort(keys[:, 0] == ABSENT, kind="stable")
        head, left_out, tail = shortened(order[(~is_number & (weights != 0))[order]].tolist())
        return [*map(term, head), *gap(left_out), *map(term, tail)], float(weights[is_number].sum())

    def _terms(self, node: Expr, depth: int) -> tuple[Terms, float]:
        """A sum's terms, collected, and its constant."""
        leaves: list[Affine] = []
        others: list[tuple[float, Expr]] = []
        pending = [(1.0, node, depth)]
        while pending:
            weight, part, level = pending.pop()
            if isinstance(part, Affine):
                leaves.append(Affine(part.random, part.variable, part.coefficient * weight))
            elif isinstance(part, Sum) and level < _MOST_DEPTH:
                inner = zip(part.weights, part.arguments, strict=True)
                pending += [(weight * factor, argument, level + 1) for factor, argument in inner][::-1]
            elif weight:
                others.append((weight, part))
        terms, constant = list[Term | Math](), 0.0
        if leaves:
            columns = zip(*((leaf.random, leaf.variable, leaf.coefficient) for leaf in leaves), strict=True)
            terms, constant = self._leaf_terms(Affine(*map(np.concatenate, columns)))
        head, left_out, tail = shortened(others, 4)
        first, last = ([(weight, self._applied(part, depth + 1)) for weight, part in end] for end in (head, tail))
        return [*terms, *first, *gap(left_out), *last], constant

    def _applied(self, node: Expr, depth: int) -> Math:
        if depth > _MOST_DEPTH or isinstance(node, Affine | Sum):
            return bracketed(notation.remark("..."))
        if isinstance(node, Power):
            if node.exponent == 0.5:
                return notation.root(self.expression(node.base, depth))
            needless_minus = node.exponent == 2 and isinstance(node.base, Affine) and np.all(node.base.coefficient < 0)
            base = Sum((node.base,), (-1.0,)) if needless_minus else node.base
            return notation.power(self.operand(base, depth), node.exponent)
        if isinstance(node.operator, Quantile):
            return notation.name(self.model.randomness.name(standard_of(node)))
        if (angle := _tangent_of(node)) is not None:
            return notation.call("tan", self.expression(angle, depth))
        if (infix := node.operator.infix) is not None:
            left, right = (self.operand(argument, depth, "+-*/") for argument in node.arguments)
            if right.text == "1" or (left.text == "1" and node.operator.commutative):
                return left if right.text == "1" else right
            return left + Math(*infix) + right
        head, left_out, tail = shortened(node.arguments, 4)
        first, last = ([self.expression(argument, depth) for argument in end] for end in (head, tail))
        return notation.call(node.function, COMMA.between([*first, *gap(left_out), *last]))

    def operand(self, node: Expr, depth: int = 0, weaker: str = "+-*/^") -> Math:
        """The expression, in brackets if it holds one of the weaker operators."""
        shown = self.expression(node, depth)
        return bracketed(shown) if any(sign in shown.text for sign in weaker) else shown

    def expression(self, node: Expr, depth: int = 0) -> Math:
        terms, constant = self._terms(node, depth)
        return _added([*terms, (constant, None)] if constant else terms)

    def row(self, node: Expr, equality: bool = False) -> Math:
        """`node <= 0` with its constant on the right, turned round if it then starts with a plus."""
        terms, constant = self._terms(node, 0)
        sign = -1.0 if terms and not isinstance(terms[0], Math) and terms[0][0] < 0 else 1.0
        relation = EQUALS if equality else AT_MOST if sign > 0 else AT_LEAST
        return _added(terms, sign) + relation + notation.number(-sign * constant)
