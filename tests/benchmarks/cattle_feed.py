"""models/cattle_feed.ccm as a cvxpy script."""

from statistics import NormalDist

import cvxpy as cp
import numpy as np

cost = np.array([24.55, 26.75, 39.00, 40.50])
fat = np.array([2.3, 5.6, 11.1, 1.3])
average = np.array([12.0, 11.9, 41.8, 52.1])
spread = np.sqrt([0.28, 0.19, 20.5, 0.62])

share = cp.Variable(4, nonneg=True)
protein = average @ share - NormalDist().inv_cdf(0.95) * cp.norm(cp.multiply(spread, share))
print(cp.Problem(cp.Minimize(cost @ share), [cp.sum(share) == 1, fat @ share >= 5, protein >= 21]).solve())
