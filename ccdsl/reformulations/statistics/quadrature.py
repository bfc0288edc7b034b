"""Rules that give the mean of a function of one or two continuous random variables, and of any finite ones."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import legendre

from ccdsl.arrays import Floats, Ints, sum_by
from ccdsl.model import Randomness, Samples, Source
from ccdsl.model.distributions import Atoms, Distribution
from ccdsl.model.scores import FARTHEST_SCORE, ScoreMap
from ccdsl.reformulations.sampled.scenario_sets import Scenarios

Integrand = Callable[[Ints, Floats], Floats]  # from the integral and the score of each node, its value

_ORDER = 8  # Lobatto's nodes include the ends, so that a kink near one is seen
_NODES = np.concatenate([[-1.0], legendre.Legendre.basis(_ORDER - 1).deriv().roots(), [1.0]])
_WEIGHTS = 2 / (_ORDER * (_ORDER - 1) * legendre.Legendre.basis(_ORDER - 1)(_NODES) ** 2)
_ENDS = np.array([-FARTHEST_SCORE, -9, -5, -2.5, 0, 2.5, 5, 9, FARTHEST_SCORE])
_MOST_HALVINGS = 40
_MOST_PANELS = 400  # for each integral, at one depth
_TOLERANCES = (0.0, 1e-12, 3e-9)  # of the mean absolute value, by dimension
_MOST_ATOMS = (200_000, 300, 1)  # of the finite variables together, by dimension
_COUNT_TAIL = 1e-18  # of a count without limit, that is left out


def normal_rule(integrand: Integrand, lows: Floats, tolerance: Floats | float) -> tuple[Ints, Floats, Floats, Floats]:
    """For integrals against the normal density from `lows` upwards: the integral, score, weight and value of each node.

    A panel is halved until that no longer changes its part.
    """
    count, ends = len(lows), np.maximum(_ENDS, lows[:, None])
    owner, panel = np.nonzero(np.diff(ends) > 0)
    low, high = ends[owner, panel], ends[owner, panel + 1]

    def nodes(owner: Ints, low: Floats, high: Floats) -> tuple[Floats, Floats, Floats]:
        half = (high - low)[:, None] / 2
        scores = low[:, None] + half * (1 + _NODES)
        weights = half * _WEIGHTS * np.exp(-(scores**2) / 2) / math.sqrt(2 * math.pi)
        return scores, weights, integrand(np.repeat(owner, _ORDER), scores.ravel()).reshape(scores.shape)

    _, weights, values = nodes(owner, low, high)
    coarse, finished = (weights * values).sum(axis=1), []
    allowed = tolerance * sum_by(owner, np.abs(weights * values).sum(axis=1), count)
    for depth in range(_MOST_HALVINGS + 1):
        middle = (low + high) / 2
        owner, low, high = np.tile(owner, 2), np.append(low, middle), np.append(middle, high)
        scores, weights, values = nodes(owner, low, high)
        fine = (weights * values).sum(axis=1)
        is_open = np.tile(np.abs(fine.reshape(2, -1).sum(axis=0) - coarse), 2) > allowed[owner]
        is_open &= depth < _MOST_HALVINGS and len(owner) < _MOST_PANELS * count
        parts = np.repeat(owner[:, None], _ORDER, axis=1), scores, weights, values
        finished.append([part[~is_open].ravel() for part in parts])
        if not is_open.any():
            break
        owner, low, high, coarse = owner[is_open], low[is_open], high[is_open], fine[is_open]
    owner, scores, weights, values = map(np.concatenate, zip(*finished, strict=True))
    return owner, scores, weights, values


def atoms_of(distribution: Distribution, most: int) -> Atoms | None:
    """Of one entry or one block. A count without limit loses a tail that no sum of doubles could feel."""
    if (atoms := distribution.atoms()) is not None:
        return atoms if len(atoms.weights) <= most else None
    if distribution.size > 1 or (marginal := distribution.marginals()) is None or not marginal.is_whole:
        return None
    least, greatest = (
        float(end(np.array([_COUNT_TAIL]))[0]) for end in (marginal.lower_quantile, marginal.upper_quantile)
    )
    if not greatest - least < most:
        return None
    values = np.arange(least - 1, greatest + 1)[:, None]
    below, above = marginal.cdf(values)[:, 0], marginal.sf(values)[:, 0]
    return Atoms(values[1:], np.where(below[1:] < 0.5, np.diff(below), -np.diff(above)))


@dataclass(frozen=True, eq=False)
class Space:
    """The outcomes of some random variables, as those of the finite ones times at most two scores."""

    randomness: Randomness
    ids: Ints
    finite: Scenarios
    scores: ScoreMap

    @staticmethod
    def of(randomness: Randomness, ids: Ints) -> Space | None:
        blocks, continuous, count = list[tuple[Ints, Atoms]](), [np.zeros(0, int)], 1
        for source, _, entries in randomness.by_source(randomness.underlying(ids)):
            if not source.distribution.is_fully_known:
                return None
            for block in entries[:, None] if source.distribution.independent else [entries]:
                part = source.distribution.take(block)
                if part.has_atoms and (atoms := atoms_of(part, _MOST_ATOMS[0] // count)) is not None:
                    blocks.append((source.ids[block], atoms))
                    count *= len(atoms.weights)
                elif part.is_discrete or (part.has_atoms and part.size > 1) or len(continuous) > 2:
                    return None
                else:
                    continuous.append(source.ids[block])
        scores = ScoreMap.of(randomness, np.concatenate(continuous))
        if not scores.is_complete or scores.dimension > 2 or count > _MOST_ATOMS[scores.dimension]:
            return None
        scores = scores if scores.dimension < 2 else ScoreMap.of(randomness, scores.ids, is_rough=True)
        return Space(randomness, ids, _combinations(blocks, count), scores)

    @property
    def dimension(self) -> int:
        return self.scores.dimension

    @np.errstate(all="ignore")
    def rule(self, function: Callable[[Samples], Floats]) -> Scenarios:
        """Outcomes whose weighted sum is the mean of this function."""
        count, tolerance = len(self.finite), _TOLERANCES[self.dimension]

        known, inner_rules = dict[float, float](), list[tuple[Floats, Floats, Floats]]()

        def values(atom: Ints, *scores: Floats) -> Floats:
            return np.broadcast_to(function(self._outcomes(atom, *scores)), len(atom))

        def inner_means(_: Ints, first: Floats) -> Floats:
            """Each is found once, and less accurately far out, where it counts for little."""
            new = np.setdiff1d(first, np.array(list(known)))
            lows, looser = np.full(len(new), -np.inf), np.exp(np.minimum(new**2 / 4, 12.0))
            at, second, weights, found = normal_rule(
                lambda at, second: values(0 * at, new[at], second), lows, tolerance * looser
            )
            inner_rules.append((new[at], second, weights))
            known.update(zip(new.tolist(), sum_by(at, weights * found, len(new)).tolist(), strict=True))
            return np.array([known[score] for score in first.tolist()])

        if self.dimension == 0:
            return Scenarios(self._outcomes(np.arange(count)), self.finite.weights)
        if self.dimension == 1:
            atom, scores, weights, _ = normal_rule(values, np.full(count, -np.inf), tolerance)
            return Scenarios(self._outcomes(atom, scores), weights * self.finite.weights[atom])
        _, scores, weights, _ = normal_rule(inner_means, np.full(1, -np.inf), tolerance)
        kept, place = np.unique(scores, return_inverse=True)
        outer = sum_by(place, weights, len(kept))
        first, second, weights = (np.concatenate(parts) for parts in zip(*inner_rules, strict=True))
        at = np.minimum(np.searchsorted(kept, first), len(kept) - 1)
        is_used = kept[at] == first
        return Scenarios(
            self._outcomes(0 * at[is_used], first[is_used], second[is_used]), (weights * outer[at])[is_used]
        )

    def _outcomes(self, atom: Ints, *scores: Floats) -> Samples:
        parts = [self.finite.samples.take(atom), *([self.scores.outcomes(np.column_stack(scores))] if scores else [])]
        columns = {
            number: column for part in parts for number, column in zip(part.ids.tolist(), part.values.T, strict=True)
        }

        def values_of(source: Source, entries: Ints) -> Floats:
            return np.column_stack([columns[number] for number in source.ids[entries].tolist()])

        return self.randomness.outcomes(self.ids, len(atom), values_of)


def _combinations(blocks: list[tuple[Ints, Atoms]], count: int) -> Scenarios:
    code, weights = np.arange(count), np.ones(count)
    columns: list[Floats] = [np.zeros((count, 0))]
    for _, atoms in blocks:
        code, atom = np.divmod(code, len(atoms.weights))
        weights = weights * atoms.weights[atom]
        columns.append(atoms.values[atom])
    ids, possible = np.concatenate([np.zeros(0, int), *(block for block, _ in blocks)]), weights > 0
    order = np.argsort(ids)
    return Scenarios(Samples(ids[order], np.hstack(columns)[np.ix_(possible, order)]), weights[possible])
