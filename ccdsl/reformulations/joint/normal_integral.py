"""The multivariate normal or t distribution function and its gradient, by quasi-Monte Carlo integration.

This is Genz's separation of variables (1992) on fixed Sobol points. The derivative in one limit is the density there
times the probability that the other inequalities hold given that this one is tight (Prekopa, 1995). A t vector is a
normal one over a random radius, which is sampled given the first coordinate.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ccdsl import special
from ccdsl.arrays import Floats, Ints
from ccdsl.model.distributions import score_cdf, score_quantile

MOST_INEQUALITIES = 48  # in one integral, which conditions on each of them in turn
_REPLICATES = 8  # independent scramblings, whose variation estimates the error
_STANDARD_ERRORS = 5.0  # Student's t at 99.92% for so many replicates
_EVALUATIONS = 2**19  # points times inequalities times dimensions
_NEGLIGIBLE = 1e-6  # an inequality with less than this fraction of the greatest risk only adds to the error bound


@dataclass(frozen=True, eq=False)
class Integral:
    """`cost = -ln(probability)`, minus its derivative in each limit, and error bounds on both."""

    cost: float
    cost_error: float
    slopes: Floats
    slope_errors: Floats


def distinct_directions(normals: Floats) -> tuple[Ints, Ints]:
    """The first of each set of equal unit vectors, and the set of each vector."""
    twin = (np.linalg.norm(normals[:, None] - normals, axis=2) < 1e-7).argmax(axis=1)
    return np.unique(twin, return_inverse=True)


class _TriangularFactor:
    """A pivoted triangular factor of the normals, whose first basis vector is the normal of one given inequality."""

    def __init__(self, normals: Floats, first: int) -> None:
        left, columns, pivot = normals.copy(), list[Floats](), first
        self.ends = np.zeros(len(normals), int)  # per inequality: its last nonzero column
        while (lengths := np.linalg.norm(left, axis=1)).max() > 1e-7:
            if columns:
                # The most nearly determined inequality is the most discontinuous, so it is integrated exactly.
                pivot = int(np.where(lengths > 0.05 * lengths.max(), lengths, np.inf).argmin())
            self.ends[lengths > 1e-7] = len(columns)
            axis = left[pivot] / lengths[pivot]
            columns.append(left @ axis)
            left -= np.outer(columns[-1], axis)
        self.factor = np.column_stack(columns)

    def probability(self, rows: Ints, limits: Floats, leading: Floats, points: Floats) -> Floats:
        """Per replicate: the probability that the chosen inequalities hold, given the first coordinate's values.

        `limits` has one column, or a column for each point.
        """
        ends = self.ends[rows]
        values = np.empty((ends.max(initial=0) + 1, points.shape[1]))
        values[0], decided = leading, rows[ends == 0]
        mass = (self.factor[decided, :1] * values[0] <= limits[decided]).all(axis=0).astype(float)
        for step in range(1, len(values)):
            current = rows[ends == step]
            slopes = self.factor[current, step]
            stops = (limits[current] - self.factor[current, :step] @ values[:step]) / slopes[:, None]
            lower = special.ndtr(stops[slopes < 0].max(axis=0)) if (slopes < 0).any() else 0.0
            upper = special.ndtr(stops[slopes > 0].min(axis=0)) if (slopes > 0).any() else 1.0
            between = np.maximum(upper - lower, 0)
            mass *= between
            if step + 1 < len(values):
                values[step] = special.ndtri(np.clip(lower + points[step] * between, 1e-300, 1 - 1e-16))
        return mass.reshape(_REPLICATES, -1).mean(axis=1)


class NormalIntegral:
    """`P(normals @ z <= limits)` for a standard normal or t vector z. `normals` has distinct unit vectors as rows."""

    def __init__(self, normals: Floats, rng: np.random.Generator, df: float = np.inf, doublings: int = 0) -> None:
        self._normals, self._rng, self.df, self._doublings = normals, rng, df, doublings

    def finer(self) -> NormalIntegral:
        """With up to 16 times the points, for a single evaluation."""
        return NormalIntegral(self._normals, self._rng.spawn(1)[0], self.df, doublings=4)

    @cached_property
    def _factors(self) -> list[_TriangularFactor]:
        return [_TriangularFactor(self._normals, row) for row in range(len(self._normals))]

    @cached_property
    def _points(self) -> Floats:
        from scipy.stats import qmc

        rank = max(triangular.factor.shape[1] for triangular in self._factors)
        power = int(
            np.clip(
                np.log2(_EVALUATIONS / _REPLICATES / rank / len(self._normals)) + self._doublings,
                8,
                10 + self._doublings,
            )
        )
        return np.hstack([qmc.Sobol(rank, seed=self._rng).random_base2(power).T for _ in range(_REPLICATES)])

    @cached_property
    def _chi_squares(self) -> Floats:
        """With `df + 1` degrees of freedom. A normal integral has no use for the last coordinate of a point."""
        return 2 * special.gammaincinv((self.df + 1) / 2, np.maximum(self._points[-1], 1e-300))

    def _given(self, first: int, leading: Floats, rows: Ints, limits: Floats) -> Floats:
        """Per replicate: the probability that the chosen inequalities hold, given the first one's score."""
        radius = np.ones(1) if self.df == np.inf else np.sqrt(self._chi_squares) / np.hypot(np.sqrt(self.df), leading)
        return self._factors[first].probability(rows, limits[:, None] * radius, leading * radius, self._points)

    def _density(self, limits: Floats) -> Floats:
        if (df := self.df) == np.inf:
            return np.exp(-(limits**2) / 2) / np.sqrt(2 * np.pi)
        return special.poch(df / 2, 0.5) / np.sqrt(np.pi * df) * np.exp(-(df + 1) / 2 * np.log1p(limits**2 / df))

    def measured(self, limits: Floats) -> tuple[Floats, Integral]:
        """The limits and the integral there. They are raised until the probability is large enough to measure."""
        shift = 0.0
        while (integral := self.at(limits + shift)) is None:
            shift += 0.25 + shift / 2
        return limits + shift, integral

    def at(self, limits: Floats) -> Integral | None:
        """None where the probability is too small to distinguish from zero."""
        points, risks = self._points, score_cdf(self.df, -limits)
        if risks.max() > 0.5:
            return self._small_probability(limits)
        matters = risks >= _NEGLIGIBLE * risks.max()
        rows, neglected = np.flatnonzero(matters), risks[~matters].sum()
        # The failure is summed over the last inequality to fail, so that its error is relative however rare it is.
        failure, conditional = np.zeros(_REPLICATES), np.full((len(limits), _REPLICATES), 0.5)
        for row in rows.tolist():
            beyond = -score_quantile(self.df, np.maximum(points[0] * risks[row], 1e-300))
            failure += risks[row] * self._given(row, beyond, rows[rows > row], limits)
            conditional[row] = self._given(row, limits[[row]], rows[rows != row], limits)
        probability = 1 - failure.mean()
        error = float(self._error(failure)) + neglected
        if probability < 3 * error + 1e-9:
            return None
        density = self._density(limits) / probability
        slopes, relative = density * conditional.mean(axis=1), error / (probability - error)
        errors = np.where(matters, self._error(conditional) + 1e-4 * (len(points) > 1), 0.5)
        return Integral(-np.log1p(-failure.mean()), relative, slopes, density * errors + slopes * relative)

    def _small_probability(self, limits: Floats) -> Integral | None:
        """Conditioned on the tightest inequality holding, so that the error is relative to the probability itself."""
        points, rows, first = self._points, np.arange(len(limits)), int(limits.argmin())
        tightest = score_cdf(self.df, limits[first])
        within = score_quantile(self.df, np.maximum(points[0] * tightest, 1e-300))
        replicates = tightest * self._given(first, within, rows[rows != first], limits)
        probability, error = float(replicates.mean()), float(self._error(replicates))
        if probability < 3 * error + 1e-30:
            return None
        conditional = np.array([self._given(row, limits[[row]], rows[rows != row], limits) for row in rows.tolist()])
        density = self._density(limits) / probability
        slopes, relative = density * conditional.mean(axis=1), error / (probability - error)
        errors = self._error(conditional) + 1e-4 * conditional.mean(axis=1)
        return Integral(-np.log(probability), relative, slopes, density * errors + slopes * relative)

    @staticmethod
    def _error(replicates: Floats) -> Floats:
        return _STANDARD_ERRORS * replicates.std(axis=-1, ddof=1) / np.sqrt(_REPLICATES)
