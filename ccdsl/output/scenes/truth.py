"""Where in the plane a model's chance constraints hold, computed by the check and never by a method."""

from collections.abc import Sequence
from itertools import product

import numpy as np

from ccdsl.arrays import Floats
from ccdsl.model import ChanceConstraint, Model, Samples
from ccdsl.model.observations import available_observations, can_be_sampled, sample_or_observe
from ccdsl.verify import closed_form, estimate

NODES = 129  # along each side of the grid
_COARSE_STEP = 16  # nodes between those that are always evaluated
_EXPECTED_VIOLATIONS = 2000  # on the boundary, which places it to about 2% of the risk
_MOST_SAMPLED_VALUES = 400_000  # they are evaluated at thousands of points
_SLOW_SAMPLES = 1000  # for an event that needs a solve for each sample
_LARGEST_MARGIN = 2.0  # margins are clipped, so that the boundary interpolates well


class Truth:
    """Evaluates the true chance constraints at points of the plane."""

    def __init__(self, model: Model, seed: int) -> None:
        self._model, self._seed = model, seed
        self._samples: dict[ChanceConstraint, Samples] = {}
        self.ways: dict[str, None] = {}  # how the probabilities were found, in order of first use

    def margin(self, point: Floats) -> float:
        """The least log of allowed risk over actual risk, which is at least 0 where every chance constraint holds."""
        least = _LARGEST_MARGIN
        for constraint in filter(len, self._model.chances):
            ratio = (constraint.risk * (1 + 1e-9) + 1e-300) / (self._risks(constraint, point) + 1e-300)
            least = min(least, float(np.nan_to_num(np.log(ratio), nan=-_LARGEST_MARGIN).min()))
        return max(least, -_LARGEST_MARGIN)

    def _risks(self, constraint: ChanceConstraint, point: Floats) -> Floats:
        model, ids = self._model, constraint.rows.randoms()
        estimates = closed_form(model, constraint, point)
        if not all(estimates):
            if can_be_sampled(model.randomness, ids) and not constraint.rows_with_recourse(model.variables).any():
                return self._on_common_samples(constraint, point)
            estimates = [*estimate(model, constraint, point, np.random.default_rng(self._seed), 0.99, _SLOW_SAMPLES)]
        self.ways |= {risk.checked_by: None for risk in estimates if risk}
        return np.array([risk.failure if risk else np.nan for risk in estimates])

    def _on_common_samples(self, constraint: ChanceConstraint, point: Floats) -> Floats:
        """Monte Carlo risks with common random numbers at every point, so that the boundary is not ragged."""
        randomness, ids = self._model.randomness, constraint.rows.randoms()
        if constraint not in self._samples:
            wanted = min(
                _EXPECTED_VIOLATIONS / max(constraint.risk.min(), 1e-9),
                _MOST_SAMPLED_VALUES / max(len(ids), len(constraint.rows)),
            )
            samples = sample_or_observe(
                randomness, ids, np.random.default_rng(self._seed), max(int(round(wanted, -3)), _SLOW_SAMPLES)
            )
            self._samples[constraint] = samples
            kind = "samples" if available_observations(randomness, ids) is None else "observations"
            self.ways[f"{len(samples):,} {kind}"] = None
            if len(samples) * constraint.risk.min() < 10:
                self.ways["too few to locate the boundary well"] = None
        values = constraint.rows.evaluate(point, self._samples[constraint])
        fails = ~np.where(constraint.strict, values < 0, values <= 0)
        entries, starts = np.unique(constraint.owner, return_index=True)
        risks = np.zeros(len(constraint))
        risks[entries] = np.logical_or.reduceat(fails, starts, axis=1).mean(axis=0)
        return risks


def margins(truth: Truth, points: Floats, marked: Sequence[tuple[float, float]]) -> Floats:
    """The margin at a square grid of points.

    Cells that the boundary crosses, or that hold a `marked` place (in grid nodes), are halved down to the grid; the
    others are interpolated.
    """
    values, known = np.zeros((NODES, NODES)), np.zeros((NODES, NODES), bool)

    def fill(row: int, column: int, size: int) -> None:
        for node in product((row, row + size), (column, column + size)):
            if not known[node]:
                values[node], known[node] = truth.margin(points[node]), True
        cell = np.s_[row : row + size + 1, column : column + size + 1]
        holds = values[cell][known[cell]] >= 0
        near = any(row - 1 <= r <= row + size + 1 and column - 1 <= c <= column + size + 1 for r, c in marked)
        if size > 1 and (near or holds.any() != holds.all()):
            for down, across in product((0, size // 2), repeat=2):
                fill(row + down, column + across, size // 2)
        else:
            weights = np.linspace([1.0, 0.0], [0.0, 1.0], size + 1)
            values[cell] = np.where(known[cell], values[cell], weights @ values[cell][::size, ::size] @ weights.T)

    # A later neighbour may show that the boundary enters a cell, so repeat until nothing new is evaluated.
    count = -1
    while count < (count := int(known.sum())):
        for row, column in product(range(0, NODES - 1, _COARSE_STEP), repeat=2):
            fill(row, column, _COARSE_STEP)
    return values
