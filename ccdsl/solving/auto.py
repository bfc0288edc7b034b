"""`auto`: for each chance constraint, the method that is truest to its probability, a safe start, and a rival."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ccdsl.arrays import Bools
from ccdsl.model import ChanceConstraint
from ccdsl.reformulations.base import (
    Arguments,
    Context,
    Lower,
    Method,
    NotApplicable,
    Reformulation,
    Tuning,
    by_kind,
    every_entry,
    first_applicable,
)
from ccdsl.reformulations.individual.inequalities import AffineInequalities
from ccdsl.reformulations.joint.independence import independent_groups
from ccdsl.reformulations.sampled import scenario_sets
from ccdsl.reformulations.sampled.finite_to_mixed_integer import finite_entries, is_one_sum
from ccdsl.reformulations.wasserstein.event import wasserstein_entries
from ccdsl.solving.methods.analytic import CHEBYSHEV, CHERNOFF
from ccdsl.solving.methods.convolution import CONVOLUTION
from ccdsl.solving.methods.cvar import CVAR
from ccdsl.solving.methods.exact import EXACT
from ccdsl.solving.methods.saa import SAA
from ccdsl.solving.methods.scenario import SCENARIO

_FEW_OUTCOMES = 150  # of a finite law, whose exact form takes a binary variable for each

Candidate = Callable[[ChanceConstraint, Context], list[Reformulation]]


def _by(method: Method, **arguments: Any) -> Candidate:
    return lambda constraint, context: method.lower(constraint, context, {**method.defaults, **arguments})


def _within(
    context: Context, candidates: Sequence[Candidate]
) -> list[Callable[[ChanceConstraint], list[Reformulation]]]:
    def lower(candidate: Candidate, constraint: ChanceConstraint) -> list[Reformulation]:
        return candidate(constraint, context)

    return [partial(lower, own) for own in candidates]


def _refuse(culprits: Sequence[bool], reason: str) -> None:
    if any(culprits):
        raise NotApplicable(reason, np.flatnonzero(culprits))


def _cheaply_exact(constraint: ChanceConstraint, context: Context) -> list[Reformulation]:
    finite = finite_entries(constraint, context, {})
    if finite.any():
        many = [
            written
            and not is_one_sum(entry, context)
            and not scenario_sets.outcome_count(context, entry.rows.randoms(), _FEW_OUTCOMES)
            for written, entry in zip(finite.tolist(), scenario_sets.each_entry(constraint), strict=True)
        ]
        _refuse(many, "its law has too many outcomes to start with the exact form")
    reformulations = _by(EXACT)(constraint, context)
    lossy = [own.constraint.entries[[guarantee != "exact" for guarantee in own.guarantees]] for own in reformulations]
    joint = np.bincount(constraint.owner[constraint.rows_with_randomness()], minlength=len(constraint)) > 1
    lost = np.isin(constraint.entries, np.concatenate(lossy))
    _refuse(lost.tolist(), "its rows depend on one another" if joint[lost].any() else "`exact` would only be safe")
    return reformulations


def _convolved_without_loss(constraint: ChanceConstraint, context: Context) -> list[Reformulation]:
    rows = AffineInequalities.of(constraint, context)
    factors = independent_groups(rows.take(np.flatnonzero(rows.slot_counts)), None)
    _refuse(
        np.isin(np.arange(len(constraint)), factors.entry[~factors.lossless]).tolist(), "its rows depend on one another"
    )
    _refuse(
        finite_entries(constraint, context, {}).tolist(), "its law has too many outcomes to start with the exact form"
    )
    return _by(CONVOLUTION)(constraint, context)


# The truest first. `scenario` comes last only because its refusal speaks best for all that draw.
CANDIDATES: dict[str, Candidate] = {
    "`exact`, if it is cheap and loses nothing": _cheaply_exact,
    "`convolution`, if it loses nothing": _convolved_without_loss,
    **{f"`{method.name}`": _by(method) for method in (SAA, EXACT, CHERNOFF, CHEBYSHEV, CVAR, SCENARIO)},
}
ON_BALLS: dict[str, Candidate] = {f"`{method.name}`": _by(method) for method in (EXACT, CVAR)}


def _riskless_entries(constraint: ChanceConstraint, context: Context, arguments: Arguments) -> Bools:
    return constraint.risk == 0


def _lower(constraint: ChanceConstraint, context: Context, arguments: Arguments) -> list[Reformulation]:
    """On a Wasserstein ball only two methods can apply, and their refusals say most; at a level of 1, `exact`'s."""

    def first_of(*candidates: Candidate) -> Lower:
        return lambda part, context, arguments: first_applicable(part, _within(context, candidates))

    kinds = (
        (wasserstein_entries, first_of(*ON_BALLS.values())),
        (_riskless_entries, first_of(*CANDIDATES.values(), _by(EXACT))),
        (every_entry, first_of(*CANDIDATES.values())),
    )
    return by_kind(*kinds)(constraint, context, arguments)


def why_not_exact(reformulation: Reformulation, context: Context) -> str:
    try:
        _cheaply_exact(reformulation.constraint, context)
    except NotApplicable as refusal:
        return refusal.reason
    return ""


def _first(reformulation: Reformulation, context: Context, candidates: Sequence[Candidate]) -> list[Reformulation]:
    """By the first candidate that takes all of the lowering's entries; if none does, the lowering itself."""
    for candidate in candidates:
        try:
            return candidate(reformulation.constraint, context)
        except NotApplicable:
            continue
    return [reformulation]


def safe_start(truest: Reformulation, context: Context) -> list[Reformulation]:
    """One convex solve with a guarantee, for a lowering that has none or rests on integration."""
    if "none" not in truest.guarantees and not (truest.method == "exact" and truest.holds and not truest.refinement):
        return [truest]
    found = _first(truest, context, [_by(EXACT, split="equal"), _by(CHEBYSHEV, split="equal")])
    return found if all("none" not in own.guarantees for own in found) else [truest]


def safe_check(truest: Reformulation, context: Context) -> list[Reformulation]:
    """The sharpest safe form, whose being unbounded would prove that the model is."""
    return [truest] if truest.is_restriction else _first(truest, context, [_by(CHERNOFF, split="equal")])


def _exact_if_finite(constraint: ChanceConstraint, context: Context) -> list[Reformulation]:
    _refuse((~finite_entries(constraint, context, {})).tolist(), "its law is not finite")
    return _by(EXACT)(constraint, context)


def _tuned_shares(constraint: ChanceConstraint, context: Context) -> list[Reformulation]:
    shared = _within(context, [_by(method, split="optimal") for method in (EXACT, CONVOLUTION)])
    return [replace(own, tuning=Tuning()) for own in first_applicable(constraint, shared)]


def rival(truest: Reformulation, context: Context) -> list[Reformulation]:
    """Another method that may do better, where the first is not sure to be best."""
    if truest.method == "saa":
        return _first(truest, context, [_exact_if_finite, _tuned_shares])
    if truest.method == "exact" and truest.shares is not None and "safe" in truest.guarantees:
        return _first(truest, context, [_tuned_shares])
    if truest.method == "exact" and truest.warm_up:
        return _first(truest, context, [_by(SAA)])
    if truest.method == "chernoff":
        return _first(truest, context, [_by(CHEBYSHEV)])
    if truest.method == "convolution":
        randomness = context.model.randomness
        lumpy = all(
            source.distribution.has_atoms for source, _, _ in randomness.by_source(truest.constraint.rows.randoms())
        )
        return _first(truest, context, [_by(SAA)] * lumpy)
    return [truest]


AUTO = Method("auto", _lower)
