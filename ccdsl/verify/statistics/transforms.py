"""Random variables as functions of independent standard normal ones, which are called axes here."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from ccdsl import special
from ccdsl.arrays import Floats
from ccdsl.model.distributions import (
    Distribution,
    Elliptical,
    ScalarDistribution,
    ScoreConverter,
    score_cdf,
    score_quantile,
)

_NEGLIGIBLE = 1e-13  # of the greatest singular value
_WORTH_SORTING = 1024  # points, among which many are equal in a quadrature
_LEAST_TAIL = 1e-100

Convert = Callable[[Floats], Floats]


@dataclass(frozen=True, eq=False)
class Transform:
    """`convert` takes a row for each axis, and gives a row for each entry."""

    dimension: int
    convert: Convert
    is_bounded: tuple[bool, bool] = (False, False)  # whether some entry has a least value, and a greatest


def shape_matrix(shape: Elliptical, loadings: Floats) -> Floats:
    """The weights of an elliptical distribution's spherical variables in some linear combinations."""
    return loadings * shape.factor if shape.factor.ndim == 1 else loadings @ shape.factor


def fewest_columns(matrix: Floats) -> Floats:
    """A matrix of full rank with the same products of rows, the most important column first."""
    lengths = np.linalg.norm(matrix, axis=1, keepdims=True)
    if len(matrix) == 1 or not lengths.any():
        return lengths[:, : int(lengths.any())]
    left, values, _ = np.linalg.svd(matrix / np.where(lengths > 0, lengths, 1.0), full_matrices=False)
    return np.asarray(lengths * (left * values)[:, values > _NEGLIGIBLE * values[0]])


def quantiles(marginal: ScalarDistribution, df: float, scores: Floats) -> Floats:
    """The values of one random variable that are as likely to be exceeded as these normal or t scores."""
    places = None
    if len(scores) > _WORTH_SORTING:
        scores, places = np.unique(scores, return_inverse=True)
    tails = np.maximum(score_cdf(df, -np.abs(scores)), _LEAST_TAIL)[:, None]
    values, is_low = np.empty(len(scores)), scores < 0
    for chosen, quantile in ((is_low, marginal.lower_quantile), (~is_low, marginal.upper_quantile)):
        if chosen.any():
            values[chosen] = quantile(tails[chosen])[:, 0]
    return values if places is None else values[places]


def spherical(rank: int, df: float) -> Transform:
    """A standard normal or spherical t vector."""
    return Transform(rank + (df < np.inf and rank > 2), partial(_spherical, rank, df))


def _spherical(rank: int, df: float, axes: Floats) -> Floats:
    def student(freedom: float, scores: Floats) -> Floats:
        distinct, places = np.unique(scores, return_inverse=True)
        return np.copysign(score_quantile(freedom, special.ndtr(-np.abs(distinct))), distinct)[places]

    if df == np.inf or not rank:
        return axes
    if rank > 2:
        return np.asarray(
            axes[1:] * np.sqrt(df / 2 / special.gammaincinv(df / 2, special.ndtr(np.minimum(axes[0], 8))))
        )
    first = student(df, axes[0])
    if rank == 1:
        return first[None]
    return np.array([first, np.hypot(np.sqrt(df), first) / np.sqrt(df + 1) * student(df + 1, axes[1])])


def transform_of(distribution: Distribution, is_tabulated: bool = False) -> Transform | None:
    """For one entry, or one block of dependent ones. Tables make it quicker, and accurate enough for sampling."""
    marginals, is_alone = distribution.marginals(), distribution.size == 1 or distribution.independent
    if (mixture := distribution.mixed_from()) is not None:
        parts = [transform_of(component, is_tabulated) for component in mixture[1]]
        known = [part for part in parts if part is not None]
        dimension = 1 + max((part.dimension for part in known), default=0)
        return Transform(dimension, partial(_mixed, mixture[0], known)) if len(known) == len(parts) else None
    if (shape := distribution.elliptical()) is not None and (shape.df == np.inf or not is_alone):
        matrix = fewest_columns(shape_matrix(shape, np.eye(distribution.size)))
        inner = spherical(matrix.shape[1], shape.df)
        return Transform(inner.dimension, partial(_located, shape.centre, matrix, inner))
    if not is_alone and (atoms := distribution.atoms()) is not None:
        return Transform(1, partial(_listed, atoms.values, atoms.weights))
    scores = Elliptical(np.zeros(distribution.size), np.eye(distribution.size)) if is_alone else distribution.scores()
    if marginals is None or scores is None:
        return None
    entries = [marginals.take(np.array([entry])) for entry in range(distribution.size)]
    converters: list[Convert] = [
        ScoreConverter(entry, scores.df) if is_tabulated else partial(quantiles, entry, scores.df) for entry in entries
    ]
    matrix = scores.factor if is_alone else _triangular(fewest_columns(scores.factor))
    inner, (low, high) = spherical(matrix.shape[1], scores.df), distribution.support()
    bounds = bool(np.isfinite(low).any()), bool(np.isfinite(high).any())
    is_bounded = bounds if is_alone else (any(bounds), any(bounds))
    return Transform(inner.dimension, partial(_coupled, converters, matrix, inner), is_bounded)


def _triangular(matrix: Floats) -> Floats:
    """The first entry then depends on the first axis alone."""
    return np.asarray(np.linalg.qr(matrix.T, mode="r")).T if matrix.size else matrix


def _located(centre: Floats, matrix: Floats, inner: Transform, axes: Floats) -> Floats:
    return centre[:, None] + matrix @ inner.convert(axes)


def _coupled(converters: list[Convert], matrix: Floats, inner: Transform, axes: Floats) -> Floats:
    return np.array([convert(row) for convert, row in zip(converters, matrix @ inner.convert(axes), strict=True)])


def _picked(weights: Floats, scores: Floats) -> np.ndarray:
    return np.searchsorted(np.cumsum(weights)[:-1], special.ndtr(scores), side="right")


def _listed(values: Floats, weights: Floats, axes: Floats) -> Floats:
    return np.asarray(values[_picked(weights, axes[0])].T)


def _mixed(weights: Floats, parts: list[Transform], axes: Floats) -> Floats:
    picked, values = _picked(weights, axes[0]), None
    for number in np.unique(picked).tolist():
        part = parts[number].convert(axes[1 : 1 + parts[number].dimension, picked == number])
        values = np.empty((len(part), len(picked))) if values is None else values
        values[:, picked == number] = part
    assert values is not None
    return values
