"""Dependent inequalities on normal or t scores, by Genz's separation of variables (1992) on scrambled Sobol points.

The failure is summed over which inequality, from the riskiest down, is the first to fail. Each term is integrated
inside that inequality's tail, so the error is relative to the failure however rare it is. Where an inequality is more
likely to fail than to hold, it is the success that may be rare, and that is integrated instead. An inequality on one
entry of a copula is one on its score. A t vector is a normal one over a random radius.
"""

from __future__ import annotations

import numpy as np

from ccdsl import special
from ccdsl.arrays import Bools, Floats, any_by
from ccdsl.budget import Budget
from ccdsl.verify.event import Event
from ccdsl.verify.properties import touches
from ccdsl.verify.tolerances import TINY

MOST_INEQUALITIES = 64  # the work grows with the cube of their number
REPLICATES = 16  # independent scramblings, whose scatter gives the error estimate
LEAST_REPLICATES = 4  # when time is short
WORK = 2**24  # points times dimensions, over all terms
NEGLIGIBLE = 1e-7  # of the greatest single risk: inequalities that add up to less only widen the upper limit
LEAST_STUDENT_TAIL = 1e-70  # further out, a t score may overflow
DEPENDENT = 1e-7  # a unit row with a shorter residual is a combination of earlier ones


def rectangle_groups(event: Event) -> Bools:
    """The groups in which every inequality says that a normal or t score stays under a limit."""
    properties, loadings = event.properties, event.loadings
    is_single = np.diff(loadings.indptr) == 1
    is_normal = ~touches(loadings, ~properties.normal)
    is_coupled = np.where(is_single, ~touches(loadings, ~properties.has_score), ~touches(loadings, ~properties.student))
    blocks = (abs(loadings) @ properties.blocks).tocsr()
    is_coupled &= np.diff(blocks.indptr) == 1
    return ~any_by(event.group, event.nonlinear | ~(is_normal | is_coupled), len(event.entry))


def _cdf(df: float, scores: Floats) -> Floats:
    return special.ndtr(scores) if df == np.inf else special.stdtr(df, scores)


def _quantile(df: float, probabilities: Floats) -> Floats:
    if df == np.inf:
        return special.ndtri(np.clip(probabilities, TINY, 1 - 1e-16))
    return special.stdtrit(df, np.clip(probabilities, LEAST_STUDENT_TAIL, 1 - 1e-16))


def _standardised(event: Event, group: int) -> tuple[Floats, Floats, float]:
    """The group as `normals @ z <= limits`, with unit rows, and the degrees of freedom of z."""
    rows, properties = event.rows_of(group), event.properties
    loadings, constants = event.loadings[rows], event.constant[rows]
    if properties.normal[loadings.indices].all():
        projected = loadings @ properties.factor
        normals = projected[:, np.unique(projected.indices)].toarray()
        sd = np.linalg.norm(normals, axis=1)
        return normals / sd[:, None], -(constants + loadings @ properties.mean) / sd, np.inf
    [(source, _, entries)] = event.randomness.by_source(loadings.indices)
    if (shape := source.distribution.elliptical()) is not None:
        normals = loadings[:, source.ids] @ shape.factor
        scale = np.linalg.norm(normals, axis=1)
        return normals / scale[:, None], -(constants + loadings[:, source.ids] @ shape.centre) / scale, shape.df
    scores, marginals = source.distribution.scores(), source.distribution.marginals()
    assert scores is not None and marginals is not None
    marginals, values, is_upper = marginals.take(entries), -constants / loadings.data, loadings.data > 0
    fails = np.where(is_upper, marginals.sf(values), marginals.below(values))
    holds = np.where(is_upper, marginals.cdf(values), marginals.sf(np.nextafter(values, -np.inf)))
    limits = np.where(fails < holds, -_quantile(scores.df, fails), _quantile(scores.df, holds))
    return np.sign(loadings.data)[:, None] * scores.factor[entries], np.where(holds > 0, limits, -np.inf), scores.df


def rectangle_failure(
    event: Event, group: int, rng: np.random.Generator, confidence: float, budget: Budget
) -> tuple[float, float, float] | None:
    """The failure of one of the `rectangle_groups`, and limits on it; None if too many matter, or time is short."""
    normals, limits, df = _standardised(event, group)
    if not np.isfinite(limits).all():
        return (1.0, 1.0, 1.0) if np.isfinite(normals).all() and limits.min() == -np.inf else None
    order = np.argsort(limits)
    normals, limits = normals[order], limits[order]
    risks = np.maximum(_cdf(df, -limits), TINY)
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
    if (integrals := _replicates(terms, df, rng, budget)) is None:
        return None
    replicates, points = integrals

    # Replicates are not quite normal, hence the high confidence, and all may miss a sliver, hence the second term.
    mean, quantile = replicates.mean(), special.stdtrit(len(replicates) - 1, max(confidence, 0.9999))
    region = risks[1:].sum()
    if is_unlikely:  # at full rank the integrand is smooth, and has no slivers
        region = mean if terms[0][0].shape[1] == count else _cdf(df, limits[0])
    error = quantile * replicates.std(ddof=1) / np.sqrt(len(replicates)) + 4 * region / points
    centre = 1 - mean if is_unlikely else risks[0] + mean
    failure, least, most = np.clip([centre, centre - error, centre + error + neglected], risks[0], boole_bound).tolist()
    return failure, least, most


def _replicates(
    terms: list[tuple[Floats, Floats]], df: float, rng: np.random.Generator, budget: Budget
) -> tuple[Floats, int] | None:
    """Independent estimates of the sum of the terms, and the number of points in all. None if too few fit the time."""
    from scipy.stats import qmc

    ranks = [factor.shape[1] for factor, _ in terms]
    power = int(np.clip(np.log2(WORK / REPLICATES / sum(ranks)), 8, 13))
    estimates: list[float] = []
    while len(estimates) < REPLICATES and (not estimates or budget.has_time()):
        points = qmc.Sobol(max(ranks), seed=rng).random_base2(power).T.copy()
        # The last coordinate is otherwise unused. It gives the radius, given the first score.
        squares = points[-1] if df == np.inf else special.chdtri(df + 1, np.maximum(points[-1], TINY))
        estimates.append(sum(_probability_inside(factor, limit, df, points, squares) for factor, limit in terms))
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


def _probability_inside(factor: Floats, limits: Floats, df: float, points: Floats, squares: Floats) -> float:
    """P(factor @ z <= limits). Each row limits the last coordinate that it uses, so the rank may be short."""
    rank, count = factor.shape[1], points.shape[1]
    last = rank - 1 - (factor[:, ::-1] != 0).argmax(axis=1)
    normal, weight, radius = np.empty((rank, count)), np.ones(count), np.ones(1)
    for step in range(rank):
        rows, degrees = np.flatnonzero(last == step), np.inf if step else df
        slope = factor[rows, step]
        ends = limits[rows, None] * radius - (factor[rows, :step] @ normal[:step] if step else 0.0)
        ends /= slope[:, None]
        under = _cdf(degrees, ends[slope < 0].max(axis=0)) if (slope < 0).any() else 0.0
        mass = np.maximum(_cdf(degrees, ends[slope > 0].min(axis=0, initial=np.inf)) - under, 0.0)
        weight *= mass
        if step < rank - 1:
            normal[step] = _quantile(degrees, under + points[step] * mass)
            if degrees < np.inf:
                radius = np.sqrt(squares) / np.hypot(np.sqrt(df), normal[0])
                normal[0] *= radius
    return float(weight.mean())
