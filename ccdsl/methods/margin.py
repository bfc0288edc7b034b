"""How far inside the level a tuned method must aim, for a check on fresh draws to be able to decide."""

import numpy as np

from ccdsl import special
from ccdsl.arrays import Floats
from ccdsl.methods.risks import rarer
from ccdsl.model import ChanceFamily, Model

CHECK_DRAWS = 1_000_000
_LEAST_DRAWS = 10_000
_FAILURES_WANTED = 500  # a rare failure, or a rare success, gets more draws
_NUMBERS_DRAWN = 5e8  # at most, in one check of one statement
_LUCK = 1.8  # standard errors allowed for the search's draws being kind and the check's unkind


def numbers_per_draw(model: Model, family: ChanceFamily) -> int:
    return max(1, len(model.randomness.closure(family.rows.randoms())) + len(family.rows))


def check_draws(model: Model, family: ChanceFamily, numbers: float = _NUMBERS_DRAWN) -> int:
    rarest = rarer(family.risk[family.risk > 0]).min(initial=1.0)
    wanted = np.clip(_FAILURES_WANTED / max(rarest, 1e-300), CHECK_DRAWS, 50 * CHECK_DRAWS)
    return int(np.clip(numbers // numbers_per_draw(model, family), _LEAST_DRAWS, wanted))


def aimed_risks(risk: Floats, confidence: float, search_draws: float, checked_draws: float) -> Floats:
    """The share of its own draws that a search may let fail. The first check gets half of the doubt."""
    sd = np.sqrt(risk * (1 - risk))
    decides = -special.ndtri((1 - confidence) / 2) / np.sqrt(checked_draws)
    return np.maximum(risk - sd * (decides + _LUCK * np.sqrt(1 / search_draws + 1 / checked_draws)), risk / 4)
