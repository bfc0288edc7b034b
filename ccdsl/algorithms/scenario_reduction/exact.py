"""Exact scenario reduction by a mixed-integer program: Li's (27), written as a p-median problem."""

import numpy as np
from scipy import sparse

from ccdsl.algorithms.scenario_reduction.cloud import PointCloud
from ccdsl.arrays import Ints
from ccdsl.diagnostics import SolverError

MOST_EXACT_ROWS = 200  # the program has a variable for each pair of rows


def best_rows(cloud: PointCloud, keep: int) -> Ints:
    """The rows whose reduction has the least cost.

    The variables are the fraction of each row's weight that moves to each other row, a binary for each kept row, and
    the error of the expected performance.
    """
    from scipy.optimize import Bounds, LinearConstraint, milp

    count = len(cloud)
    costs = cloud.weights[:, None] * cloud.distances(cloud.points, cloud.points)
    unit = costs.mean() or 1.0
    values = np.zeros(count) if cloud.performance is None else cloud.performance
    shifts = (cloud.weights[:, None] * (values[None, :] - values[:, None])).reshape(1, -1) / unit
    ones, identity = np.ones((1, count)), sparse.eye_array(count)
    blocks = [
        ([sparse.kron(identity, ones), None, None], count, 1, 1),
        ([sparse.eye_array(count**2), -sparse.kron(ones.T, identity), None], count**2, -np.inf, 0),
        ([None, sparse.coo_array(ones), None], 1, keep, keep),
        ([sparse.coo_array(np.vstack([shifts, -shifts])), None, sparse.coo_array(-np.ones((2, 1)))], 2, -np.inf, 0),
    ]
    rows, sizes, lower, upper = zip(*blocks, strict=True)
    solution = milp(
        np.concatenate([costs.ravel() / unit, np.zeros(count), [1.0]]),
        constraints=LinearConstraint(sparse.block_array(rows), np.repeat(lower, sizes), np.repeat(upper, sizes)),
        integrality=np.repeat([0, 1, 0], [count**2, count, 1]),
        bounds=Bounds(0, np.append(np.ones(count**2 + count), np.inf)),
        options={"mip_rel_gap": 1e-9},
    )
    if not solution.success:
        raise SolverError(f"the exact scenario reduction was not solved: {solution.message}")
    return np.flatnonzero(solution.x[count**2 : -1] > 0.5)
