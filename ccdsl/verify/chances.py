"""The failure probability of each entry of a chance constraint, whether or not its event is a conjunction."""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeVar

import numpy as np

from ccdsl.arrays import Floats
from ccdsl.budget import Budget
from ccdsl.model import ChanceConstraint, Model
from ccdsl.model.logic import logical_entries
from ccdsl.verify import probability
from ccdsl.verify.disjunctions import DisjunctiveEvents
from ccdsl.verify.findings import Estimate
from ccdsl.verify.parametric import with_fixed_distributions
from ccdsl.workers import HERE, Workers

T = TypeVar("T")
Judge = Callable[[ChanceConstraint], list[T]]


@np.errstate(all="ignore")
def _by_kind(constraint: ChanceConstraint, of_conjunctions: Judge[T], of_others: Judge[T]) -> list[T]:
    is_logical = logical_entries(constraint)
    if not is_logical.any():
        return of_conjunctions(constraint)
    plain = iter(() if is_logical.all() else of_conjunctions(constraint.take(np.flatnonzero(~is_logical))))
    others = iter(of_others(constraint.take(np.flatnonzero(is_logical))))
    return [next(others if flag else plain) for flag in is_logical.tolist()]


def closed_form(model: Model, constraint: ChanceConstraint, point: Floats) -> list[Estimate | None]:
    """For each entry, its failure probability if that can be had without sampling."""
    model, constraint = with_fixed_distributions(model, constraint, point)
    return _by_kind(
        constraint,
        lambda part: probability.closed_form(model, part, point),
        lambda part: DisjunctiveEvents(model, part, point).closed_forms(),
    )


def estimate(
    model: Model,
    constraint: ChanceConstraint,
    point: Floats,
    rng: np.random.Generator,
    confidence: float,
    samples: int = 1_000_000,
    budget: Budget | None = None,
    workers: Workers = HERE,
) -> list[Estimate]:
    """For each entry, its failure probability. Statistical limits are each one-sided at `confidence`.

    A short budget makes the limits wider, and never wrong.
    """
    time = budget or Budget.start()
    model, constraint = with_fixed_distributions(model, constraint, point)
    return _by_kind(
        constraint,
        lambda part: probability.estimate(model, part, point, rng, confidence, samples, time, workers),
        lambda part: DisjunctiveEvents(model, part, point).estimates(rng, confidence, samples, time, workers),
    )
