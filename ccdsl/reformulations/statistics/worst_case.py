"""Statistics under an ambiguity set: each is its worst case on the side that hurts.

Source: the mean or the CVaR of a convex piecewise-linear loss on a Wasserstein ball; under `moments`, a mean that two
    moments determine, the mean of a positive part, and the variance, quantile and CVaR of a linear loss.
Target: on the ball, radius * price + (1 / N) * sum_i v_i, where v_i bounds each piece with observation i moved at that
    price. Under `moments`, with mean m and standard deviation s: (m + sqrt(m^2 + s^2)) / 2 for a positive part, and
    m + s * sqrt(p / (1 - p)) for the quantile and the CVaR at the level p.
Assumptions: the side that hurts is known, and all the random variables belong to such sets.
Guarantee: exact; only safe for a sum of entries that `moments` takes as independent, which its worst case may not be.
Reference: Mohajerin Esfahani and Kuhn (2018); Scarf (1958); El Ghaoui, Oks and Oustry (2003).
"""

from __future__ import annotations

import math
from dataclasses import replace
from itertools import product as combinations

import numpy as np

from ccdsl.model import DERIVED, Apply, ChanceConstraint, Expr, Index, Rows, Statistic, Sum, WrittenComparison
from ccdsl.model.distributions import wasserstein_set
from ccdsl.model.expressions import children, variable
from ccdsl.model.kinks import PositivePart
from ccdsl.model.logic import rows_of
from ccdsl.model.statistics import written_out
from ccdsl.model.wasserstein import sources_of
from ccdsl.reformulations.base import NotApplicable
from ccdsl.reformulations.derivation import Derivation, Fact
from ccdsl.reformulations.statistics.base import Fidelity
from ccdsl.reformulations.statistics.linear_parts import LinearParts
from ccdsl.reformulations.statistics.means import BY_MOMENTS, sign_of, split_terms
from ccdsl.reformulations.statistics.spreads_and_tails import spread_of
from ccdsl.reformulations.statistics.terms import Term, applied, difference, node_of, norm, product, row_of, total
from ccdsl.reformulations.statistics.writer import FormWriter, Step
from ccdsl.reformulations.wasserstein.conjugate import worst_values
from ccdsl.reformulations.wasserstein.event import for_each_event

_MOST_PIECES = 256
_SUPPORTED = (
    "under `wasserstein`, `E` and `CVaR` take a convex piecewise-linear loss; under `moments`, `E` takes a quadratic "
    "or a positive part, and the others a linear loss; `empirical` and `fit` give one distribution, which takes all"
)


def _refusal(reason: str) -> NotApplicable:
    return NotApplicable(reason, hint=_SUPPORTED)


def worst_case_of(writer: FormWriter, statistic: Statistic) -> Term:
    sources = sources_of(writer.randomness, statistic.argument.randoms())
    if statistic.kind == "probability":
        hint = "bound it alone, in a chance constraint, or make it the whole objective"
        raise NotApplicable("a probability under an ambiguity set cannot be a term", hint=hint)
    if len(sources) == 1 and wasserstein_set(sources[0].distribution):
        return _on_ball(writer, statistic)
    if statistic.kind == "mean":
        return _mean_by_moments(writer, statistic)
    parts = LinearParts.of(statistic.argument.expression(0))
    if parts is None or writer.moments.deviations(parts) is None:
        raise _refusal("its argument is not linear in random variables whose means and covariances are known")
    if statistic.kind in ("variance", "stdev"):
        return spread_of(writer, statistic)
    mean, deviation, step = _two_moments(writer, parts, statistic.argument.expression(0))
    if not (statistic.side or statistic.risk == 1):
        raise _refusal("it is used on both sides, so it has no one worst case")
    level, risk = statistic.level, statistic.risk
    lowest = 0.0 if statistic.kind == "cvar" else -math.sqrt(risk / level)
    factor = math.sqrt(level / risk) if statistic.side > 0 else lowest
    reason = "Over all distributions with the mean m and the standard deviation s, one with two values is the worst."
    writer.took(Step("worst case", Derivation(reason, "m + k * s", (Fact("k", factor, "from the level"),)), step))
    return total([(1.0, mean), (factor, deviation)])


def _two_moments(writer: FormWriter, parts: LinearParts, root: Expr) -> tuple[Term, Term, Fidelity]:
    """The mean and the standard deviation, and how faithful a worst case is that uses these alone."""
    mean, deviations = writer.moments.mean(root), writer.moments.deviations(parts)
    sources = sources_of(writer.randomness, parts.ids)
    is_plain = (writer.randomness.source_of[parts.ids] != DERIVED).all()
    if (
        mean is None
        or deviations is None
        or not (is_plain and all(one.distribution.known_only_by_moments for one in sources))
    ):
        raise _refusal("its argument is not linear in random variables that all belong to `moments`")
    return mean, norm(deviations), "exact" if len(writer.moments.blocks(root)) == 1 else "safe"


