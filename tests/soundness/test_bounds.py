import itertools

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.soundness import distributions
from tests.soundness.harness import ALL_LEVELS, NOISE, assert_sound, cases, lowest_ceilings

INDEPENDENT = [
    distribution for distribution in distributions.WITH_VARIANCE if distribution is not distributions.mvnormal
]
SHAPES = ("box", "ellipsoid", "polyhedral", "budget", "box_ellipsoid")


@settings(max_examples=40)
@given(cases([*distributions.WITH_VARIANCE, distributions.mvnormal], levels=ALL_LEVELS))
def test_chebyshev_is_safe(case):
    assert_sound(case, "chebyshev", ["safe"])


@pytest.mark.slow
@settings(max_examples=80)
@given(cases([*distributions.WITH_MGF, distributions.mvnormal], levels=ALL_LEVELS))
def test_chernoff_is_safe(case):
    assert_sound(case, "chernoff", ["safe"])


@pytest.mark.parametrize("method", ["hoeffding", "bernstein"])
@settings(max_examples=40)
@given(cases(distributions.BOUNDED, levels=ALL_LEVELS))
def test_bounds_from_ranges_are_safe(method, case):
    assert_sound(case, method, ["safe"])


@pytest.mark.parametrize("order", [1, 2, 3, "adaptive"])
@settings(max_examples=20)
@given(cases([*distributions.NORMAL, distributions.symmetric_log_concave], known_signs=True))
def test_rays_are_safe_where_the_set_is_convex(order, case):
    assert_sound(case, f"ray(order = {order})", ["safe"])


@settings(max_examples=25)
@given(cases(distributions.SCALAR, known_signs=True, levels=ALL_LEVELS))
def test_rays_claim_safety_only_where_it_holds(case):
    if lowest_ceilings(case, "ray(order = 1)")[1] != "none":
        assert_sound(case, "ray(order = 1)", ["safe"])


@pytest.mark.parametrize("method", ["olson_swenseth", "seppala", "seppala(segments = 1)", "hillier"])
@settings(max_examples=25)
@given(st.one_of(*(cases(own, known_signs=True, levels=ALL_LEVELS) for own in ([distributions.normal], INDEPENDENT))))
def test_linear_bounds_on_the_deviation_are_safe(method, case):
    assert_sound(case, method, ["safe"])


@pytest.mark.parametrize("shape", SHAPES)
@settings(max_examples=15)
@given(cases([distributions.symmetric_bounded], sources=(1, 8), levels=ALL_LEVELS))
def test_a_priori_sizes_are_safe(shape, case):
    assert_sound(case, f"robust(shape = {shape}, size = a_priori)", ["safe"])


@pytest.mark.slow
@settings(max_examples=20)
@given(cases(distributions.BOUNDED), st.sampled_from(SHAPES))
def test_iterative_sizes_are_safe(case, shape):
    assert_sound(case, f"robust(shape = {shape}, size = iterative)", ["safe"])


def assert_nested(case, methods):
    """Each method admits all that the next does, so its lowest ceiling is no higher."""
    ceilings = [lowest_ceilings(case, method)[0][0] for method in methods]
    for wider, narrower in itertools.pairwise(ceilings):
        assert wider <= narrower + 20 * NOISE * (case.scale + abs(narrower)), dict(zip(methods, ceilings, strict=True))


@settings(max_examples=30)
@given(cases(distributions.BOUNDED, sources=(1, 4)))
def test_chernoff_holds_bernstein_which_holds_hoeffding(case):
    assert_nested(case, ["chernoff", "bernstein", "hoeffding"])


@settings(max_examples=30)
@given(
    st.one_of(
        cases(distributions.WITH_MGF, sources=(1, 1)), cases([*distributions.NORMAL, distributions.normal_mixture])
    )
)
def test_exact_holds_chernoff(case):
    assert_nested(case, ["exact", "chernoff"])


@settings(max_examples=20)
@given(cases([distributions.normal], sources=(2, 5), known_signs=True))
def test_a_higher_order_of_rays_holds_a_lower(case):
    assert_nested(case, ["exact", "ray(order = adaptive)", "ray(order = 3)", "ray(order = 2)", "ray(order = 1)"])
