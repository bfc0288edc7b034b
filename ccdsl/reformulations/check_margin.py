"""The size of an out-of-sample check, and how far inside the level a tuned method must aim for it to decide."""

import numpy as np

from ccdsl import special
from ccdsl.arrays import Floats
from ccdsl.model import ChanceConstraint, Model
from ccdsl.reformulations.risks import rarer

_USUAL_SAMPLES = 1_000_000
_LEAST_SAMPLES = 10_000
_FAILURES_WANTED = 500  # a rare failure, or a rare success, gets more samples
MOST_VALUES = 5e8  # sampled or computed in one check of one constraint: some tens of seconds
_SAMPLING_ERRORS = 1.8  # standard errors allowed for the search's samples being kind and the check's unkind


def values_per_sample(model: Model, constraint: ChanceConstraint) -> int:
    return max(1, len(model.randomness.closure(constraint.rows.randoms())) + len(constraint.rows))


def check_samples(model: Model, constraint: ChanceConstraint, most_values: float = MOST_VALUES) -> int:
    rarest = rarer(constraint.risk[constraint.risk > 0]).min(initial=1.0)
    wanted = np.clip(_FAILURES_WANTED / max(rarest, 1e-300), _USUAL_SAMPLES, 50 * _USUAL_SAMPLES)
    return int(np.clip(most_values // values_per_sample(model, constraint), _LEAST_SAMPLES, wanted))


def aimed_risks(risk: Floats, confidence: float, search_samples: float, checked_samples: float) -> Floats:
    """The fraction of its own samples that a search may let fail. The first check has half the significance level."""
    deviation = np.sqrt(risk * (1 - risk))
    to_decide = -special.ndtri((1 - confidence) / 2) / np.sqrt(checked_samples)
    noise = _SAMPLING_ERRORS * np.sqrt(1 / search_samples + 1 / checked_samples)
    return np.maximum(risk - deviation * (to_decide + noise), risk / 4)


def conservative_risks(risks: Floats, conservatism: Floats) -> Floats:
    """A conservatism of 1 changes nothing and 0 allows any risk. A sub-Gaussian safety factor is proportional to it."""
    return np.clip(risks ** (conservatism**2), np.minimum(risks, 1e-300), 1 - 1e-12)
