"""Mixture distributions, which pick a component at random and then sample it."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ccdsl.arrays import Floats, Ints
from ccdsl.model.distributions.arguments import ArgumentReader
from ccdsl.model.distributions.base import Atoms, Distribution, Elliptical, NormalMixtures, ScalarDistribution
from ccdsl.model.distributions.covariance import compact
from ccdsl.model.distributions.entrywise import Entrywise
from ccdsl.model.distributions.heterogeneous import joined_caveats
from ccdsl.model.distributions.multivariate import Joint
from ccdsl.model.distributions.numerics import log_sum_exp
from ccdsl.model.distributions.signature import (
    ArgumentKind,
    ArgumentSpec,
    Dimension,
    signature,
)
from ccdsl.model.distributions.symmetric import Normal


def _normal_components(
    weights: Floats, components: Sequence[Distribution]
) -> tuple[tuple[float, Elliptical], ...] | None:
    normals: list[tuple[float, Elliptical]] = []
    for weight, component in zip(weights.tolist(), components, strict=True):
        inner = component.normal_components() if weight > 0 else ()
        if inner is None:
            return None
        normals += [(weight * inner_weight, normal) for inner_weight, normal in inner]
    return tuple(normals)


def _atoms(weights: Floats, components: Sequence[Distribution]) -> Atoms | None:
    values, probs = [], []
    for position in np.flatnonzero(weights).tolist():
        inner = components[position].atoms()
        if inner is None:
            return None
        values.append(inner.values)
        probs.append(weights[position] * inner.weights)
    return Atoms(np.concatenate(values), np.concatenate(probs))


@dataclass(frozen=True, eq=False)
class Mixture(Entrywise):
    """A separate mixture for each entry, with its row of `weights`."""

    name = "mixture"
    is_mixture = True
    weights: Floats
    components: tuple[ScalarDistribution, ...]

    @property
    def has_atoms(self) -> bool:
        return any(component.has_atoms for component in self.components)

    def draw(self, rng: np.random.Generator, count: int) -> Floats:
        values, selector = self.components[0].draw(rng, count), rng.random((count, self.size))
        for threshold, component in zip(np.cumsum(self.weights, axis=1).T, self.components[1:], strict=False):
            np.copyto(values, component.draw(rng, count), where=selector >= threshold)
        return values

    def normal_components(self) -> tuple[tuple[float, Elliptical], ...] | None:
        return _normal_components(self.weights[0], self.components) if self.size == 1 else None

    def mixed_from(self) -> tuple[Floats, tuple[Distribution, ...]] | None:
        return (self.weights[0], self.components) if self.size == 1 else None

    def normal_mixtures(self) -> NormalMixtures | None:
        normals = [component for component in self.components if isinstance(component, Normal)]
        if len(normals) < len(self.components):
            return None
        means, sds = [normal.loc for normal in normals], [normal.scale for normal in normals]
        return NormalMixtures(self.weights, np.column_stack(means), np.column_stack(sds))

    def _present(self, parts: Iterable[Floats], absent: float) -> Floats:
        """One value per component, on the last axis. One of weight zero gives `absent`, even in place of a NaN."""
        return np.where(self.weights > 0, np.stack(list(parts), axis=-1), absent)

    def _average(self, parts: Iterable[Floats]) -> Floats:
        return np.sum(self.weights * self._present(parts, 0.0), axis=-1)

    def _support(self) -> tuple[Floats, Floats]:
        lows, highs = zip(*(component.support() for component in self.components), strict=True)
        return self._present(lows, np.inf).min(axis=-1), self._present(highs, -np.inf).max(axis=-1)

    def _moments(self) -> tuple[Floats, Floats]:
        mean = self._average(component.mean() for component in self.components)
        return mean, self._average(part.variance() + (part.mean() - mean) ** 2 for part in self.components)

    def _cdf(self, value: Floats) -> Floats:
        return self._average(component.cdf(value) for component in self.components)

    def _sf(self, value: Floats) -> Floats:
        return self._average(component.sf(value) for component in self.components)

    def _below(self, value: Floats) -> Floats:
        return self._average(component.below(value) for component in self.components)

    def _atoms(self) -> Atoms | None:
        return _atoms(self.weights[0], self.components)

    def _mgf_domain(self) -> tuple[Floats, Floats]:
        lows, highs = zip(*(component.mgf_domain() for component in self.components), strict=True)
        return self._present(lows, -np.inf).max(axis=-1), self._present(highs, np.inf).min(axis=-1)

    def _series_scale(self) -> Floats:
        scales = (np.sqrt(part.variance()) + np.abs(part.mean() - self.mean()) for part in self.components)
        return self._present(scales, 0.0).max(axis=-1)

    def _log_mgf(self, t: Floats) -> tuple[Floats, Floats]:
        values, slopes = zip(*(component.log_mgf(t) for component in self.components), strict=True)
        value, proportions = log_sum_exp(np.log(self.weights) + self._present(values, 0.0))
        return np.where(np.isnan(value), np.inf, value), np.sum(proportions * self._present(slopes, 0.0), axis=-1)


@dataclass(frozen=True, eq=False)
class JointMixture(Joint):
    """A mixture that picks one component for all entries together. Every weight is positive."""

    name = "mixture"
    is_mixture = True
    weights: Floats
    components: tuple[Distribution, ...]

    def draw(self, rng: np.random.Generator, count: int) -> Floats:
        picked = rng.choice(len(self.weights), count, p=self.weights)
        values = np.empty((count, self.size))
        for position, component in enumerate(self.components):
            rows = np.flatnonzero(picked == position)
            values[rows] = component.draw(rng, len(rows))
        return values

    def covariance_factor(self) -> Floats | None:
        columns = []
        for weight, component in zip(self.weights, self.components, strict=True):
            factor = component.covariance_factor()
            if factor is None or np.isnan(factor).any():
                return None
            within = np.diag(factor) if factor.ndim == 1 else factor
            columns.append(np.sqrt(weight) * np.column_stack([within, component.mean() - self.mean()]))
        return compact(np.hstack(columns))

    def elliptical(self) -> Elliptical | None:
        return self.components[0].elliptical() if len(self.components) == 1 else None

    def normal_components(self) -> tuple[tuple[float, Elliptical], ...] | None:
        return _normal_components(self.weights, self.components)

    def mixed_from(self) -> tuple[Floats, tuple[Distribution, ...]]:
        return self.weights, self.components

    def atoms(self) -> Atoms | None:
        return _atoms(self.weights, self.components)

    def _take(self, entries: Ints) -> Self:
        return replace(self, components=tuple(component.take(entries) for component in self.components))

    def _marginals(self) -> Mixture:
        marginals = tuple(
            distribution for component in self.components if (distribution := component.marginals()) is not None
        )
        return Mixture(np.tile(self.weights, (marginals[0].size, 1)), marginals, caveat=self.caveat)


@signature(
    Mixture.name,
    ArgumentSpec("weights", ArgumentKind.LIST),
    ArgumentSpec("components", ArgumentKind.DISTRIBUTIONS),
    dimension=Dimension.EITHER,
)
def mixture(given: ArgumentReader) -> Distribution:
    components = given.distributions("components")
    scalar = tuple(distribution for distribution in components if isinstance(distribution, ScalarDistribution))
    joint = len(scalar) < len(components)
    weights = given.weights("weights", len(components), "component", shared=joint)
    caveat = joined_caveats([distribution.caveat for distribution in components])
    if not joint:
        return Mixture(np.broadcast_to(weights, (given.size, len(scalar))), scalar, caveat=caveat)
    present = np.flatnonzero(weights[0])
    return JointMixture(weights[0, present], tuple(components[position] for position in present), caveat=caveat)
