"""Curvature by the rules of disciplined convex programming (Grant, Boyd and Ye, 2006).

An expression is read as an atom: a function of known curvature, with a way to write it as conic constraints.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

from ccdsl.model.affine import ABSENT, ONE, Form, combine, is_constant
from ccdsl.model.operators.intervals import Range
from ccdsl.model.operators.quadratics import Product, as_squares


class ConicConstraints:
    """Linear and conic constraints on affine forms, as they are collected. New variables are numbered from `count`."""

    def __init__(self, count: int) -> None:
        self.count = count
        self.inequalities: list[Form] = []  # <= 0
        self.second_order: list[tuple[Form, Sequence[Form]]] = []  # (t, x): ||x|| <= t
        self.exponential: list[tuple[Form, Form, Form]] = []  # (x, y, z): y * exp(x / y) <= z

    def variable(self) -> Form:
        self.count += 1
        return {self.count - 1: 1.0}

    def norm_at_most(self, limit: Form, components: Sequence[Form]) -> None:
        self.second_order.append((limit, components))

    def squares_at_most(self, roots: Sequence[Form], left: Form, right: Form) -> None:
        """The sum of squares is at most `left * right`, and neither factor is negative."""
        mean, half_gap = (combine(((0.5, left), (half, right))) for half in (0.5, -0.5))
        self.norm_at_most(mean, [half_gap, *roots])


@dataclass(eq=False, slots=True)
class Atom:
    """A function of other atoms. Rules look into the kinds `affine`, `sum`, `squares` (their sum) and `log`."""

    kind: str
    convex: bool
    concave: bool
    arguments: Sequence[Atom] = ()
    conic_form: Callable[[ConicConstraints, Form, Sequence[Form]], None] | None = None  # as in `Operator`
    weights: Sequence[float] = ()  # of a sum
    form: Form = field(default_factory=dict)  # if affine
    products: Sequence[Product] = ()  # if it is the sum of these products and nothing else

    @property
    def constant(self) -> float | None:
        return self.form.get(ABSENT, 0.0) if self.kind == "affine" and is_constant(self.form) else None


UNKNOWN = Atom("unknown", False, False)


@dataclass(eq=False, slots=True)
class Operand:
    """What a curvature rule may ask about an argument."""

    as_written: Atom
    range: Callable[[], Range]  # over the variables' bounds; computed only if a rule asks
    any_power: bool  # whether to recognise powers other than squares and norms

    @property
    def atom(self) -> Atom:
        """With its products gathered into squares, if they are convex or concave together though not one by one."""
        atom = self.as_written
        if atom.convex or atom.concave:
            return atom
        terms = flat_terms(atom)
        products = [(weight * inner, left, right) for weight, term in terms for inner, left, right in term.products]
        if not products or (quadratic := as_squares(products)) is None:
            return atom
        kept = [(weight, term) for weight, term in terms if not term.products] + [(1.0, affine(quadratic.rest))]
        if quadratic.roots:
            kept.append((quadratic.sign, squares([affine(root) for root in quadratic.roots])))
        return weighted_sum([weight for weight, _ in kept], [term for _, term in kept])

    @property
    def magnitude(self) -> Atom | None:
        """An atom of the same absolute value that is affine, or else convex and never negative."""
        atom = self.atom
        if atom.kind == "affine" or (atom.convex and self.range()[0] >= 0):
            return atom
        return negated(atom) if atom.concave and self.range()[1] <= 0 else None


def affine(form: Form) -> Atom:
    return Atom("affine", True, True, form=form)


def squares(roots: Sequence[Atom], products: Sequence[Product] = ()) -> Atom:
    return Atom("squares", True, False, roots, _write_squares, products=products)


def _write_squares(cones: ConicConstraints, result: Form, roots: Sequence[Form]) -> None:
    cones.squares_at_most(roots, result, ONE)


def norm(components: Sequence[Atom]) -> Atom:
    return Atom("norm", True, False, components, ConicConstraints.norm_at_most)


def weighted_sum(weights: Sequence[float], terms: Sequence[Atom]) -> Atom:
    convex = concave = is_affine = True
    for weight, term in zip(weights, terms, strict=True):
        convex = convex and (term.convex if weight > 0 else term.concave)
        concave = concave and (term.concave if weight > 0 else term.convex)
        is_affine = is_affine and term.kind == "affine"
    if is_affine:
        return affine(combine(zip(weights, (term.form for term in terms), strict=True)))
    return Atom("sum", convex, concave, terms, weights=weights)


def negated(atom: Atom) -> Atom:
    return weighted_sum((-1.0,), (atom,))


def flat_terms(atom: Atom) -> list[tuple[float, Atom]]:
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
        for weight, term in zip(node.weights, node.arguments, strict=True):
            weights[term] = weights.get(term, 0.0) + outer * weight
    return [(weight, term) for term, weight in weights.items()]


def squares_and_rest(atom: Atom) -> tuple[list[Atom], Form] | None:
    """The atom as the sum of the squares of some roots plus an affine function, if it is one."""
    roots, rest = [], []
    for weight, term in flat_terms(atom):
        if term.kind == "affine":
            rest.append((weight, term.form))
        elif term.kind == "squares" and weight > 0:
            roots += [weighted_sum((math.sqrt(weight),), (root,)) for root in term.arguments]
        else:
            return None
    return roots, combine(rest)
