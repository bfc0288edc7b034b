"""The distribution of a function's linear combinations, as finitely many outcomes crossed with two axes at most."""

from __future__ import annotations

import math
from dataclasses import dataclass
from itertools import product

import numpy as np

from ccdsl.arrays import Floats, Ints, sum_by
from ccdsl.model.distributions import Distribution, ScalarDistribution
from ccdsl.verify.statistics.catalogue import Catalogue
from ccdsl.verify.statistics.exact import NotExact
from ccdsl.verify.statistics.function import Function
from ccdsl.verify.statistics.transforms import Transform, fewest_columns, shape_matrix, spherical, transform_of

_MOST_OUTCOMES = (2**21, 4096, 32)  # by the number of axes. One table alone may have any length
_MOST_NUMBERS = 2**25  # outcomes times combinations
_MOST_BRANCHES = 32
_MOST_BLOCKS = 400
_MOST_NORMAL_WEIGHTS = 2**22
_LADDER = 1.3 ** np.arange(40)  # standard deviations
_WORTH_MERGING = 2048  # outcomes


@dataclass(frozen=True, eq=False)
class Outcomes:
    """Values of the combinations, a column each. `core` leaves out the last values of a count whose list was cut."""

    values: Floats
    weights: Floats
    core: Floats

    def plus(self, other: Outcomes) -> Outcomes:
        """The sum of two independent ones."""
        count = len(self.weights) * len(other.weights)
        if len(self.weights) > 1 and (count > _MOST_OUTCOMES[0] or count * len(self.values) > _MOST_NUMBERS):
            raise NotExact
        values = (self.values[:, :, None] + other.values[:, None]).reshape(len(self.values), count)
        return Outcomes(values, np.outer(self.weights, other.weights).ravel(), np.outer(self.core, other.core).ravel())

    def merged(self) -> Outcomes:
        """Outcomes that differ only by rounding become one, which keeps a sum of many counts short."""
        if len(self.weights) < _WORTH_MERGING:
            return self
        sizes = np.abs(self.values).max(axis=1, keepdims=True)
        keys = np.round(self.values / np.where(sizes > 0, sizes, 1.0) * 2.0**46)
        order = np.lexsort(keys)
        is_first = np.append(True, np.diff(keys[:, order], axis=1).any(axis=0))
        group, count = np.cumsum(is_first) - 1, int(is_first.sum())
        weights, core = (sum_by(group, one[order], count) for one in (self.weights, self.core))
        return Outcomes(self.values[:, order[is_first]], weights, core)


@dataclass(frozen=True, eq=False)
class Branch:
    """One choice of a component from each mixture. The weights of its outcomes add up to its probability."""

    outcomes: Outcomes
    parts: list[tuple[Floats, Transform]]  # the loadings of what each transform gives

    @property
    def dimension(self) -> int:
        return sum(transform.dimension for _, transform in self.parts)

    def combinations(self, outcome: Ints, *axes: Floats) -> Floats:
        values, first = self.outcomes.values[:, outcome], 0
        for loadings, transform in self.parts:
            values = values + loadings @ transform.convert(np.array(axes[first : first + transform.dimension]))
            first += transform.dimension
        return values


def branches_of(function: Function, catalogue: Catalogue, tail: float) -> list[Branch]:
    """A count without end is listed until the probability of a further value is `tail`."""
    blocks, continuous = list[list[tuple[float, list[Part]]]](), 0
    for distribution, positions in catalogue.blocks(function.ids):
        continuous += not (distribution.has_atoms or distribution.normal_components())
        is_large = function.combinations * len(positions) > _MOST_NORMAL_WEIGHTS
        if not distribution.is_fully_known or continuous > 2 or len(blocks) > _MOST_BLOCKS or is_large:
            raise NotExact
        blocks.append(_components(1.0, distribution, function.dense_loadings(positions)))
    if math.prod(map(len, blocks)) > _MOST_BRANCHES:
        raise NotExact
    return [
        _branch(math.prod(weight for weight, _ in choice), [part for _, parts in choice for part in parts], tail)
        for choice in product(*blocks)
    ]


