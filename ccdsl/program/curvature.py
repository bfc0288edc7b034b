"""Recognising convex expressions, by the rules of disciplined convex programming (Grant, Boyd and Ye, 2006).

Each node is read as an atom: a function of known curvature, with the side from which each argument may be replaced.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal

from ccdsl.model.expressions import ABSENT, Affine, Apply, Expr, Power, Sum, walk
from ccdsl.program.forms import ONE, Form, combine, is_constant, leaf_form, ratio_of
from ccdsl.program.network import Range, node_ranges
from ccdsl.program.program import Program
from ccdsl.program.quadratics import Product, as_squares

Kind = Literal["affine", "sum", "max", "abs", "exp", "log", "xlogx", "squares", "norm", "power", "over", "unknown"]


@dataclass(eq=False, slots=True)
class Atom:
    """`squares` and `norm` are over all arguments; `over` is the square of the first over the second."""

    kind: Kind
    convex: bool
    concave: bool
    arguments: Sequence[Atom] = ()
    numbers: Sequence[float] = ()  # a sum's weights, or a power's exponent
    form: Form = field(default_factory=dict)  # if affine
    products: Sequence[Product] = ()  # if it is the sum of these products and nothing else


_UNKNOWN = Atom("unknown", False, False)


def is_convex(program: Program) -> bool:
    """Whether the rules show it to be convex, integrality aside."""
    if len(program.indicators.rows) or program.smooth:
        return False
    atoms = read_atoms(program)
    rows_are_convex = all(is_convex_row(atoms[row.expression], row.equality) for row in program.nonlinear)
    return rows_are_convex and (program.nonlinear_objective is None or atoms[program.nonlinear_objective].convex)


def is_convex_row(atom: Atom, equality: bool) -> bool:
    return atom.kind == "affine" if equality else atom.convex


def read_atoms(program: Program, any_power: bool = True) -> dict[Expr, Atom]:
    """Without `any_power`, the only powers recognised are squares and the roots of their sums."""
    return _Reader(program, any_power).read()


def _affine(form: Form) -> Atom:
    return Atom("affine", True, True, form=form)


def _value(atom: Atom) -> float | None:
    return atom.form.get(ABSENT, 0.0) if atom.kind == "affine" and is_constant(atom.form) else None


def _weighted(weights: Sequence[float], terms: Sequence[Atom]) -> Atom:
    convex = concave = affine = True
    for weight, term in zip(weights, terms, strict=True):
        convex = convex and (term.convex if weight > 0 else term.concave)
        concave = concave and (term.concave if weight > 0 else term.convex)
        affine = affine and term.kind == "affine"
    if affine:
        return _affine(combine(zip(weights, (term.form for term in terms), strict=True)))
    return Atom("sum", convex, concave, terms, weights)


def _negated(atom: Atom) -> Atom:
    return _weighted((-1.0,), (atom,))


def _flat_terms(atom: Atom) -> list[tuple[float, Atom]]:
    """The terms of nested sums, each once with its total weight."""
    if atom.kind != "sum":
        return [(1.0, atom)]
    order, seen, stack = [], set(), [(atom, False)]
    while stack:
        node, expanded = stack.pop()
        if expanded:
            order.append(node)
        elif node not in seen:
            seen.add(node)
            stack.append((node, True))
            stack.extend((term, False) for term in node.arguments if term.kind == "sum")
    weights = {atom: 1.0}
    for node in reversed(order):
        outer = weights.pop(node)
        for weight, term in zip(node.numbers, node.arguments, strict=True):
            weights[term] = weights.get(term, 0.0) + outer * weight
    return [(weight, term) for term, weight in weights.items()]


def _with_products_gathered(atom: Atom) -> Atom:
    """A sum whose products are convex or concave together, though not one by one."""
    if atom.convex or atom.concave:
        return atom
    terms = _flat_terms(atom)
    products = [(weight * inner, left, right) for weight, term in terms for inner, left, right in term.products]
    squares = as_squares(products) if products else None
    if squares is None:
        return atom
    kept = [(weight, term) for weight, term in terms if not term.products] + [(1.0, _affine(squares.rest))]
    if squares.roots:
        kept.append((squares.sign, Atom("squares", True, False, [_affine(root) for root in squares.roots])))
    return _weighted([weight for weight, _ in kept], [term for _, term in kept])


def squares_and_rest(atom: Atom) -> tuple[list[Atom], Form] | None:
    """The atom as the sum of the squares of some roots plus an affine function, if it is one."""
    roots, rest = [], []
    for weight, term in _flat_terms(atom):
        if term.kind == "affine":
            rest.append((weight, term.form))
        elif term.kind == "squares" and weight > 0:
            roots += [_weighted((math.sqrt(weight),), (root,)) for root in term.arguments]
        else:
            return None
    return roots, combine(rest)


class _Reader:
    def __init__(self, program: Program, any_power: bool) -> None:
        self._program = program
        self._any_power = any_power
        self._nodes = walk(program.expressions)
        self._atoms: dict[Expr, Atom] = {}

    def read(self) -> dict[Expr, Atom]:
        atoms = self._atoms
        for node in self._nodes:
            if isinstance(node, Affine):
                atoms[node] = _affine(leaf_form(node))
            elif isinstance(node, Sum):
                atoms[node] = _weighted(node.weights, [atoms[term] for term in node.arguments])
            elif isinstance(node, Power):
                atoms[node] = self._power(node.base, node.exponent)
            else:
                atoms[node] = self._apply(node)
        return {root: self._argument(root) for root in self._program.expressions}

    @cached_property
    def _ranges(self) -> dict[Expr, Range]:
        return node_ranges(self._nodes, self._program.lower, self._program.upper)

    def _argument(self, node: Expr) -> Atom:
        return _with_products_gathered(self._atoms[node])

    def _size(self, node: Expr) -> Atom | None:
        """An atom of the same absolute value that is affine, or else convex and never negative."""
        atom = self._argument(node)
        if atom.kind == "affine" or (atom.convex and self._ranges[node][0] >= 0):
            return atom
        return _negated(atom) if atom.concave and self._ranges[node][1] <= 0 else None

    def _apply(self, node: Apply) -> Atom:
        if node.function == "product":
            return self._product(*node.arguments)
        if node.function == "divide":
            return self._quotient(*node.arguments)
        if node.function == "abs":
            size = self._size(node.arguments[0])
            return _UNKNOWN if size is None else Atom("abs", True, False, [size]) if size.concave else size
        arguments = [self._argument(argument) for argument in node.arguments]
        if node.function == "log":
            return Atom("log", False, True, arguments) if arguments[0].concave else _UNKNOWN
        if node.function == "min":
            opposites = [_negated(argument) for argument in arguments]
            return _negated(Atom("max", all(atom.convex for atom in opposites), False, opposites))
        return Atom(node.function, all(atom.convex for atom in arguments), False, arguments)

    def _product(self, left: Expr, right: Expr) -> Atom:
        first, second = self._atoms[left], self._atoms[right]
        for factor, other in ((first, second), (second, first)):
            if (value := _value(factor)) is not None:
                return _weighted((value,), (other,))
        if left is right:
            return self._power(left, 2)
        for factor, other in ((first, second), (second, first)):
            if factor.kind == "affine" and (found := _times_logarithms(factor, other)) is not None:
                return found
        if first.kind == second.kind == "affine":
            return Atom("unknown", False, False, products=[(1.0, first.form, second.form)])
        return _UNKNOWN

    def _quotient(self, top: Expr, bottom: Expr) -> Atom:
        numerator, denominator = self._argument(top), self._argument(bottom)
        if value := _value(denominator):
            return _weighted((1 / value,), (numerator,))
        if value := _value(numerator):
            return _weighted((value,), (self._power(bottom, -1),))
        if numerator.kind == "squares" and denominator.concave and self._ranges[bottom][0] > 0:
            return Atom("over", True, False, [Atom("norm", True, False, numerator.arguments), denominator])
        return _UNKNOWN

    def _power(self, node: Expr, exponent: float) -> Atom:
        base = self._argument(node)
        if exponent in (0, 1):
            return base if exponent else _affine(ONE) if base.kind == "affine" else _UNKNOWN
        if exponent == 2:
            size = self._size(node)
            products = [(1.0, base.form, base.form)] if base.kind == "affine" else []
            return _UNKNOWN if size is None else Atom("squares", True, False, [size], products=products)
        if exponent == 0.5 and not base.concave:
            return _norm(base)
        if not self._any_power:
            return _UNKNOWN
        if exponent > 1 and exponent % 2 == 0:
            size = self._size(node)
            return (
                _UNKNOWN
                if size is None
                else _raised(Atom("abs", True, False, [size]) if size.concave else size, exponent)
            )
        low, high = self._ranges[node]
        if exponent % 1 == 0 and low < 0:
            if high > 0:
                return _UNKNOWN
            return _weighted((-1.0 if exponent % 2 else 1.0,), (_raised(_negated(base), exponent),))
        return _UNKNOWN if exponent > 1 and low < 0 and base.kind != "affine" else _raised(base, exponent)


def _times_logarithms(factor: Atom, other: Atom) -> Atom | None:
    """`u * log(u)`, also with multiples of u, and with constants added to the logarithm."""
    weights, terms = [], []
    for weight, term in _flat_terms(other):
        is_logarithm = term.kind == "log" and term.arguments[0].kind == "affine"
        multiple = ratio_of(factor.form, term.arguments[0].form) if is_logarithm else _value(term)
        if multiple is None:
            return None
        weights.append(weight * multiple)
        terms.append(Atom("xlogx", True, False, term.arguments) if is_logarithm else factor)
    return _weighted(weights, terms)


def _raised(base: Atom, exponent: float) -> Atom:
    """A power of a base that is not negative wherever the power is defined."""
    if not (base.convex if exponent > 1 else base.concave):
        return _UNKNOWN
    is_root = 0 < exponent < 1
    return Atom("power", not is_root, is_root, [base], [exponent])


def _norm(radicand: Atom) -> Atom:
    found = squares_and_rest(radicand)
    if found is None:
        return _UNKNOWN
    roots, rest = found
    floor = rest.get(ABSENT, 0.0)
    if not is_constant(rest) or floor < 0:
        return _UNKNOWN
    return Atom("norm", True, False, [*roots, _affine({ABSENT: math.sqrt(floor)})] if floor else roots)
