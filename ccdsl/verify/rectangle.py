"""Several correlated normal rows, by Genz's separation of variables (1992) on scrambled Sobol points.

The failure is summed over which row, from the riskiest down, is the first to fail. Each term is then integrated
inside that row's own tail, so the error is relative to the failure however rare it is. Where a row is likelier to fail
than to hold, it is the success that may be rare, and that is integrated instead.
"""

from __future__ import annotations

import numpy as np

from ccdsl import special
from ccdsl.arrays import Floats
from ccdsl.budget import Budget
from ccdsl.verify.event import Event
from ccdsl.verify.tolerances import TINY

MOST_ROWS = 64
REPLICATES = 16
LEAST_REPLICATES = 4  # when time is short
WORK = 2**24  # points times dimensions, over all terms
NEGLIGIBLE = 1e-7  # of the riskiest row: rows that add up to less only widen the upper limit
DEPENDENT = 1e-7


def rectangle_failure(
    event: Event, group: int, rng: np.random.Generator, confidence: float, budget: Budget
) -> tuple[float, float, float] | None:
    """The failure of a group of normal rows, and limits on it; None if too many rows matter for the time."""
    rows = event.rows_of(group)
    loadings = event.loadings[rows]
    projected = loadings @ event.numbers.factor
    normals = projected[:, np.unique(projected.indices)].toarray()
    sd = np.linalg.norm(normals, axis=1)
    limits = -(event.constant[rows] + loadings @ event.numbers.mean) / sd
    order = np.argsort(limits)
    normals, limits = (normals / sd[:, None])[order], limits[order]
    alone = np.maximum(special.ndtr(-limits), TINY)
    is_unlikely = alone[0] > 0.5
    count = len(alone) if is_unlikely else int(np.sum(np.cumsum(alone[::-1]) > NEGLIGIBLE * alone[0]))
    if count > MOST_ROWS:
        return None
    union, neglected = min(alone.sum(), 1.0), alone[count:].sum()
    if count == 1:
        return float(alone[0]), float(alone[0]), float(union)

    if is_unlikely:
        terms = [_triangular(normals, limits)]
    else:
        terms = [
            _triangular(np.vstack([-normals[row], normals[:row]]), np.append(-limits[row], limits[:row]))
            for row in range(1, count)
        ]
    if (found := _replicates(terms, rng, budget)) is None:
        return None
    replicates, points = found

    # Replicates are not quite normal, hence the high confidence, and all may miss a sliver, hence the second term.
    mean, quantile = replicates.mean(), special.stdtrit(len(replicates) - 1, max(confidence, 0.9999))
    region = alone[1:].sum()
    if is_unlikely:  # with rows of full rank the integrand is smooth, and has no slivers
        region = mean if terms[0][0].shape[1] == count else special.ndtr(limits[0])
    error = quantile * replicates.std(ddof=1) / np.sqrt(len(replicates)) + 4 * region / points
    centre = 1 - mean if is_unlikely else alone[0] + mean
    failure, least, most = np.clip([centre, centre - error, centre + error + neglected], alone[0], union).tolist()
    return failure, least, most


def _replicates(
    terms: list[tuple[Floats, Floats]], rng: np.random.Generator, budget: Budget
) -> tuple[Floats, int] | None:
    """Independent estimates of the sum of the terms, and the number of points in all. None if too few fit the time."""
    from scipy.stats import qmc

    ranks = [factor.shape[1] for factor, _ in terms]
    power = int(np.clip(np.log2(WORK / REPLICATES / sum(ranks)), 8, 13))
    found: list[float] = []
    while len(found) < REPLICATES and (not found or budget.has_time()):
        points = qmc.Sobol(max(ranks), seed=rng).random_base2(power).T.copy()
        found.append(sum(_inside(factor, limit, points) for factor, limit in terms))
    return (np.array(found), len(found) * 2**power) if len(found) >= LEAST_REPLICATES else None


def _triangular(normals: Floats, limits: Floats) -> tuple[Floats, Floats]:
    """`normals @ z <= limits` in a basis where each row ends as early as it can, the first row first.

    The next pivot is the row most likely to fail given the expected values so far (Genz and Bretz's ordering).
    """
    residual, expected, columns = normals.copy(), np.zeros(len(limits)), list[Floats]()
    while (live := (norms := np.linalg.norm(residual, axis=1)) > DEPENDENT).any():
        room = np.where(live, (limits - expected) / norms, np.inf)
        pivot = int(room.argmin()) if columns else 0
        direction = residual[pivot] / norms[pivot]
        column = np.where(live, residual @ direction, 0.0)
        residual -= np.outer(column, direction)
        cut = np.clip(room[pivot], -30, 30)
        expected -= column * np.exp(-(cut**2) / 2) / np.sqrt(2 * np.pi) / special.ndtr(cut)
        columns.append(column)
    return np.column_stack(columns), limits


def _inside(factor: Floats, limits: Floats, points: Floats) -> float:
    """P(factor @ z <= limits). Each row limits the last coordinate that it uses, so the rank may be short."""
    rank, count = factor.shape[1], points.shape[1]
    last = rank - 1 - (factor[:, ::-1] != 0).argmax(axis=1)
    normal, weight = np.empty((rank, count)), np.ones(count)
    for step in range(rank):
        rows = np.flatnonzero(last == step)
        slope = factor[rows, step]
        ends = (limits[rows, None] - factor[rows, :step] @ normal[:step]) / slope[:, None]
        under = special.ndtr(ends[slope < 0].max(axis=0)) if (slope < 0).any() else 0.0
        mass = np.maximum(special.ndtr(ends[slope > 0].min(axis=0, initial=np.inf)) - under, 0.0)
        weight *= mass
        if step < rank - 1:
            normal[step] = special.ndtri(np.clip(under + points[step] * mass, TINY, 1 - 1e-16))
    return float(weight.mean())
