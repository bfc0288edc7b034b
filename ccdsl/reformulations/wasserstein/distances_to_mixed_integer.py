"""The exact form on a Wasserstein ambiguity set: the observations nearest to violation must be far enough from it.

Source: the least P(a_i(x) . xi + b_i(x) <= 0 for all i) over the ambiguity set is at least 1 - risk.
Target: risk * t >= radius * ||a|| + mean(r) and t - r_k <= max(least slack at observation k, 0), where a binary
    picks the side of the `max`. Fewer than risk * N can be 1, which also excludes the false solution a = t = r = 0.
Assumptions: no recourse; the a_i have one dual norm; the support does not stand in the way of a violation.
Guarantee: exact.
Reference: Chen, Kuhn and Wiesemann; Xie; with the quantile strengthening of Ho-Nguyen and others.
"""

import math
from collections.abc import Sequence
from fractions import Fraction
from functools import partial

import numpy as np

from ccdsl.arrays import Floats, Ints
from ccdsl.model import ChanceConstraint, Linear
from ccdsl.program import Builder
from ccdsl.reformulations.base import Context, Guarantee, NotApplicable, Reformulation
from ccdsl.reformulations.derivation import Assumption, Derivation
from ccdsl.reformulations.sampled.big_m import InequalityOnBox
from ccdsl.reformulations.sampled.copies import write_deterministic_part
from ccdsl.reformulations.sampled.scales import reference_point
from ccdsl.reformulations.wasserstein.conjugate import norms_at_most
from ccdsl.reformulations.wasserstein.covers import Knapsack
from ccdsl.reformulations.wasserstein.cvar_to_conic import write_cvar
from ccdsl.reformulations.wasserstein.event import WassersteinEvent, WassersteinInequality, for_each_event

_MOST_COMPARISONS = 8e6  # between observations, to tighten the big-M values: about a second


def distance_reformulation(constraint: ChanceConstraint, context: Context) -> Reformulation:
    events = for_each_event(constraint, context, lambda event: _require_exact_form(event, context))

    def write_event(event: WassersteinEvent, builder: Builder) -> None:
        if not event.risk:
            write_cvar(builder, event, event.inequalities, context)
        elif (knapsack := Knapsack.of(event, context)) is not None:
            knapsack.write_exact(builder)
        else:
            _write_distances(builder, event, context)

    def write(builder: Builder) -> None:
        write_deterministic_part(builder, constraint, context)
        for event in events:
            write_event(event, builder)

    def derive(entry: int) -> Derivation:
        event = events[entry]
        if not event.risk:
            reason = "The ambiguity set can put weight anywhere, so the event must hold on the whole support."
            return Derivation(reason, write=partial(write_event, event))
        reason = (
            "The worst distribution moves the observations nearest to failure until they fail, and may move them "
            "N * radius in total. An observation's distance d_i is its least slack over the dual norm of the random "
            "coefficients. The sum is over the risk * N nearest, which integer variables or cuts pick."
        )
        return Derivation(reason, "sum_i d_i >= N * radius", event.facts, partial(write_event, event))

    summary = "the observations nearest to failure must be too far from it for the radius to move them there"
    return Reformulation(constraint, context, "exact", Guarantee.of("exact", constraint), summary, write, derive)


def _require_exact_form(event: WassersteinEvent, context: Context) -> None:
    def refuse(what: str) -> NotApplicable:
        return NotApplicable(f"no exact form is known on a Wasserstein set {what}", hint="`cvar` is safe")

    if len(event.recourse):
        raise refuse("with recourse variables")
    if any(inequality.convex_terms for inequality in event.inequalities):
        raise refuse("for inequalities that are nonlinear in the random variables")
    if any(len(limit.factor) for limit in event.inequalities[0].ambiguity_set.support_constraints):
        raise refuse("whose support has quadratic constraints")
    context.note(Assumption("the inequalities are linear in the random variables, and have no recourse"))
    if not event.risk:
        return
    if any(inequality.has_support and not _is_capped_side(inequality) for inequality in event.inequalities):
        raise refuse("whose support may stand in the way of failure")
    if _with_common_norm(event.inequalities) is None and Knapsack.of(event, context) is None:
        raise refuse("for joint inequalities whose random coefficients differ in norm")
    context.note(Assumption("the support does not stand in the way of failure, and the norms are the same"))


