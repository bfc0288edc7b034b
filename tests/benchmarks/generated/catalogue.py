"""The families, and the model that each seed stands for."""

import numpy as np

from tests.benchmarks.generated.families import (
    cones,
    conservative,
    copulas,
    curves,
    disjunctions,
    finite,
    infeasible,
    integers,
    joint,
    margins,
    moving,
    networks,
    poles,
    probabilities,
    quantiles,
    recurrences,
    sampled,
    smooth,
    statistics,
    sums,
    ties,
    two_stage,
    unbounded,
)
from tests.benchmarks.generated.instance import Instance
from tests.benchmarks.generated.presentation import random_presentation

_MODULES = (
    quantiles, cones, smooth, integers, poles, curves, ties, finite, joint, probabilities, conservative, margins,
    infeasible, unbounded, sums, sampled, copulas, disjunctions, recurrences, moving, networks, statistics, two_stage,
)  # fmt: skip
FAMILIES = {module.__name__.rpartition(".")[2]: module.TEMPLATES for module in _MODULES}


def family_of(seed):
    return list(FAMILIES)[seed % len(FAMILIES)]


def seeds_of(family, rounds=1):
    """The family's first seeds. Each round takes every template once."""
    return [list(FAMILIES).index(family) + turn * len(FAMILIES) for turn in range(rounds * len(FAMILIES[family]))]


def generate(seed):
    templates = FAMILIES[family_of(seed)]
    template = templates[seed // len(FAMILIES) % len(templates)]
    model = template(np.random.default_rng([seed, 0]))
    presentation = random_presentation(model, np.random.default_rng([seed, 1]))
    return getattr(model, "instance_class", Instance)(seed, family_of(seed), template.__name__, model, presentation)
