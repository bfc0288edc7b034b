"""Optima by enumeration."""

import numpy as np


def grid(*axes):
    """Every combination, a row each."""
    return np.stack(np.meshgrid(*axes, indexing="ij"), -1).reshape(-1, len(axes)).astype(float)


def best_of(model, points, feasible):
    """Gives the model its truth, if the points include an optimum whenever there is one."""
    points = points[feasible]
    if not len(points):
        return model.infeasible()
    values = model.objective.value(dict(zip(model.variables, points.T, strict=True)))
    return model.optimal_at(*points[np.argmin(model.sign * values)])