Part = tuple[Distribution, Floats]  # with its loadings


def _components(weight: float, distribution: Distribution, loadings: Floats) -> list[tuple[float, list[Part]]]:
    if (mixture := distribution.mixed_from()) is not None and distribution.atoms() is None:
        pairs = zip(mixture[0].tolist(), mixture[1], strict=True)
        return [one for share, part in pairs if share for one in _components(weight * share, part, loadings)]
    if distribution.size > 1 and distribution.independent and not distribution.normal_components():
        return [(weight, [(distribution.take(np.array([k])), loadings[:, [k]]) for k in range(distribution.size)])]
    return [(weight, [(distribution, loadings)])]


def _branch(weight: float, independent: list[Part], tail: float) -> Branch:
    centre, normal, finite = np.zeros(len(independent[0][1])), list[Floats](), list[Outcomes]()
    parts: list[tuple[Floats, Transform]] = []
    for distribution, loadings in independent:
        shape = distribution.elliptical()
        if shape is not None and (shape.df == np.inf or distribution.size > 1):
            centre, matrix = centre + loadings @ shape.centre, shape_matrix(shape, loadings)
            if shape.df == np.inf:
                normal.append(matrix)
            elif (matrix := fewest_columns(matrix)).size:
                parts.append((matrix, spherical(matrix.shape[1], shape.df)))
        elif (atoms := distribution.atoms()) is not None:
            kept = atoms.weights > 0
            finite.append(Outcomes(loadings @ atoms.values[kept].T, atoms.weights[kept], atoms.weights[kept]))
        elif distribution.size == 1 and (marginal := distribution.marginals()) is not None and marginal.is_whole:
            finite.append(_counts(marginal, loadings, tail))
        elif (transform := transform_of(distribution)) is not None and not distribution.mixed_from():
            parts.append((loadings, transform))
        else:
            raise NotExact
    if normal and (matrix := fewest_columns(np.hstack(normal))).size:
        # The last axis is the inner one, which is evaluated most often: it is cheap, and should matter most.
        parts.append((matrix[:, ::-1], spherical(matrix.shape[1], np.inf)))
    if (dimension := sum(transform.dimension for _, transform in parts)) > 2:
        raise NotExact
    outcomes = Outcomes(centre[:, None], np.array([weight]), np.array([weight]))
    for other in finite:
        outcomes = outcomes.merged().plus(other.merged() if len(finite) > 1 else other)
    if dimension and len((outcomes := outcomes.merged()).weights) > _MOST_OUTCOMES[dimension]:
        raise NotExact
    return Branch(outcomes, parts)


def _counts(marginal: ScalarDistribution, loadings: Floats, tail: float) -> Outcomes:
    """The ends come from a ladder of distances from the mean, as the quantiles of a count are slow to find."""
    centre, steps = np.round(marginal.mean()[0]), np.ceil((1 + np.sqrt(marginal.variance()[0])) * _LADDER)[:, None]
    least = centre - steps[marginal.below(centre - steps) <= tail].min(initial=np.inf)
    most = centre + steps[marginal.sf(centre + steps) <= tail].min(initial=np.inf)
    if not most - least < _MOST_OUTCOMES[0]:
        raise NotExact
    edges = np.arange(least - 1, most + 1)
    under, over, counts = marginal.cdf(edges[:, None])[:, 0], marginal.sf(edges[:, None])[:, 0], edges[1:]
    weights = np.where(under[1:] < 0.5, np.diff(under), -np.diff(over))
    inclusive = np.minimum(under[1:], over[:-1])  # the probability of the value, or of one farther out
    kept, core = (weights > 0) & (inclusive > tail), np.where(inclusive > tail**0.85, weights, 0.0)
    return Outcomes(loadings @ counts[None, kept], weights[kept], core[kept])
