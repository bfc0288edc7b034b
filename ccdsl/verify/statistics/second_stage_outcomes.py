"""The outcomes on which a second stage is checked, and whether a plan has recourse in every outcome."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol

import numpy as np

from ccdsl.arrays import Bools, Floats
from ccdsl.model import Model, Samples
from ccdsl.model.observations import available_observations, sample_or_observe
from ccdsl.model.scores import ScoreMap
from ccdsl.model.two_stage import Block
from ccdsl.model.two_stage.critical_outcomes import Direction, critical_outcomes, move_limits
from ccdsl.verify.finite import outcomes_of
from ccdsl.verify.sampling import describe_samples
from ccdsl.verify.statistics.second_stage_rows import Decided

REPLICATIONS = 16
_FEWEST_EVEN = 2_048  # samples; fewer give closer limits if they are independent
_MOST_AXES = 128


class Proposal(NamedTuple):
    """Recourse decisions, with a row for each outcome. The check takes none of them on trust."""

    values: Floats  # NaN where there are none, as when time is up
    is_lacking: Bools  # a solver has shown that the outcome has no recourse
    is_best: bool  # if these decisions fail a requirement, any others fail one too


class Policy(Protocol):
    """A way to choose the recourse at one plan. It never sees more than the outcome."""

    def sample_size(self, block: Block) -> int:
        """How many outcomes it can decide in a second or two."""

    def decide(self, block: Block, samples: Samples) -> Proposal: ...


@dataclass(frozen=True, eq=False)
class Trial:
    """A block's decisions on all its outcomes or on samples, and which of its rows they break."""

    block: Block
    decided: Decided
    broken: Bools  # for each outcome and row
    proposal: Proposal
    weights: Floats | None = None  # None for samples
    source: str = "enumeration"
    replications: int = 0  # zero unless the samples are evenly spread, and so not independent

    @property
    def is_complete(self) -> bool:
        return not (self.broken.any() or np.isnan(self.proposal.values).any())


def tried(model: Model, block: Block, point: Floats, policy: Policy, samples: Samples) -> Trial:
    """The decisions are moved within their bounds, and rounded if they are integers."""
    proposal, variables, ids = policy.decide(block, samples), model.variables, block.variables
    values = np.where(variables.integer[ids], proposal.values.round(), proposal.values)
    lower, upper = variables.lower[ids], variables.upper[ids]
    lower, upper = np.where(variables.integer[ids], [np.ceil(lower - 1e-9), np.floor(upper + 1e-9)], [lower, upper])
    decided = Decided(samples, ids, np.clip(np.nan_to_num(values), lower, upper))
    decided.learn_scales(block.rows, point)
    is_tried = ~np.isnan(values).any(axis=1) | proposal.is_lacking
    return Trial(block, decided, ~decided.holds(block.rows, block.equality, point) & is_tried[:, None], proposal)


def trial_of(model: Model, block: Block, point: Floats, policy: Policy, rng: np.random.Generator, count: int) -> Trial:
    randomness, ids = model.randomness, block.randoms
    if block.is_listed and (listed := outcomes_of(randomness, ids, int(block.outcomes))) is not None:
        possible = np.flatnonzero(listed[1] > 0)
        return replace(tried(model, block, point, policy, listed[0].take(possible)), weights=listed[1][possible])
    if (rows := available_observations(randomness, ids)) is not None:
        samples = sample_or_observe(randomness, ids, rng, min(rows, max(count, policy.sample_size(block))))
        return replace(
            tried(model, block, point, policy, samples), source=describe_samples(len(samples), held_out=True)
        )
    scores, critical = ScoreMap.of(randomness, ids), critical_outcomes(model, block)
    # Only independent samples put a limit on how often there is no recourse.
    if count < _FEWEST_EVEN or scores.dimension > _MOST_AXES or not (critical.is_sufficient and critical.is_demanded):
        return replace(
            tried(model, block, point, policy, randomness.draw(ids, rng, count)), source=describe_samples(count)
        )
    parts = [scores.quasi_random(count // REPLICATIONS, rng) for _ in range(REPLICATIONS)]
    trial = tried(model, block, point, policy, Samples(parts[0].ids, np.vstack([part.values for part in parts])))
    return replace(trial, source=f"randomised quasi-Monte Carlo, {count:,} samples", replications=REPLICATIONS)


def keeps_recourse(model: Model, block: Block, point: Floats, direction: Direction) -> bool:
    """Whether the recourse can follow a random variable for ever."""
    from scipy.optimize import Bounds, LinearConstraint, milp

    rows = direction.rows
    is_own = np.isin(rows.variable, block.variables)
    matrix = np.zeros((len(rows), len(block.variables)))
    matrix[rows.row[is_own], np.searchsorted(block.variables, rows.variable[is_own])] = rows.coefficient[is_own]
    scale = np.abs(matrix).max(axis=1)
    scale[scale == 0] = 1.0
    sides = -rows.evaluate(np.where(model.variables.recourse, 0.0, point)) / scale
    sides /= np.abs(sides).max() or 1.0
    constraint = LinearConstraint(matrix / scale[:, None], np.where(block.equality, sides, -np.inf), sides)
    return bool(
        milp(np.zeros(matrix.shape[1]), constraints=constraint, bounds=Bounds(*move_limits(model, block))).success
    )