def _is_capped_side(inequality: WassersteinInequality) -> bool:
    """Whether it has one random variable, with a constant coefficient and only a range for its support.

    The end of that range changes no distance, unless it keeps the inequality from being violated at all.
    """
    is_scalar = len(inequality.columns) == 1 and not inequality.ambiguity_set.support_constraints
    return is_scalar and inequality.has_constant_coefficients


def _with_common_norm(inequalities: Sequence[WassersteinInequality]) -> list[WassersteinInequality] | None:
    """Scaled so that their coefficients have one norm at every point. None unless those are constant, or permuted."""
    if all(inequality.has_constant_coefficients for inequality in inequalities):
        norms = {inequality: inequality.norm_at(np.zeros(inequality.terms.width)) for inequality in inequalities}
        return [inequality.with_terms(inequality.terms * (1 / (norm or 1.0))) for inequality, norm in norms.items()]
    scaled, patterns = [], set()
    for inequality in inequalities:
        matrix, offset = inequality.coefficients.matrix.sorted_indices(), inequality.coefficients.offset
        size = float(np.abs(np.append(matrix.data, offset)).max()) or 1.0
        pattern = []
        for entry in range(len(offset)):
            terms = slice(*matrix.indptr[entry : entry + 2])
            numbers = np.append(matrix.data[terms], offset[entry]) / size
            if numbers.any():
                digits = tuple(f"{number + 0.0:.12e}" for number in numbers * np.sign(numbers[0]))
                pattern.append((tuple(matrix.indices[terms].tolist()), digits))
        scaled.append(inequality.with_terms(inequality.terms * (1 / size)))
        patterns.add(tuple(sorted(pattern)))
    return scaled if len(patterns) == 1 else None


