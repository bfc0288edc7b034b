"""Correlated normal inequalities, by Genz's separation of variables (1992) on scrambled Sobol points.

The failure is summed over which inequality, from the riskiest down, is the first to fail. Each term is integrated
inside that inequality's tail, so the error is relative to the failure however rare it is. Where an inequality is more
likely to fail than to hold, it is the success that may be rare, and that is integrated instead.
"""

from __future__ import annotations

import numpy as np

from ccdsl import special
from ccdsl.arrays import Floats
from ccdsl.budget import Budget
from ccdsl.verify.event import Event
from ccdsl.verify.tolerances import TINY

MOST_INEQUALITIES = 64  # the work grows with the cube of their number
REPLICATES = 16  # independent scramblings, whose scatter gives the error estimate
LEAST_REPLICATES = 4  # when time is short
WORK = 2**24  # points times dimensions, over all terms
NEGLIGIBLE = 1e-7  # of the greatest single risk: inequalities that add up to less only widen the upper limit
DEPENDENT = 1e-7  # a unit row with a shorter residual is a combination of earlier ones


def rectangle_failure(
    event: Event, group: int, rng: np.random.Generator, confidence: float, budget: Budget
) -> tuple[float, float, float] | None:
    """The failure of a group of normal inequalities, and limits on it; None if too many matter, or time is short."""
    rows = event.rows_of(group)
    loadings = event.loadings[rows]
    projected = loadings @ event.properties.factor
    normals = projected[:, np.unique(projected.indices)].toarray()
    sd = np.linalg.norm(normals, axis=1)
    limits = -(event.constant[rows] + loadings @ event.properties.mean) / sd
    order = np.argsort(limits)
    normals, limits = (normals / sd[:, None])[order], limits[order]
    risks = np.maximum(special.ndtr(-limits), TINY)
    is_unlikely = risks[0] > 0.5
    count = len(risks) if is_unlikely else int(np.sum(np.cumsum(risks[::-1]) > NEGLIGIBLE * risks[0]))
    if count > MOST_INEQUALITIES:
        return None
    boole_bound, neglected = min(risks.sum(), 1.0), risks[count:].sum()
    if count == 1:
        return float(risks[0]), float(risks[0]), float(boole_bound)

    if is_unlikely:
        terms = [_triangular(normals, limits)]
    else:
        terms = [
            _triangular(np.vstack([-normals[row], normals[:row]]), np.append(-limits[row], limits[:row]))
            for row in range(1, count)
        ]
    if (integrals := _replicates(terms, rng, budget)) is None:
        return None
    replicates, points = integrals

    # Replicates are not quite normal, hence the high confidence, and all may miss a sliver, hence the second term.
    mean, quantile = replicates.mean(), special.stdtrit(len(replicates) - 1, max(confidence, 0.9999))
    region = risks[1:].sum()
    if is_unlikely:  # at full rank the integrand is smooth, and has no slivers
        region = mean if terms[0][0].shape[1] == count else special.ndtr(limits[0])
    error = quantile * replicates.std(ddof=1) / np.sqrt(len(replicates)) + 4 * region / points
    centre = 1 - mean if is_unlikely else risks[0] + mean
    failure, least, most = np.clip([centre, centre - error, centre + error + neglected], risks[0], boole_bound).tolist()
    return failure, least, most


def _replicates(
    terms: list[tuple[Floats, Floats]], rng: np.random.Generator, budget: Budget
) -> tuple[Floats, int] | None:
    """Independent estimates of the sum of the terms, and the number of points in all. None if too few fit the time."""
    from scipy.stats import qmc

    ranks = [factor.shape[1] for factor, _ in terms]
    power = int(np.clip(np.log2(WORK / REPLICATES / sum(ranks)), 8, 13))
    estimates: list[float] = []
    while len(estimates) < REPLICATES and (not estimates or budget.has_time()):
        points = qmc.Sobol(max(ranks), seed=rng).random_base2(power).T.copy()
        estimates.append(sum(_probability_inside(factor, limit, points) for factor, limit in terms))
    return (np.array(estimates), len(estimates) * 2**power) if len(estimates) >= LEAST_REPLICATES else None


def _triangular(normals: Floats, limits: Floats) -> tuple[Floats, Floats]:
    """`normals @ z <= limits` in a basis where each row ends as early as it can, the first row first.

    The next pivot is the row most likely to fail given the expected values so far (Genz and Bretz's ordering).
    """
    residual, expected, columns = normals.copy(), np.zeros(len(limits)), list[Floats]()
    while (independent := (norms := np.linalg.norm(residual, axis=1)) > DEPENDENT).any():
        slack = np.where(independent, (limits - expected) / norms, np.inf)
        pivot = int(slack.argmin()) if columns else 0
        direction = residual[pivot] / norms[pivot]
        column = np.where(independent, residual @ direction, 0.0)
        residual -= np.outer(column, direction)
        cut = np.clip(slack[pivot], -30, 30)
        expected -= column * np.exp(-(cut**2) / 2) / np.sqrt(2 * np.pi) / special.ndtr(cut)
        columns.append(column)
    return np.column_stack(columns), limits


def _probability_inside(factor: Floats, limits: Floats, points: Floats) -> float:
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
