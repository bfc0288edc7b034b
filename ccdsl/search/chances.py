"""What is told of each chance constraint, before a solve and after it."""

from collections.abc import Sequence

import numpy as np

from ccdsl.arrays import Floats
from ccdsl.methods import Lowering
from ccdsl.model import Model
from ccdsl.search.answer import Answer
from ccdsl.search.outcome import ChanceOutcome, Settings
from ccdsl.search.problem import Problem


def preview_methods(model: Model, settings: Settings) -> tuple[ChanceOutcome, ...]:
    """The method and guarantee that each chance constraint would get."""
    problem = Problem.of(model, settings)
    return chance_outcomes(problem, problem.lowerings())


def _shares(lowering: Lowering) -> list[tuple[tuple[str, float], ...]]:
    """For each entry of a joint constraint: its rows by name, with their shares."""
    family, shares = lowering.family, lowering.shares
    named: list[list[tuple[str, float]]] = [[] for _ in range(len(family))]
    if shares is not None:
        for row in np.flatnonzero(family.rows_with_randomness()).tolist():
            named[family.owner[row]].append((family.row_name(row), float(shares[row])))
    return [tuple(own) if len(own) > 1 else () for own in named]


def chance_outcomes(
    problem: Problem, lowerings: Sequence[Lowering], answer: Answer | None = None, prices: list[Floats] | None = None
) -> tuple[ChanceOutcome, ...]:
    prices = prices or [np.full(len(own.family), np.nan) for own in lowerings]
    outcomes = {}
    for lowering, own_prices in zip(lowerings, prices, strict=True):
        family = lowering.family
        each = zip(family.entries.tolist(), own_prices.tolist(), _shares(lowering), strict=True)
        for place, (entry, price, shares) in enumerate(each):
            outcomes[family.name, entry] = ChanceOutcome(
                family.name,
                family.index.labels(place),
                float(family.level[place]),
                float(family.risk[place]),
                lowering.method,
                answer.guarantees[family.name][entry] if answer else lowering.guarantees[place],
                answer.findings[family.name][entry] if answer else None,
                lowering.summary,
                price if np.isfinite(price) else None,
                shares if answer else (),
            )
    return tuple(outcomes[family.name, entry] for family in problem.written.chances for entry in range(len(family)))
