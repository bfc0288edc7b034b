"""Sample problems that relax the model with high probability (Luedtke and Ahmed, 2008; Li, 2015, section 2.5).

A feasible point is violated in at most k of N samples with probability at least P(Binomial(N, risk) <= k). With that
probability the model's optimum is feasible for the sample problem, whose optimum is then a bound. Out of M independent
replications, the L-th weakest is a bound unless fewer than L of them are.
"""

from bisect import bisect_left
from dataclasses import dataclass
from functools import partial

import numpy as np

from ccdsl import special
from ccdsl.model import ABSENT, ChanceConstraint
from ccdsl.model.logic import comparisons_of, gate_rows
from ccdsl.model.observations import available_observations, can_be_sampled
from ccdsl.program import Builder, Program
from ccdsl.reformulations.base import Context
from ccdsl.reformulations.individual.closed_forms import rows_with_closed_form
from ccdsl.reformulations.individual.inequalities import AffineInequalities
from ccdsl.reformulations.parametric.event import parametric_entries
from ccdsl.reformulations.sampled import scenario_sets
from ccdsl.reformulations.sampled.copies import affine_rows
from ccdsl.reformulations.sampled.scenarios_to_mixed_integer import is_one_sum, write_mixed_integer

_MOST_ENTRIES = 12  # they split the significance level, so with more the bound is too weak
_LEAST_CHANCE = 0.5  # that one replication is a bound
_REPLICATIONS_OF_LINEAR = 16  # a linear program is cheap, and more replications allow a higher rank
# The rest keep one sample problem quick to solve.
_VALUES_FOR_ONE_SUM = 2e6  # sampled values, where the problem is only a quantile
_MOST_SAMPLES = 1500
_MOST_COMPARISONS = 240  # in all the copies of disjunctions; each is a binary variable
_MOST_TERMS = 60_000
_VIOLATIONS_FOR_MIXING = 80  # violations, over all inequalities with only a random right-hand side
_BIG_M_EFFORT = 60  # violations times inequalities times the squared number of variables with random coefficients


@dataclass(frozen=True, eq=False)
class SampledEntry:
    """An entry that may be violated in `failures` of `samples` scenarios."""

    entry: ChanceConstraint
    samples: int
    failures: int

    @property
    def error_probability(self) -> float:
        """The greatest probability that a feasible point is violated more often."""
        return float(special.bdtrc(self.failures, self.samples, self.entry.risk[0]))


@dataclass(frozen=True, eq=False)
class Design:
    """The sample problem, how often it is replicated, and which replication gives the bound."""

    entries: tuple[SampledEntry, ...]
    replications: int
    rank: int  # from 1, the weakest


def _is_relaxed_already(entry: ChanceConstraint, context: Context) -> bool:
    """Whether the proved bound has the entry in its exact form, or sampling cannot help."""
    uncertain = np.flatnonzero(entry.rows_with_randomness())
    if not (len(uncertain) and entry.risk[0] and can_be_sampled(context.model.randomness, entry.rows.randoms())):
        return True
    if parametric_entries(entry, context)[0] or scenario_sets.is_long_chain(entry):
        return True
    if len(uncertain) > 1 or not affine_rows(entry, context).all():
        return False
    return bool(rows_with_closed_form(AffineInequalities.of(entry.only_rows(uncertain), context)).all())


def _affordable(entry: ChanceConstraint, context: Context, entries: int) -> tuple[int, int]:
    """The most samples and violations. Nonlinear inequalities get none: a solver needs them defined even there."""
    rows, randomness = entry.rows, context.model.randomness
    observations = available_observations(randomness, rows.randoms())
    if is_one_sum(entry, context):
        samples = int(_VALUES_FOR_ONE_SUM / (entries * (len(randomness.closure(rows.randoms())) + 2)))
        return samples if observations is None else observations, samples
    samples = min(_MOST_SAMPLES, _MOST_TERMS // (entries * scenario_sets.terms_per_copy(entry)))
    samples = samples if observations is None else min(samples, observations)
    if gate_rows(rows):
        return min(samples, _MOST_COMPARISONS // (entries * len(comparisons_of(entry).rows))), 0
    if not affine_rows(entry, context).all():
        return samples, 0
    scaled = np.setdiff1d(rows.variable[rows.random != ABSENT], [ABSENT])
    if not len(scaled):
        return samples, _VIOLATIONS_FOR_MIXING // (entries * len(rows))
    return samples, min(_BIG_M_EFFORT // (entries * len(rows) * len(scaled) ** 2), _VIOLATIONS_FOR_MIXING // 2)


def _sampled_entry(entry: ChanceConstraint, context: Context, entries: int, significance: float) -> SampledEntry:
    """As many samples as are affordable, and the fewest violations, at this significance level."""

    def is_significant(samples: int, failures: int) -> bool:
        return SampledEntry(entry, samples, failures).error_probability <= significance

    most_samples, most = _affordable(entry, context, entries)
    too_many = bisect_left(range(most + 1, most_samples + 1), True, key=lambda count: not is_significant(count, most))
    samples = min(most + too_many, most_samples)
    return SampledEntry(entry, samples, bisect_left(range(samples), True, key=partial(is_significant, samples)))


def design_for(context: Context, confidence: float) -> Design | None:
    """Fixed by the model alone, before any sample is seen. None where sample problems could add nothing."""
    if sum(map(len, context.model.chances)) > 10 * _MOST_ENTRIES:
        return None
    every = (entry for constraint in context.model.chances for entry in scenario_sets.each_entry(constraint))
    entries = [entry for entry in every if not _is_relaxed_already(entry, context)]
    if not 0 < len(entries) <= _MOST_ENTRIES:
        return None
    # Observations cannot be replicated, and a quantile of very many samples need not be.
    randomness = context.model.randomness
    observed = any(available_observations(randomness, entry.rows.randoms()) is not None for entry in entries)
    once = observed or all(is_one_sum(entry, context) for entry in entries)
    significance = (1 - (confidence if once else _LEAST_CHANCE)) / len(entries)
    sampled_entries = (_sampled_entry(entry, context, len(entries), significance) for entry in entries)
    useful = tuple(sampled for sampled in sampled_entries if sampled.failures < sampled.samples)
    if not useful:
        return None
    if once:
        return Design(useful, 1, 1)
    error = sum(sampled.error_probability for sampled in useful)
    count = max(int(np.ceil(np.log(1 - confidence) / np.log(max(error, 1e-300)))), 1)
    if not any(sampled.failures or sampled.entry.rows.nonlinear for sampled in useful):
        count = max(count, _REPLICATIONS_OF_LINEAR)
    rank = int((special.bdtr(np.arange(count), count, 1 - error) <= 1 - confidence).sum())
    return Design(useful, count, max(rank, 1))


def sampled_constraints(design: Design, context: Context, replication: int) -> Program:
    """The sampled constraints of one replication."""
    builder = Builder(context.width)
    for sampled in design.entries:
        purpose = f"replication {replication} of {sampled.entry.entry_name(0)}"
        samples = scenario_sets.sample(context, sampled.entry.rows.randoms(), sampled.samples, purpose)
        # An infinite value may well satisfy its inequality, so such an entry is left out.
        if not np.isinf(samples.values).any():
            scenarios = scenario_sets.Scenarios.equally_likely(samples)
            write_mixed_integer(builder, sampled.entry, context, scenarios, sampled.failures / sampled.samples)
    return builder.build()
