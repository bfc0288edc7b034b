"""The exact form on a Wasserstein ambiguity set: the observations nearest to failure must be far enough from it.

Source: the least P(a_i(x) . xi + b_i(x) <= 0 for all i) over the ambiguity set is at least 1 - risk.
Target: risk * t >= radius * ||a|| + mean(r) and t - r_k <= max(least slack at observation k, 0), where a binary
    picks the side of the `max`. Fewer than risk * N can be 1, which also excludes the false solution a = t = r = 0.
Assumptions: no recourse; the a_i have one dual norm; the support does not stand in the way of failure.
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
from ccdsl.reformulations.wasserstein.event import WassersteinEvent, WassersteinInequality, for_each_event
from ccdsl.reformulations.wasserstein.worst_case_cvar import write_cvar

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
        own = partial(write_event, events[entry])
        if not events[entry].risk:
            reason = "The ball can put some weight anywhere, so the rows must hold on the whole support."
            return Derivation(reason, write=own)
        reason = (
            "The worst law moves the observations that are nearest to failure until they fail, and may move them "
            "N * radius in total. An observation's distance d_i is its least slack over the dual norm of the random "
            "coefficients. The sum is over the risk * N nearest, which integer variables or cuts pick."
        )
        formula = "sum_i d_i >= N * radius"
        return Derivation(reason, formula, events[entry].facts, own)

    summary = "the observations nearest to failure must be too far from it for the radius to move them there"
    return Reformulation(constraint, context, "exact", Guarantee.of("exact", constraint), summary, write, derive)


def _require_exact_form(event: WassersteinEvent, context: Context) -> None:
    def refuse(what: str) -> NotApplicable:
        return NotApplicable(f"no exact form is known on a Wasserstein ball {what}", hint="`cvar` is safe")

    if len(event.recourse):
        raise refuse("with recourse variables")
    if any(row.convex_terms for row in event.inequalities):
        raise refuse("for rows that are nonlinear in the random numbers")
    if any(len(wall.factor) for wall in event.inequalities[0].ambiguity_set.support_constraints):
        raise refuse("whose support has quadratic rows")
    context.note(Assumption("the rows are linear in the random numbers, and have no recourse variables"))
    if not event.risk:
        return
    if any(row.has_support and not _is_capped_side(row) for row in event.inequalities):
        raise refuse("whose support may stand in the way of failure")
    if _in_one_unit(event.inequalities) is None and Knapsack.of(event, context) is None:
        raise refuse("for joint rows whose random coefficients differ in norm")
    context.note(Assumption("the support does not stand in the way of failure, and the rows share one distance"))


def _is_capped_side(row: WassersteinInequality) -> bool:
    """One number with a fixed loading: its bound changes no distance, unless it keeps the row from failing at all."""
    return (
        len(row.columns) == 1
        and not row.ambiguity_set.support_constraints
        and bool(row.coefficients.is_constant().all())
    )


def _in_one_unit(rows: Sequence[WassersteinInequality]) -> list[WassersteinInequality] | None:
    """The rows, scaled so that their loadings have the same norm at every point: they are constant, or permuted."""
    if all(row.coefficients.is_constant().all() for row in rows):
        return [row.with_terms(row.terms * (1 / (row.norm_at(np.zeros(row.terms.width)) or 1.0))) for row in rows]
    scaled, patterns = [], set()
    for row in rows:
        matrix, offset = row.coefficients.matrix.sorted_indices(), row.coefficients.offset
        size = float(np.abs(np.append(matrix.data, offset)).max()) or 1.0
        pattern = []
        for entry in range(len(offset)):
            terms = slice(*matrix.indptr[entry : entry + 2])
            numbers = np.append(matrix.data[terms], offset[entry]) / size
            if numbers.any():
                digits = tuple(f"{own + 0.0:.12e}" for own in numbers * np.sign(numbers[0]))
                pattern.append((tuple(matrix.indices[terms].tolist()), digits))
        scaled.append(row.with_terms(row.terms * (1 / size)))
        patterns.add(tuple(sorted(pattern)))
    return scaled if len(patterns) == 1 else None


def _write_distances(builder: Builder, event: WassersteinEvent, context: Context) -> None:
    rows, count, dual = _in_one_unit(event.inequalities), event.count, event.inequalities[0].ambiguity_set.dual_norm
    assert rows is not None
    share = Fraction(repr(event.risk)) * count
    allowed, budget = math.ceil(share) - 1, event.radius * count
    least, most = rows[0].coefficients.bounds(context.lower, context.upper)
    shortest = float(np.linalg.norm(np.maximum(np.maximum(least, -most), 0.0), dual))
    longest = float(np.linalg.norm(np.maximum(-least, most), dual))
    norm = Linear.constant(np.array([longest])) if shortest == longest else builder.variables(1, shortest, longest)
    if shortest != longest:
        norms_at_most(builder, rows[0].coefficients, norm, dual)

    # The least depth that will do is at most the slack of all but `allowed` observations, and grows no faster than so.
    slack = min(np.sort(-row.values.bounds(context.lower, context.upper)[0])[allowed] for row in rows)
    slack = np.inf if any(row.has_support for row in rows) else slack
    shallowest = budget * shortest / float(share)
    deepest = max(min(budget * longest / float(share - allowed), float(slack)), shallowest)
    depth, shortfall = builder.variables(1, shallowest, deepest), builder.variables(count, 0.0, deepest)
    builder.at_most_zero(norm * (budget / float(share)) + shortfall.total() * float(1 / share) - depth)
    needed = depth[np.zeros(count, int)] - shortfall

    thorough = count * (allowed + 40) * sum(row.coefficients.matrix.nnz for row in rows) <= _MOST_COMPARISONS
    broken = [_most_broken(row, allowed, context, thorough) for row in rows]
    doubtful = np.flatnonzero(np.max(broken, axis=0) > 0)
    failed = np.full(count, -1)
    failed[doubtful] = builder.binaries(len(doubtful))
    fails = Linear.variables(failed[doubtful])
    failures, steps = builder.variables(1, 0.0, allowed), np.arange(allowed)
    builder.equal_to_zero(fails.total() - failures)
    # The observations that do not fail must make up the whole distance: chords of a convex floor under the depth.
    floors = budget * shortest / (float(share - allowed) + allowed - np.arange(allowed + 1))
    builder.at_most_zero((failures[0 * steps] - steps.astype(float)) * np.diff(floors) + floors[:-1] - depth[0 * steps])
    builder.at_most_zero(fails * shallowest - shortfall[doubtful])
    if np.isfinite(deepest):
        builder.at_most_zero(needed[doubtful] - (1 - fails) * deepest)
    else:
        holds = builder.binaries(len(doubtful))
        builder.equal_to_zero(fails + Linear.variables(holds) - 1)
        builder.at_most_zero_unless(needed[doubtful], holds)
    for row, max_violations in zip(rows, broken, strict=True):
        excused = _excuse(builder, row, allowed) * deepest if row.has_support else Linear.constant(np.zeros(1))
        wanting = row.values + needed - excused[np.zeros(count, int)]
        if row.coefficients.is_constant().all():
            # The observations keep their order, so one row at the quantile stands for all those below it.
            builder.at_most_zero(row.values[np.argsort(-row.values.offset)[allowed : allowed + 1]] + depth - excused)
            _write_mixing(builder, row, max_violations, failed)
        else:
            builder.at_most_zero(wanting[max_violations <= 0])
        bounded, unbounded = (max_violations > 0) & np.isfinite(max_violations), np.isposinf(max_violations)
        builder.at_most_zero(wanting[bounded] - Linear.variables(failed[bounded]) * max_violations[bounded])
        builder.at_most_zero_unless(wanting[unbounded], failed[unbounded])


def _most_broken(row: WassersteinInequality, allowed: int, context: Context, thorough: bool) -> Floats:
    """At each observation, the greatest value of the row while it fails at no more than `allowed` of them."""
    values = row.values
    if not allowed:
        return np.zeros(len(values))
    if row.coefficients.is_constant().all():
        return values.offset - np.sort(values.offset)[-allowed - 1]
    used = np.unique(values.matrix.indices)
    box = InequalityOnBox(values.matrix[:, used].toarray(), values.offset, context.lower[used], context.upper[used])
    if not thorough:
        return box.greatest()
    return box.max_violations(np.ones(len(values)), allowed, reference_point(context)[used])


def _write_mixing(builder: Builder, row: WassersteinInequality, max_violations: Floats, failed: Ints) -> None:
    """A fixed loading can give way on an observation only if all the worse ones fail too (Luedtke and others)."""
    order = np.argsort(-max_violations)[: int((max_violations > 0).sum())]
    if len(order):
        passed = builder.variables(len(order), 0.0, 1.0)
        builder.at_most_zero(Linear.stack([passed - Linear.variables(failed[order]), passed[1:] - passed[:-1]]))
        builder.at_most_zero(row.values[order[:1]] + (passed * np.diff(max_violations[order], append=0.0)).total())


def _excuse(builder: Builder, row: WassersteinInequality, allowed: int) -> Linear:
    """A binary variable that may be 1 if the row holds even at the end of its number's range."""
    sure = Linear.variables(builder.binaries(1))
    at_end = row.terms.combined(
        np.array([[row.ambiguity_set.high[0] if row.terms.offset[0] > 0 else row.ambiguity_set.low[0], 1.0]])
    )
    builder.at_most_zero(at_end - (1 - sure) * (at_end.offset - np.sort(row.values.offset)[-allowed - 1]))
    return sure
