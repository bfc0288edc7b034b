"""Sums of `min`, `max` and `abs` that bend at the same place, as sales and leftovers do.

One may be convex and another concave, and only their sum shows which the whole is.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ccdsl.model.expressions import Affine, Apply, Expr, Sum, constant, fold, with_children
from ccdsl.model.logic import rows_of
from ccdsl.model.parametric.sources import summands, with_leaves_as_terms

_DEEPEST = 6  # sums within one another that are read as one


@dataclass(frozen=True, eq=False)
class PositivePart:
    """`base + sign * max(inside, 0)`"""

    base: Expr
    sign: float
    inside: Expr

    @staticmethod
    def of(node: Expr) -> PositivePart | None:
        """If the node is the larger or the smaller of two pieces."""
        if not isinstance(node, Apply):
            return None
        pieces = node.operator.pieces(node.arguments, lambda part: Sum((part,), (-1.0,)))
        if pieces is None or len(pieces) != 2:
            return None
        sign = float(node.operator.curvature)
        return PositivePart(pieces[1], sign, Sum(tuple(pieces), (sign, -sign)))

    def kink(self) -> tuple[object, float] | None:
        """A key that all multiples of the inside share, and which multiple this is."""
        inside = with_leaves_as_terms(replace(rows_of([constant(0.0)]), nonlinear={0: self.inside}))
        if not len(inside.coefficient):
            return None
        size, curved = float(inside.coefficient[-1]), summands(inside.nonlinear[0]) if inside.nonlinear else {}
        ratios = np.char.mod("%.13g", np.append(inside.coefficient, list(curved.values())) / size).tolist()
        terms = (*zip(inside.random.tolist(), inside.variable.tolist(), strict=True), *curved)
        return frozenset(zip(terms, ratios, strict=True)), size


def kinks_of(root: Expr) -> set[object]:
    """The keys of the kinks among its terms."""
    parts = filter(None, map(PositivePart.of, summands(root)))
    return {kink[0] for kink in map(PositivePart.kink, parts) if kink}


def with_kinks_merged(root: Expr) -> Expr:
    """An equal expression, in which no sum has two terms with one kink."""

    def visit(node: Expr, arguments: list[Expr]) -> Expr:
        if isinstance(node, Affine):
            return node
        is_same = all(new is old for new, old in zip(arguments, node.arguments, strict=True))
        node = node if is_same else with_children(node, arguments)
        return _merged(node) if isinstance(node, Sum) else node

    return fold([root], visit)[root]


def _merged(node: Expr) -> Expr:
    terms, groups = _terms(node), dict[object, list[tuple[Expr, PositivePart, float]]]()
    parts = {term: part for term in terms if (part := PositivePart.of(term))}
    for term, part in parts.items() if len(parts) > 1 else ():
        if kink := part.kink():
            groups.setdefault(kink[0], []).append((term, part, kink[1]))
    added = list[tuple[Expr, float]]()
    for group in (group for group in groups.values() if len(group) > 1):
        inside, unit, bend = group[0][1].inside, group[0][2], 0.0
        for term, part, size in group:
            weight, ratio = terms.pop(term), size / unit
            # For a negative ratio r, max(r * g, 0) is r * g + |r| * max(g, 0).
            added += [(part.base, weight), (inside, weight * part.sign * min(ratio, 0.0))]
            bend += weight * part.sign * abs(ratio)
        added.append((Apply("max", (inside, constant(0.0))), bend))
    if not added:
        return node
    nodes, weights = zip(*(pair for pair in [*terms.items(), *added] if pair[1]), (constant(0.0), 1.0), strict=True)
    return Sum(nodes, weights)


def _terms(node: Expr) -> dict[Expr, float]:
    """As `summands`, but without a walk through what lies inside the terms."""
    terms, pending = dict[Expr, float](), [(node, 1.0, 0)]
    while pending:
        part, weight, depth = pending.pop()
        if isinstance(part, Sum) and depth < _DEEPEST:
            pending += [
                (inner, weight * factor, depth + 1) for inner, factor in zip(part.arguments, part.weights, strict=True)
            ]
        else:
            terms[part] = terms.get(part, 0.0) + weight
    return terms
