"""A seeded part of the generated benchmark. `tests/benchmarks/generated/run.py --show SEED` prints a model."""

import pytest

from tests.benchmarks.generated.catalogue import FAMILIES, seeds_of
from tests.benchmarks.generated.judge import judge
from tests.benchmarks.generated.metamorphic import change, plain, transformed
from tests.benchmarks.generated.presentation import TRANSFORMATIONS
from tests.claims.products import instance_of, is_open_ended, real, tally_of

pytestmark = pytest.mark.slow

SAMPLING = ("sums", "sampled")
CLOSED = [family for family in FAMILIES if family not in SAMPLING]
TWICE = ("quantiles", "cones", "smooth", "poles", "curves", "unbounded")  # quick, and most sensitive to scale
FAMILY_FLOOR = 0.6  # lower than the benchmark's, since a family has few models here


def quick_instances(family):
    return [instance_of(seed) for seed in seeds_of(family, 2 if family in TWICE else 1)]


@pytest.mark.parametrize("family", FAMILIES)
def test_no_claim_is_false(family):
    faults = {instance.seed: judge(instance, real(instance)).faults for instance in quick_instances(family)}
    assert {seed: found for seed, found in faults.items() if found} == {}


# A bound on an event's closure cannot show that only ties reach it, so those models stay `feasible` or `unverified`.
@pytest.mark.parametrize("family", [family for family in CLOSED if family != "ties"])
def test_most_models_are_decided(family):
    instances = [instance for instance in quick_instances(family) if not is_open_ended(instance)]
    tally = tally_of(real, instances, FAMILY_FLOOR)
    assert tally.decided >= tally.floor, "\n".join(tally.lines())


@pytest.mark.parametrize("name", TRANSFORMATIONS)
def test_a_transformation_changes_no_status_and_no_optimum(name):
    changes, turn = {}, list(TRANSFORMATIONS).index(name)
    for family in CLOSED[(turn + 1) % 2 :: 2]:
        candidates = [instance for instance in quick_instances(family) if not is_open_ended(instance)]
        first = plain(candidates[turn % len(candidates)])
        second = transformed(first, name)
        changes[first.seed] = change(first, real(first), second, real(second)) or judge(second, real(second)).faults
    assert {seed: found for seed, found in changes.items() if found} == {}
