"""Where in the plane a model's chance constraints hold, by the check's arithmetic and never by a method's."""

from collections.abc import Sequence
from itertools import product

import numpy as np

from ccdsl.arrays import Floats
from ccdsl.model import ChanceConstraint, Model, Samples
from ccdsl.model.observations import available_observations, can_be_sampled, sample_or_observe
from ccdsl.verify import closed_form, estimate

NODES = 129  # along each side of the grid
_COARSE = 16  # nodes between those that are always evaluated
_FAILURES_SEEN = 2000
_MOST_NUMBERS = 400_000
_SLOW_SAMPLES = 1000
_FAR = 2.0


class Truth:
    """A margin that is at least 0 where every chance constraint holds."""

    def __init__(self, model: Model, seed: int) -> None:
        self._model, self._seed = model, seed
        self._samples: dict[ChanceConstraint, Samples] = {}
        self.ways: dict[str, None] = {}  # how the probabilities were found, in order of first use

    def margin(self, point: Floats) -> float:
        least = _FAR
        for family in filter(len, self._model.chances):
            ratio = (family.risk * (1 + 1e-9) + 1e-300) / (self._risks(family, point) + 1e-300)
            least = min(least, float(np.nan_to_num(np.log(ratio), nan=-_FAR).min()))
        return max(least, -_FAR)

    def _risks(self, family: ChanceConstraint, point: Floats) -> Floats:
        model, ids = self._model, family.rows.randoms()
        found = closed_form(model, family, point)
        if not all(found):
            if can_be_sampled(model.randomness, ids) and not family.rows_with_recourse(model.variables).any():
                return self._on_common_samples(family, point)
            found = [*estimate(model, family, point, np.random.default_rng(self._seed), 0.99, _SLOW_SAMPLES)]
        self.ways |= {own.checked_by: None for own in found if own}
        return np.array([own.failure if own else np.nan for own in found])

    def _on_common_samples(self, family: ChanceConstraint, point: Floats) -> Floats:
        randomness, ids = self._model.randomness, family.rows.randoms()
        if family not in self._samples:
            wanted = min(_FAILURES_SEEN / max(family.risk.min(), 1e-9), _MOST_NUMBERS / max(len(ids), len(family.rows)))
            samples = sample_or_observe(
                randomness, ids, np.random.default_rng(self._seed), max(int(round(wanted, -3)), _SLOW_SAMPLES)
            )
            self._samples[family] = samples
            self.ways[
                f"{len(samples):,} {'draws' if available_observations(randomness, ids) is None else 'rows of data'}"
            ] = None
            if len(samples) * family.risk.min() < 10:
                self.ways["too few to place the edge well"] = None
        fails = ~(family.rows.evaluate(point, self._samples[family]) <= 0)
        entries, starts = np.unique(family.owner, return_index=True)
        risks = np.zeros(len(family))
        risks[entries] = np.logical_or.reduceat(fails, starts, axis=1).mean(axis=0)
        return risks


def margins(truth: Truth, points: Floats, marked: Sequence[tuple[float, float]]) -> Floats:
    """At a square grid of points. Cells that the edge crosses, or that hold a marked place (in nodes), are halved
    down to the grid; the others are interpolated."""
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

    # A cell may learn from a later neighbour that the edge enters it, so go round until nothing new is evaluated.
    count = -1
    while count < (count := int(known.sum())):
        for row, column in product(range(0, NODES - 1, _COARSE), repeat=2):
            fill(row, column, _COARSE)
    return values
