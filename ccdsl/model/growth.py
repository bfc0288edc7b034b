"""Exponentials that outgrow the tail of a distribution only where no quadrature or sample reaches.

The mean of `exp(w)` for a lognormal w is infinite, though every integral up to a tail of 1e-100 looks settled.
"""

import numpy as np

from ccdsl.arrays import Floats
from ccdsl.model.expressions import Apply, Expr, Samples, node_values, randoms_in, walk
from ccdsl.model.randomness import Randomness

_FAR = 1e40  # times the scale of a random variable
_MOST_VARIABLES = 2_000


@np.errstate(all="ignore")
def outgrows_its_tail(randomness: Randomness, root: Expr, point: Floats, only_upwards: bool = False) -> bool:
    """Whether it certainly has no mean. `root` holds no derived random variable."""
    exponents = [node.arguments[0] for node in walk([root]) if isinstance(node, Apply) and node.function == "exp"]
    if not exponents or len(ids := randoms_in([root])) > _MOST_VARIABLES:
        return False
    centre, far, decay = np.zeros(len(ids)), np.zeros((2, len(ids))), np.zeros((2, len(ids)))
    for source, positions, entries in randomness.by_source(ids):
        if not source.distribution.is_fully_known or (marginals := source.distribution.marginals()) is None:
            return False
        marginals = marginals.take(entries)
        low, centre[positions], high = marginals.upper_quantile(np.array([[0.84], [0.4], [0.16]]))
        scale = np.where(high > low, high - low, 1.0) / 2
        far[:, positions] = np.clip(np.outer([-1, 1], _FAR * scale), *marginals.support())
        # At least minus the logarithm of the tail there: a root for a heavy one, and a square for a light one.
        rates = np.abs(marginals.mgf_domain())
        lightest = np.where(np.isinf(rates), _FAR**2 / 1.9, rates * _FAR * scale)
        decay[:, positions] = np.where(rates == 0, _FAR**0.3, lightest)
    outcomes = np.tile(centre, (2, len(ids), 1))
    outcomes[:, np.arange(len(ids)), np.arange(len(ids))] = far
    values = node_values([root], point, Samples(ids, outcomes.reshape(-1, len(ids))))
    growth = np.fmax.reduce([np.broadcast_to(values[node], far.size) for node in exponents])
    overflows = values[root] == np.inf if only_upwards else np.isinf(values[root])
    return bool((overflows & (growth > decay.ravel())).any())