def _mean_by_moments(writer: FormWriter, statistic: Statistic) -> Term:
    """The worst cases of its kinks add up only if those are independent."""
    known, bent = list[tuple[float, Term]](), frozenset[int]()
    for factor, node, formula in split_terms(writer.moments, statistic.argument.expression(0)):
        if formula is None:
            if (hinge := PositivePart.of(node)) is None or (base := writer.moments.mean(hinge.base)) is None:
                raise _refusal("the ambiguity set does not determine this mean, and its worst case has no formula")
            if bent & (blocks := writer.moments.blocks(hinge.inside)):
                raise _refusal("it has several kinks in the same random variables")
            bent, side = bent | blocks, statistic.side * sign_of(writer, factor) * int(hinge.sign)
            formula = total([(1.0, base), (hinge.sign, _scarf(writer, hinge.inside, side))])
        known.append((1.0, product(factor, formula)))
    if not bent:
        writer.took(BY_MOMENTS)
    return total(known)


def _scarf(writer: FormWriter, inside: Expr, side: int) -> Term:
    """The greatest mean of a positive part, or the least, which is that of Jensen's inequality."""
    parts = LinearParts.of(inside)
    if parts is None:
        raise _refusal("a `min` or `max` in it is not linear inside")
    if not side:
        raise _refusal("it is used on both sides, so it has no one worst case")
    mean, deviation, fidelity = _two_moments(writer, parts, inside)
    reason = (
        "Over all distributions with the mean m and the standard deviation s, a positive part has at most this mean."
    )
    step = Step("worst case", Derivation(reason, "(m + sqrt(m^2 + s^2)) / 2"), fidelity if side > 0 else "exact")
    writer.steps["worst case"] = step if step.fidelity == "safe" else writer.steps.get("worst case", step)
    return total([(0.5, mean), (0.5, applied("norm", mean, deviation))]) if side > 0 else applied("max", mean, 0.0)


def _pieces(writer: FormWriter, node: Expr, sign: float) -> list[Term]:
    """Terms that are linear in the random variables, and whose greatest is `sign` times the node."""
    if LinearParts.of(node) is not None:
        return [total([(sign, node)])]
    if isinstance(node, Sum):
        options = [
            _pieces(writer, part, sign * weight) for part, weight in zip(node.arguments, node.weights, strict=True)
        ]
        if math.prod(map(len, options)) > _MOST_PIECES:
            raise _refusal(f"its loss has more than {_MOST_PIECES} linear pieces")
        return [total((1.0, piece) for piece in chosen) for chosen in combinations(*options)]
    pieces = (
        node.operator.pieces(children(node), lambda part: Sum((part,), (-1.0,))) if isinstance(node, Apply) else None
    )
    if not isinstance(node, Apply) or pieces is None or sign * node.operator.curvature < 0:
        raise _refusal("on the side that hurts, its argument is not the greatest of some linear pieces")
    return [piece for part in pieces for piece in _pieces(writer, part, sign)]


def _on_ball(writer: FormWriter, statistic: Statistic) -> Term:
    side, builder = statistic.side, writer.builder
    if statistic.kind not in ("mean", "cvar") or not side or (statistic.kind == "cvar" and side < 0):
        raise _refusal("its worst case on a Wasserstein ball is not supported")
    pieces = _pieces(writer, written_out(writer.randomness, statistic.argument.expression(0)), side)
    threshold: Term = variable(writer.new(lambda _: 0.0)) if statistic.risk < 1 else 0.0
    pieces = [*(difference(piece, threshold) for piece in pieces), *[0.0] * (statistic.risk < 1)]
    # Only the terms with random variables go to the ball; the rest may be any function of the decisions.
    parts = [LinearParts.of(piece) for piece in pieces]
    certain = [variable(writer.stand_in(part.certain, 1)) for part in parts if part]
    uncertain = rows_of(
        [node_of(difference(piece, part.certain)) for piece, part in zip(pieces, parts, strict=True) if part]
    )
    if any(part and part.nonlinear for part in parts):
        raise _refusal("a random variable in it is multiplied by a nonlinear function of the decisions")
    is_random = uncertain.have_randomness()
    event = for_each_event(_as_event(statistic, uncertain), writer.context, lambda _: None)[0]
    price, values = builder.variables(1, 0.0), builder.variables(event.count)
    moved = iter(event.inequalities)
    for offset, has_randomness in zip(certain, is_random.tolist(), strict=True):
        shift = row_of(offset).certain_part()[np.zeros(event.count, int)]
        builder.at_most_zero(
            (worst_values(builder, next(moved), price, None) + shift if has_randomness else shift) - values
        )
    reason = (
        "The worst mean over the ball has a price on distance: v_i is the most that any piece of the loss can reach by "
        "moving observation i, less the price of the move. A CVaR is the least t + E(max(loss - t, 0)) / r."
    )
    writer.took(Step("worst case", Derivation(reason, "radius * price + (1 / N) * sum_i v_i", event.facts[:2])))
    worst = (price * event.radius + values.total() * (1 / event.count)).leaf(0)
    return total([(1.0, threshold), (side / statistic.risk, worst)])


def _as_event(statistic: Statistic, rows: Rows) -> ChanceConstraint:
    count, half = len(rows), np.full(1, 0.5)
    rows, no = replace(rows, nonlinear={}), np.zeros(count, bool)
    comparison = WrittenComparison(statistic.span, Index.scalar())
    owner, origin = np.zeros(count, int), np.zeros((count, 2), int)
    return ChanceConstraint(
        statistic.name, Index.scalar(), half, half, rows, owner, no, no, (comparison,), origin, None, statistic.span
    )
