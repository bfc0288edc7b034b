"""What is told of each chance constraint, before a solve and after it."""

from collections.abc import Sequence

import numpy as np

from ccdsl.algorithms.iterate import Answer
from ccdsl.arrays import Floats
from ccdsl.model import Model
from ccdsl.reformulations import Reformulation
from ccdsl.reformulations.problem import Problem
from ccdsl.solving.outcome import ChanceOutcome, Settings


def preview_methods(model: Model, settings: Settings) -> tuple[ChanceOutcome, ...]:
    """The method and guarantee that each chance constraint would get."""
    problem = Problem.of(model, settings)
    return chance_outcomes(problem, problem.reformulations())


def _shares(reformulation: Reformulation) -> list[tuple[tuple[str, float], ...]]:
    """For each entry of a joint constraint: its rows by name, with their shares."""
    constraint, shares = reformulation.constraint, reformulation.shares
    named: list[list[tuple[str, float]]] = [[] for _ in range(len(constraint))]
    if shares is not None:
        for row in np.flatnonzero(constraint.rows_with_randomness()).tolist():
            named[constraint.owner[row]].append((constraint.row_name(row), float(shares[row])))
    return [tuple(own) if len(own) > 1 else () for own in named]


def chance_outcomes(
    problem: Problem,
    reformulations: Sequence[Reformulation],
    answer: Answer | None = None,
    prices: list[Floats] | None = None,
) -> tuple[ChanceOutcome, ...]:
    prices = prices or [np.full(len(own.constraint), np.nan) for own in reformulations]
    outcomes = {}
    for reformulation, own_prices in zip(reformulations, prices, strict=True):
        constraint = reformulation.constraint
        each = zip(constraint.entries.tolist(), own_prices.tolist(), _shares(reformulation), strict=True)
        for place, (entry, price, shares) in enumerate(each):
            outcomes[constraint.name, entry] = ChanceOutcome(
                constraint.name,
                constraint.index.labels(place),
                float(constraint.level[place]),
                float(constraint.risk[place]),
                reformulation.method,
                answer.guarantees[constraint.name][entry] if answer else reformulation.guarantees[place],
                answer.findings[constraint.name][entry] if answer else None,
                reformulation.summary,
                price if np.isfinite(price) else None,
                shares if answer else (),
            )
    return tuple(
        outcomes[constraint.name, entry] for constraint in problem.written.chances for entry in range(len(constraint))
    )
