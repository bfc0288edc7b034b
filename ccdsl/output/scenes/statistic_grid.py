"""The statistics of a model over a grid in the plane of its two variables, as the check computes them."""

import numpy as np

from ccdsl.arrays import Floats
from ccdsl.budget import Budget
from ccdsl.model import Model
from ccdsl.verify.statistics.figures import Figures

_STEP = 4  # nodes between those at which they are computed
_MOST_SECONDS, _SECONDS_TO_JUDGE = 20.0, 2.0


class NoRegion(Exception):
    """Its text says why the region is not drawn."""


def exact_statistics(model: Model, points: Floats) -> Floats:
    """The points, a row each, with the variable of each statistic filled in."""
    if model.is_two_stage:
        raise NoRegion("it has a second stage, which would have to be solved at every point")
    filled, budget = points.copy(), Budget.start()
    for done, point in enumerate(filled if model.statistics else (), 1):
        figures = Figures(model, point, budget)
        figures.find_exact()
        if budget.elapsed > max(_MOST_SECONDS * done / len(points), _SECONDS_TO_JUDGE):
            raise NoRegion("its statistics take too long to compute at every point")
        if unknown := figures.open:
            raise NoRegion(f"`{unknown[0].name}` can only be sampled")
        point[:] = figures.point
    return filled


def with_statistics(model: Model, grid: Floats) -> Floats:
    """The same for a square grid of points. Between some of its nodes the statistics are interpolated."""
    ids, coarse, filled = [one.variable for one in model.statistics], grid[::_STEP, ::_STEP], grid.copy()
    values = exact_statistics(model, coarse.reshape(-1, grid.shape[-1])).reshape(coarse.shape)[..., ids]
    place = np.arange(len(grid)) / _STEP
    before = np.minimum(place.astype(int), len(coarse) - 2)
    for _ in range(2):
        share = (place - before)[:, None, None]
        values = (values[before] * (1 - share) + values[before + 1] * share).swapaxes(0, 1)
    filled[..., ids] = values
    return filled
