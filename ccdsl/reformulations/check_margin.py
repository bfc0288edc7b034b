"""How far inside the level a tuned method must aim, for a check on fresh draws to be able to decide."""

import numpy as np

from ccdsl import special
from ccdsl.arrays import Floats
from ccdsl.model import ChanceConstraint, Model
from ccdsl.reformulations.risks import rarer

CHECK_SAMPLES = 1_000_000
_LEAST_SAMPLES = 10_000
_FAILURES_WANTED = 500  # a rare failure, or a rare success, gets more draws
_NUMBERS_DRAWN = 5e8  # at most, in one check of one statement
_LUCK = 1.8  # standard errors allowed for the search's draws being kind and the check's unkind


def numbers_per_draw(model: Model, constraint: ChanceConstraint) -> int:
    return max(1, len(model.randomness.closure(constraint.rows.randoms())) + len(constraint.rows))


def check_samples(model: Model, constraint: ChanceConstraint, numbers: float = _NUMBERS_DRAWN) -> int:
    rarest = rarer(constraint.risk[constraint.risk > 0]).min(initial=1.0)
    wanted = np.clip(_FAILURES_WANTED / max(rarest, 1e-300), CHECK_SAMPLES, 50 * CHECK_SAMPLES)
    return int(np.clip(numbers // numbers_per_draw(model, constraint), _LEAST_SAMPLES, wanted))


def aimed_risks(risk: Floats, confidence: float, search_samples: float, checked_samples: float) -> Floats:
    """The share of its own draws that a search may let fail. The first check gets half of the doubt."""
    sd = np.sqrt(risk * (1 - risk))
    decides = -special.ndtri((1 - confidence) / 2) / np.sqrt(checked_samples)
    return np.maximum(risk - sd * (decides + _LUCK * np.sqrt(1 / search_samples + 1 / checked_samples)), risk / 4)
