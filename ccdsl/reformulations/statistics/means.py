"""The mean of an expression, term by term: by a formula, by the loss function, by quadrature, or on outcomes."""

from __future__ import annotations

from collections.abc import Iterator

from ccdsl.model import Affine, Apply, Expr, Sum
from ccdsl.model.expressions import randoms_in, variables_in
from ccdsl.model.kinks import PositivePart
from ccdsl.model.parametric.sources import summands
from ccdsl.reformulations.derivation import Derivation
from ccdsl.reformulations.statistics.convexity import is_convex_towards
from ccdsl.reformulations.statistics.linear_parts import LinearParts
from ccdsl.reformulations.statistics.loss_function import positive_part_mean
from ccdsl.reformulations.statistics.moments import Moments
from ccdsl.reformulations.statistics.on_outcomes import by_quadrature, on_outcomes
from ccdsl.reformulations.statistics.quadrature import Space
from ccdsl.reformulations.statistics.terms import Term, is_leaf, node_of, product, simplified, total
from ccdsl.reformulations.statistics.writer import FormWriter, Step

BY_MOMENTS = Step(
    "moments",
    Derivation(
        "The mean of a sum is the sum of the means, and that of independent factors is their product. The mean of a "
        "square is the square of the mean plus the variance, which keeps it convex.",
        "E(g^2) = E(g)^2 + variance(g)",
    ),
)


def mean_of(writer: FormWriter, root: Expr, side: int) -> Term:
    """A stand-in for the mean, on that side of it."""
    known, rest = list[tuple[float, Term]](), dict[bytes, list[tuple[float, Term]]]()
    for factor, node, formula in split_terms(writer.moments, root):
        term = node_of(product(factor, node))
        if formula is not None and not _loses_convexity(writer, term, product(factor, formula), side):
            if writer.moments.blocks(node):
                writer.took(BY_MOMENTS)
            known.append((1.0, product(factor, formula)))
        elif (mean := _by_loss_function(writer, node, side * sign_of(writer, factor))) is not None:
            known.append((1.0, product(factor, mean)))
        else:
            rest.setdefault(writer.randomness.underlying(randoms_in([node])).tobytes(), []).append((1.0, term))
    sampled = list[tuple[float, Term]]()
    for terms in rest.values():
        group, mean = node_of(total(terms)), None
        if (space := Space.of(writer.randomness, randoms_in([group]))) is not None:
            mean = (
                by_quadrature(writer, group, space, side)
                if space.dimension
                else on_outcomes(writer, "mean", group, side)
            )
        (sampled if mean is None else known).append((1.0, group if mean is None else mean))
    if sampled:
        known.append((1.0, on_outcomes(writer, "mean", node_of(total(sampled)), side)))
    return total(known)


def split_terms(moments: Moments, root: Expr) -> Iterator[tuple[Term, Expr, Term | None]]:
    """Terms that add up to the expression: a factor that is not random, a node, and its mean if a formula gives it."""
    pending: list[tuple[Term, Expr]] = [(1.0, root)]
    while pending:
        factor, node = pending.pop()
        if isinstance(node, Sum):
            pending += [(product(factor, weight), part) for part, weight in summands(node).items()][::-1]
        elif (mean := moments.mean(node)) is not None:
            yield factor, node, mean
        elif isinstance(node, Apply) and node.function == "product" and not all(map(moments.blocks, node.arguments)):
            certain, uncertain = sorted(node.arguments, key=lambda part: len(moments.blocks(part)))
            pending.append((product(factor, simplified(certain)), uncertain))
        elif isinstance(node, Affine) and (terms := list(moments.terms_of(node)))[0][-1] is not node:
            pending += [(product(factor, simplified(term[0])) if term[1:] else factor, term[-1]) for term in terms]
        else:
            yield factor, node, None


def sign_of(writer: FormWriter, factor: Term) -> int:
    low, high = (factor, factor) if isinstance(factor, float) else writer.box.range_of(factor)
    return int(low >= 0) - int(high <= 0)


def _loses_convexity(writer: FormWriter, term: Expr, formula: Term, side: int) -> bool:
    """A power that is multiplied out no longer shows that it is convex, where its integral would."""
    if not side or is_leaf(simplified(formula)) or not len(variables_in([term])):
        return False
    box = writer.box
    if is_convex_towards(node_of(formula), side, box) or not is_convex_towards(term, side, box):
        return False
    return Space.of(writer.randomness, randoms_in([term])) is not None


def _by_loss_function(writer: FormWriter, node: Expr, side: int) -> Term | None:
    if (hinge := PositivePart.of(node)) is None:
        return None
    parts, base_mean, sign = LinearParts.of(hinge.inside), writer.moments.mean(hinge.base), hinge.sign
    shape = parts.location_scale(writer.randomness) if parts else None
    if shape is None or base_mean is None or (mean := positive_part_mean(writer, shape, side * int(sign))) is None:
        return None
    return total([(1.0, base_mean), (sign, mean)])
