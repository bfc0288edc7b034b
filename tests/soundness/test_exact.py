import pytest
from hypothesis import given, settings

from tests.soundness import distributions
from tests.soundness.harness import ALL_LEVELS, assert_sound, cases, lowest_ceilings


@settings(max_examples=80)
@given(cases(distributions.NORMAL, levels=ALL_LEVELS))
def test_normal_rows_are_exact(case):
    assert_sound(case, "exact", ["exact"])


@settings(max_examples=40)
@given(cases([distributions.mvt], sources=(1, 1), levels=ALL_LEVELS))
def test_multivariate_t_rows_are_exact(case):
    assert_sound(case, "exact", ["exact"])


@settings(max_examples=30)
@given(cases([*distributions.NORMAL, distributions.mvt], sources=(1, 1), levels=ALL_LEVELS))
def test_the_closed_form_of_cvar_is_safe(case):
    assert_sound(case, "cvar", ["safe"])


@pytest.mark.slow
@settings(max_examples=150)
@given(cases(distributions.SCALAR, sources=(1, 1), levels=ALL_LEVELS))
def test_one_random_number_of_any_distribution_is_exact(case):
    assert_sound(case, "exact", ["exact"])


@settings(max_examples=25)
@given(cases([distributions.symmetric_bounded, distributions.skewed_bounded], sources=(2, 4), levels=[1]))
def test_a_level_of_one_takes_the_worst_end_of_every_range(case):
    ceilings, guarantee = lowest_ceilings(case, "exact(split = equal)")
    ends = [
        random.truth.values if hasattr(random.truth, "values") else random.truth.support() for random in case.randoms
    ]
    worst = sum(max(loading * end for end in own) for loading, own in zip(case.loadings[0], ends, strict=True))
    assert guarantee == "exact"
    assert ceilings[0] == pytest.approx(worst, rel=1e-6, abs=1e-6 * case.scale)


@settings(max_examples=40)
@given(cases(distributions.NORMAL, rows=(2, 3), levels=ALL_LEVELS))
def test_equal_shares_are_safe_for_dependent_rows(case):
    assert_sound(case, "exact(split = equal, combine = union)", ["safe"])


@settings(max_examples=60)
@given(
    cases(
        [*distributions.SCALAR, distributions.mvnormal, distributions.mvt], sources=(2, 3), rows=(2, 3), separate=True
    )
)
def test_equal_shares_are_safe_where_independence_is_worked_out(case):
    assert_sound(case, "exact(split = equal)")
