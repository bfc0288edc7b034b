"""Every accusation rests on the truth of a generated model, so that is checked here without the product."""

import ast
from pathlib import Path

import numpy as np
import pytest

from tests.benchmarks import generated
from tests.benchmarks.generated.catalogue import FAMILIES, seeds_of
from tests.benchmarks.generated.judge import broken_constraints, noise, objective_at
from tests.benchmarks.generated.metamorphic import plain
from tests.benchmarks.generated.probability import probability, sampled_probability
from tests.claims.products import instance_of

EACH_FAMILY = pytest.mark.parametrize("family", FAMILIES)
WITH_CLOSED_FORMS = pytest.mark.parametrize("family", [family for family in FAMILIES if family != "sampled"])


def is_feasible(instance, point):
    """With a thousandth of the judge's tolerances."""
    model = instance.model
    if any(broken_constraints(instance, point, {name: abs(value) for name, value in point.items()}, 1e-9)):
        return False
    return all(probability(model, each.event, point).least >= each.level - 1e-12 for each in model.chances)


def neighbours(instance, count):
    """Points near the known one, or anywhere, that differ from it in a few variables."""
    rng, variables = np.random.default_rng(instance.seed), instance.model.variables
    centre = np.array(list((instance.model.truth.point or dict.fromkeys(variables, 1.0)).values()))
    lows, highs, integer = np.array([(each.low, each.high, each.integer) for each in variables.values()]).T
    for _ in range(count):
        moved = rng.random(len(centre)) < 2 / len(centre)
        step = rng.normal(size=len(centre)) * 10 ** rng.uniform(-3, 1) * np.where(centre, np.abs(centre), 1)
        point = np.clip(centre + moved * np.where(integer, np.sign(step) * np.ceil(np.abs(step)), step), lows, highs)
        yield instance.model.point(point)


@EACH_FAMILY
def test_known_points_are_feasible_and_curves_keep_improving(family):
    for instance in map(instance_of, seeds_of(family)):
        truth = instance.model.truth
        if truth.curve:
            points = [truth.curve(step) for step in (1, 2, 3, 4)]
            gains = -np.diff([objective_at(instance.model, point)[0] for point in points])
            assert gains[0] > 0 and np.all(gains >= 0.9 * gains[0]), instance.seed
        else:
            points = [] if truth.status == "infeasible" else [truth.point]
        assert all(is_feasible(instance, point) for point in points), instance.seed
        assert (truth.point is None) == (truth.status == "infeasible")


@WITH_CLOSED_FORMS
def test_a_random_search_finds_nothing_better(family):
    for instance in (plain(instance_of(seed)) for seed in seeds_of(family)):
        model, truth = instance.model, instance.model.truth
        points = neighbours(instance, 20) if truth.status in ("optimal", "infeasible") else []
        if truth.status == "optimal":
            best = objective_at(model, truth.point)[0] - noise(instance)
            points = (point for point in points if objective_at(model, point)[0] < best)
        assert not any(is_feasible(instance, point) for point in points), instance.seed


@pytest.mark.parametrize("family", ["cones", "ties", "finite", "joint", "curves", "sums"])
def test_closed_forms_agree_with_samples(family):
    models = [instance_of(seed).model for seed in seeds_of(family)]
    models = [model for model in models if model.truth.point and model.chances and not model.recourse]
    assert len(models) >= 3
    for model in models:
        event, point = model.chances[0].event, model.truth.point
        sampled = sampled_probability(model, event, point, samples=40_000)
        assert sampled.least <= probability(model, event, point).most <= sampled.most + 1e-12


def test_only_the_claim_imports_the_product():
    def modules(path):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import | ast.ImportFrom):
                yield from [node.module] if isinstance(node, ast.ImportFrom) else (name.name for name in node.names)

    files = Path(next(iter(generated.__path__))).rglob("*.py")
    assert {path.name for path in files if any(name.startswith("ccdsl") for name in modules(path))} == {"claim.py"}
