"""The metamorphic property: another presentation of a model gets the same status and the same optimum."""

from dataclasses import replace

import numpy as np

from tests.benchmarks.generated.judge import DEFAULT_GAP, minimised, noise
from tests.benchmarks.generated.presentation import TRANSFORMATIONS, Presentation


def plain(instance):
    return replace(instance, presentation=Presentation())


def transformed(instance, name):
    """The plain model under one transformation."""
    rng = np.random.default_rng([instance.seed, list(TRANSFORMATIONS).index(name)])
    return replace(instance, presentation=TRANSFORMATIONS[name](instance.model, Presentation(), rng))


def change(first, first_claim, second, second_claim, gap=DEFAULT_GAP):
    """How the claims on two presentations of one model differ, or None."""
    if {first_claim.status, second_claim.status} <= set(first.model.acceptable):
        return None  # a named method may draw other samples, or lose a sign to rounding
    if first_claim.status != second_claim.status:
        return f"{first_claim.status} became {second_claim.status}"
    if first_claim.status != "optimal":
        return None
    before, after = minimised(first, first_claim.objective), minimised(second, second_claim.objective)
    if abs(before - after) > gap * max(abs(before), abs(after)) + noise(first) + noise(second):
        return f"the optimum {first.model.sign * before:.9g} became {first.model.sign * after:.9g}"
    return None
