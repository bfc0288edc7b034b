"""The scenarios on which the smoothed quantiles are calibrated, and the fraction of them that may fail."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ccdsl.arrays import Floats
from ccdsl.model import ChanceConstraint
from ccdsl.model.observations import available_observations
from ccdsl.reformulations.base import Context, NotApplicable
from ccdsl.reformulations.check_margin import aimed_risks, check_samples, values_per_sample
from ccdsl.reformulations.parametric.event import parametric_entries
from ccdsl.reformulations.sampled import scenario_sets
from ccdsl.reformulations.sampled.scenario_sets import Scenarios

_USUAL_VALUES, _MOST_VALUES = 8e6, 3e7  # held in memory
_SAMPLES = (200_000, 2_500_000)  # at least and at most, unless the risk is small
_MOST_OUTCOMES = 2**18  # of a finite distribution that is used whole
_CHECKED_VALUES, _MOST_CHECKED = 2.4e7, 4_000_000  # where a larger check is cheap, it lets the aim be closer
_WANTED_FAILURES, _LEAST_FAILURES = 500, 8  # to be expected among the samples


@dataclass(frozen=True, eq=False)
class CalibrationSet:
    """All the scenarios that the algorithm may look at, sampled when they are first needed."""

    constraint: ChanceConstraint
    context: Context
    count: int
    aim: Floats  # the fraction of them on which each entry may fail
    check_samples: int = 0  # what the check needs in order to decide; zero if no more can be sampled
    given: Scenarios | None = None  # a finite distribution, or a sample that is to be treated as one

    @staticmethod
    def of(constraint: ChanceConstraint, context: Context) -> CalibrationSet:
        model, ids = context.model, constraint.rows.randoms()
        dimension = max(len(model.randomness.closure(ids)), 1)
        if scenario_sets.outcome_count(context, ids, min(_MOST_OUTCOMES, _MOST_VALUES / dimension)):
            outcomes = scenario_sets.every_outcome(context, ids)
            return CalibrationSet.exactly(constraint, context, outcomes, constraint.risk)
        scenario_sets.require_some_risk(constraint)
        if (count := available_observations(model.randomness, ids)) is not None:
            return CalibrationSet(constraint, context, count, _aim_for_observations(constraint, context, count))
        effort = 6 if parametric_entries(constraint, context).any() else 3 if _has_atoms(constraint, context) else 1
        wanted = np.clip(_USUAL_VALUES / dimension / effort, *_SAMPLES)
        count = int(min(max(wanted, _WANTED_FAILURES / constraint.risk.min()), _MOST_VALUES / dimension))
        if (is_rare := constraint.risk * count < _LEAST_FAILURES).any():
            reason = f"its risk is too small to show in the {count:,} samples that fit in memory"
            raise NotApplicable(reason, np.flatnonzero(is_rare))
        millions = int(min(_CHECKED_VALUES / values_per_sample(model, constraint), _MOST_CHECKED) // 1e6)
        checked = max(check_samples(model, constraint), 1_000_000 * millions)
        aim = aimed_risks(constraint.risk, context.confidence, count, checked)
        aim = np.maximum(aim - _overfit(constraint, count), aim / 2)
        return CalibrationSet(constraint, context, count, aim, checked)

    @staticmethod
    def exactly(constraint: ChanceConstraint, context: Context, scenarios: Scenarios, risks: Floats) -> CalibrationSet:
        order = context.rng("order of outcomes").permutation(len(scenarios))
        shuffled = Scenarios(scenarios.samples.take(order), scenarios.weights[order])
        return CalibrationSet(constraint, context, len(scenarios), risks, given=shuffled)

    @cached_property
    def scenarios(self) -> Scenarios:
        ids, name = self.constraint.rows.randoms(), self.constraint.name
        return self.given or Scenarios.equally_likely(scenario_sets.sample(self.context, ids, self.count, name))

    @cached_property
    def has_atoms(self) -> bool:
        return self.given is not None or _has_atoms(self.constraint, self.context)


def _has_atoms(constraint: ChanceConstraint, context: Context) -> bool:
    """A normal distribution has atoms only where its variance is zero, and those are mere constants."""
    randomness = context.model.randomness
    sources = randomness.by_source(randomness.underlying(constraint.rows.randoms()))
    return any(source.distribution.has_atoms and source.distribution.elliptical() is None for source, _, _ in sources)


def _overfit(constraint: ChanceConstraint, count: int) -> float:
    """Each further variable lets a solution fit about one more scenario than it would out of sample."""
    return max(len(constraint.rows.variables()) / len(constraint) - 1, 0.0) / count


def _aim_for_observations(constraint: ChanceConstraint, context: Context, count: int) -> Floats:
    ids = constraint.rows.randoms()
    ratio = (held_out := scenario_sets.holdout(context, ids)) / (1 - held_out)
    # With fewer held-out observations than this, not even a point that fails on none of them would pass.
    least = np.log((1 - context.confidence) / 2) / np.log1p(-constraint.risk.min())
    if count * ratio < least:
        raise scenario_sets.too_few_rows(context, ids, count, least / ratio)
    aim = aimed_risks(constraint.risk, context.confidence, count, count * ratio)
    return np.maximum(aim - _overfit(constraint, count), 0.0)
