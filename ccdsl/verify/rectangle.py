"""Several correlated normal rows, by Genz's separation of variables (1992) on scrambled Sobol points.

The failure is summed over which row, from the riskiest down, is the first to fail. Each term is then integrated
inside that row's own tail, so the error is relative to the failure however rare it is.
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
    count = int(np.sum(np.cumsum(alone[::-1]) > NEGLIGIBLE * alone[0]))
    if count > MOST_ROWS:
        return None
    union, neglected = min(alone.sum(), 1.0), alone[count:].sum()
    if count == 1:
        return float(alone[0]), float(alone[0]), float(union)

    from scipy.stats import qmc

    terms = [
        _triangular(np.vstack([-normals[row], normals[:row]]), np.append(-limits[row], limits[:row]))
        for row in range(1, count)
    ]
    ranks = [factor.shape[1] for factor, _ in terms]
    power = int(np.clip(np.log2(WORK / REPLICATES / sum(ranks)), 8, 13))
    replicates = np.full(REPLICATES, alone[0])
    for replicate in range(REPLICATES):
        if replicate and not budget.has_time():
            if replicate < LEAST_REPLICATES:
                return None
            replicates = replicates[:replicate]
            break
        points = qmc.Sobol(max(ranks), seed=rng).random_base2(power).T.copy()
        replicates[replicate] += sum(_inside(factor, limit, points) for factor, limit in terms)

    # Replicates are not quite normal, hence the high confidence, and all may miss a sliver, hence the second term.
    taken = len(replicates)
    quantile = special.stdtrit(taken - 1, max(confidence, 0.9999))
    error = quantile * replicates.std(ddof=1) / np.sqrt(taken) + 4 * alone[1:].sum() / (taken * 2**power)
    centre = replicates.mean()
    failure, least, most = np.clip([centre, centre - error, centre + error + neglected], alone[0], union).tolist()
    return failure, least, most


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