def _write_distances(builder: Builder, event: WassersteinEvent, context: Context) -> None:
    inequalities, count = _with_common_norm(event.inequalities), event.count
    assert inequalities is not None
    dual = inequalities[0].ambiguity_set.dual_norm
    tail_size = Fraction(repr(event.risk)) * count
    allowed, budget = math.ceil(tail_size) - 1, event.radius * count
    least, most = inequalities[0].coefficients.bounds(context.lower, context.upper)
    least_norm = float(np.linalg.norm(np.maximum(np.maximum(least, -most), 0.0), dual))
    most_norm = float(np.linalg.norm(np.maximum(-least, most), dual))
    norm = Linear.constant(np.array([most_norm]))
    if least_norm != most_norm:
        norm = builder.variables(1, least_norm, most_norm)
        norms_at_most(builder, inequalities[0].coefficients, norm, dual)

    # The least threshold t that will do is at most the slack of all but `allowed` observations.
    slacks = (-inequality.values.bounds(context.lower, context.upper)[0] for inequality in inequalities)
    has_support = any(inequality.has_support for inequality in inequalities)
    slack = np.inf if has_support else min(np.sort(greatest)[allowed] for greatest in slacks)
    least_t = budget * least_norm / float(tail_size)
    most_t = max(min(budget * most_norm / float(tail_size - allowed), float(slack)), least_t)
    threshold, shortfall = builder.variables(1, least_t, most_t), builder.variables(count, 0.0, most_t)
    builder.at_most_zero(norm * (budget / float(tail_size)) + shortfall.total() * float(1 / tail_size) - threshold)
    needed = threshold[np.zeros(count, int)] - shortfall

    term_count = sum(inequality.coefficients.matrix.nnz for inequality in inequalities)
    tightens = count * (allowed + 40) * term_count <= _MOST_COMPARISONS
    big_ms = [_max_violations(inequality, allowed, context, tightens) for inequality in inequalities]
    soft = np.flatnonzero(np.max(big_ms, axis=0) > 0)
    violated_ids = np.full(count, -1)
    violated_ids[soft] = builder.binaries(len(soft))
    violated = Linear.variables(violated_ids[soft])
    violations, steps = builder.variables(1, 0.0, allowed), np.arange(allowed)
    builder.equal_to_zero(violated.total() - violations)
    # The other observations must make up the whole distance: chords of the resulting convex lower bound on t.
    floors = budget * least_norm / (float(tail_size - allowed) + allowed - np.arange(allowed + 1))
    chords = (violations[0 * steps] - steps.astype(float)) * np.diff(floors) + floors[:-1]
    builder.at_most_zero(chords - threshold[0 * steps])
    builder.at_most_zero(violated * least_t - shortfall[soft])
    if np.isfinite(most_t):
        builder.at_most_zero(needed[soft] - (1 - violated) * most_t)
    else:
        holds = builder.binaries(len(soft))
        builder.equal_to_zero(violated + Linear.variables(holds) - 1)
        builder.at_most_zero_unless(needed[soft], holds)
    zero = Linear.constant(np.zeros(1))
    for inequality, max_violations in zip(inequalities, big_ms, strict=True):
        exempt = _never_violated(builder, inequality, allowed) * most_t if inequality.has_support else zero
        excess = inequality.values + needed - exempt[np.zeros(count, int)]
        if inequality.has_constant_coefficients:
            # The observations keep their order, so the one at the quantile stands for all those below it.
            at_quantile = inequality.values[np.argsort(-inequality.values.offset)[allowed : allowed + 1]]
            builder.at_most_zero(at_quantile + threshold - exempt)
            _write_mixing(builder, inequality.values, max_violations, violated_ids)
        else:
            builder.at_most_zero(excess[max_violations <= 0])
        bounded, unbounded = (max_violations > 0) & np.isfinite(max_violations), np.isposinf(max_violations)
        builder.at_most_zero(excess[bounded] - Linear.variables(violated_ids[bounded]) * max_violations[bounded])
        builder.at_most_zero_unless(excess[unbounded], violated_ids[unbounded])


def _max_violations(inequality: WassersteinInequality, allowed: int, context: Context, tightens: bool) -> Floats:
    """Big-M values: the greatest violation at each observation, while at most `allowed` of them are violated."""
    values = inequality.values
    if not allowed:
        return np.zeros(len(values))
    if inequality.has_constant_coefficients:
        return values.offset - np.sort(values.offset)[-allowed - 1]
    used = np.unique(values.matrix.indices)
    box = InequalityOnBox(values.matrix[:, used].toarray(), values.offset, context.lower[used], context.upper[used])
    if not tightens:
        return box.greatest()
    return box.max_violations(np.ones(len(values)), allowed, reference_point(context)[used])


def _write_mixing(builder: Builder, values: Linear, max_violations: Floats, violated_ids: Ints) -> None:
    """The mixing formulation: an observation may be violated only if all the worse ones are (Luedtke and others)."""
    order = np.argsort(-max_violations)[: int((max_violations > 0).sum())]
    if len(order):
        passed = builder.variables(len(order), 0.0, 1.0)
        builder.at_most_zero(Linear.stack([passed - Linear.variables(violated_ids[order]), passed[1:] - passed[:-1]]))
        builder.at_most_zero(values[order[:1]] + (passed * np.diff(max_violations[order], append=0.0)).total())


def _never_violated(builder: Builder, inequality: WassersteinInequality, allowed: int) -> Linear:
    """A binary variable that may be 1 if the inequality holds even at the end of its random variable's range."""
    holds = Linear.variables(builder.binaries(1))
    end = inequality.ambiguity_set.high[0] if inequality.terms.offset[0] > 0 else inequality.ambiguity_set.low[0]
    at_end = inequality.terms.combined(np.array([[end, 1.0]]))
    builder.at_most_zero(at_end - (1 - holds) * (at_end.offset - np.sort(inequality.values.offset)[-allowed - 1]))
    return holds
