"""Sample problems that are likely to relax the model (Luedtke and Ahmed, 2008; Li, 2015, section 2.5).

A point that meets a risk fails on at most k of N draws with probability at least P(Binomial(N, risk) <= k). So with
that chance the model's optimum is feasible for the sample problem, whose optimum is then a bound. Out of M
independent replications, the L-th weakest is a bound unless fewer than L of them are.
"""

from __future__ import annotations

from bisect import bisect_left
from dataclasses import dataclass

import numpy as np

from ccdsl import special
from ccdsl.model import ABSENT, ChanceConstraint
from ccdsl.model.observations import available_observations, can_be_sampled
from ccdsl.program import Builder, Program
from ccdsl.reformulations.base import Context
from ccdsl.reformulations.individual.closed_forms import rows_with_closed_form
from ccdsl.reformulations.individual.inequalities import AffineInequalities
from ccdsl.reformulations.sampled import scenario_sets
from ccdsl.reformulations.sampled.copies import has_recourse
from ccdsl.reformulations.sampled.finite_to_mixed_integer import is_one_sum
from ccdsl.reformulations.sampled.scenarios_to_mixed_integer import write_with_failures

_MOST_ENTRIES = 12
_LEAST_CHANCE = 0.5  # that one replication is a bound
_REPLICATIONS_OF_LINEAR = 16
_NUMBERS_FOR_ONE_SUM = 2e6
_MOST_SAMPLES = 1500
_MOST_TERMS = 60_000
_FAILURES_FOR_CHAINS = 80  # over all rows whose random part is free of variables
_EFFORT = 60  # failures, times rows, times the square of the number of variables that have random coefficients


@dataclass(frozen=True, eq=False)
class Allowance:
    entry: ChanceConstraint
    samples: int
    failures: int

    @property
    def doubt(self) -> float:
        """The greatest chance that a point which meets the level fails more often."""
        return float(special.bdtrc(self.failures, self.samples, self.entry.risk[0]))


@dataclass(frozen=True, eq=False)
class Design:
    allowances: tuple[Allowance, ...]
    replications: int
    rank: int  # from 1, the weakest


def _is_relaxed_already(entry: ChanceConstraint, context: Context) -> bool:
    """Whether the proved bound has the entry in its exact form, or draws cannot help."""
    uncertain = np.flatnonzero(entry.rows_with_randomness())
    if not (len(uncertain) and entry.risk[0] and can_be_sampled(context.model.randomness, entry.rows.randoms())):
        return True
    if len(uncertain) > 1 or entry.rows.nonlinear or has_recourse(entry, context):
        return False
    return bool(rows_with_closed_form(AffineInequalities.of(entry.only_rows(uncertain), context)).all())


def _affordable(entry: ChanceConstraint, context: Context, entries: int) -> tuple[int, int]:
    """The most draws and failures. Nonlinear rows get no failure: a solver would want them defined even there."""
    rows, randomness = entry.rows, context.model.randomness
    in_hand = available_observations(randomness, rows.randoms())
    if is_one_sum(entry, context):
        samples = int(_NUMBERS_FOR_ONE_SUM / (entries * (len(randomness.closure(rows.randoms())) + 2)))
        return samples if in_hand is None else in_hand, samples
    samples = min(_MOST_SAMPLES, _MOST_TERMS // (entries * scenario_sets.terms_per_copy(entry)))
    samples = samples if in_hand is None else min(samples, in_hand)
    if rows.nonlinear or has_recourse(entry, context):
        return samples, 0
    scaled = np.setdiff1d(rows.variable[rows.random != ABSENT], [ABSENT])
    if not len(scaled):
        return samples, _FAILURES_FOR_CHAINS // (entries * len(rows))
    return samples, min(_EFFORT // (entries * len(rows) * len(scaled) ** 2), _FAILURES_FOR_CHAINS // 2)


def _allowance(entry: ChanceConstraint, context: Context, entries: int, doubt: float) -> Allowance:
    """As many draws as can be afforded, and the fewest failures, that leave no more than this doubt."""
    most_samples, most = _affordable(entry, context, entries)
    sizes = range(most + 1, most_samples + 1)
    too_many = bisect_left(sizes, True, key=lambda samples: Allowance(entry, samples, most).doubt > doubt)
    samples = min(most + too_many, most_samples)
    failures = bisect_left(range(samples), True, key=lambda own: Allowance(entry, samples, own).doubt <= doubt)
    return Allowance(entry, samples, failures)


def design_for(context: Context, confidence: float) -> Design | None:
    """Fixed by the model alone, before any draw is seen. None where sample problems could add nothing."""
    if sum(map(len, context.model.chances)) > 10 * _MOST_ENTRIES:
        return None
    every = (entry for constraint in context.model.chances for entry in scenario_sets.each_entry(constraint))
    entries = [entry for entry in every if not _is_relaxed_already(entry, context)]
    if not 0 < len(entries) <= _MOST_ENTRIES:
        return None
    # The rows of a table cannot be replicated, and a quantile of very many draws need not be.
    tabled = any(
        available_observations(context.model.randomness, entry.rows.randoms()) is not None for entry in entries
    )
    once = tabled or all(is_one_sum(entry, context) for entry in entries)
    share = (1 - (confidence if once else _LEAST_CHANCE)) / len(entries)
    allowances = (_allowance(entry, context, len(entries), share) for entry in entries)
    useful = tuple(own for own in allowances if own.failures < own.samples)
    if not useful:
        return None
    if once:
        return Design(useful, 1, 1)
    doubt = sum(own.doubt for own in useful)
    count = max(int(np.ceil(np.log(1 - confidence) / np.log(max(doubt, 1e-300)))), 1)
    if not any(own.failures or own.entry.rows.nonlinear for own in useful):
        count = max(count, _REPLICATIONS_OF_LINEAR)
    rank = int((special.bdtr(np.arange(count), count, 1 - doubt) <= 1 - confidence).sum())
    return Design(useful, count, max(rank, 1))


def optimistic_rows(design: Design, context: Context, replication: int) -> Program:
    builder = Builder(context.width)
    for own in design.allowances:
        purpose = f"replication {replication} of {own.entry.entry_name(0)}"
        samples = scenario_sets.sample(context, own.entry.rows.randoms(), own.samples, purpose)
        # An infinite number may well satisfy its row, so such an entry is left out.
        if not np.isinf(samples.values).any():
            scenarios = scenario_sets.Scenarios.equally_likely(samples)
            write_with_failures(builder, own.entry, context, scenarios, own.failures / own.samples)
    return builder.build()
