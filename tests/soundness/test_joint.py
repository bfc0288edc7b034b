import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.soundness import distributions
from tests.soundness.harness import ALL_LEVELS, assert_sound, cases, lowest_ceilings

SPLITS = st.sampled_from(["equal", "sequential", "optimal"])


def dependent_or_not(kinds):
    return st.one_of(*(cases(kinds, sources=(2, 3), rows=(2, 3), separate=separate) for separate in (False, True)))


@settings(max_examples=30)
@given(dependent_or_not(distributions.NORMAL), SPLITS)
def test_shares_of_normal_rows_are_safe(case, split):
    assert_sound(case, f"exact(split = {split})")


@pytest.mark.slow
@settings(max_examples=30)
@given(
    cases(
        [distributions.light_tailed, distributions.heavy_tailed, distributions.finite],
        sources=(2, 3),
        rows=(2, 3),
        separate=True,
    )
)
def test_optimal_shares_of_single_numbers_are_safe(case):
    assert_sound(case, "exact(split = optimal)")


@pytest.mark.slow
@pytest.mark.parametrize("method", ["chebyshev", "chernoff", "hoeffding", "bernstein"])
@settings(max_examples=10)
@given(dependent_or_not(distributions.BOUNDED), SPLITS, st.sampled_from(["", ", combine = union"]))
def test_shares_under_a_bound_are_safe(method, case, split, combine):
    assert_sound(case, f"{method}(split = {split}{combine})", ["safe"])


@pytest.mark.parametrize(
    "method", ["ray(order = 2,", "ray(order = adaptive,", "seppala(", "hillier(", "olson_swenseth("]
)
@settings(max_examples=5)
@given(cases([distributions.normal], sources=(2, 3), rows=(2, 3), known_signs=True), SPLITS)
def test_shares_under_linear_rows_are_safe(method, case, split):
    assert_sound(case, f"{method} split = {split})", ["safe"])


@pytest.mark.slow
@settings(max_examples=40)
@given(
    cases(
        [distributions.normal_mixture, distributions.joint_mixture, *distributions.NORMAL],
        sources=(1, 3),
        levels=ALL_LEVELS,
    )
)
def test_a_row_of_gaussian_mixtures_is_exact(case):
    assert_sound(case, "exact", ["exact"])


@pytest.mark.slow
@settings(max_examples=15)
@given(dependent_or_not([distributions.normal_mixture, distributions.joint_mixture, distributions.normal]))
def test_shares_of_mixture_rows_are_safe(case):
    assert_sound(case, "exact(split = optimal)")


@pytest.mark.slow
@settings(max_examples=15)
@given(dependent_or_not(distributions.NORMAL))
def test_moving_shares_never_loses_against_equal_ones(case):
    def cost(split):
        ceilings = lowest_ceilings(case, f"chebyshev(split = {split})")[0]
        return sum((i + 1) * ceiling for i, ceiling in enumerate(ceilings))

    equal, sequential, optimal = map(cost, ["equal", "sequential", "optimal"])
    noise = 1e-4 * (case.scale + abs(equal))
    assert optimal <= sequential + noise
    assert sequential <= equal + noise
