from hypothesis import given, settings
from hypothesis import strategies as st

from tests.soundness import distributions
from tests.soundness.harness import ALL_LEVELS, assert_sound, cases, one_entry_each


def on_a_copula(**options):
    return one_entry_each(cases([distributions.copula], sources=(1, 1), **options))


@settings(max_examples=20)
@given(on_a_copula(levels=ALL_LEVELS))
def test_one_entry_is_exact(case):
    assert_sound(case, "exact", ["exact"])


@settings(max_examples=6)
@given(on_a_copula(rows=(2, 3), known_signs=True))
def test_the_rectangle_reaches_its_level_and_cannot_be_lowered(case):
    assert_sound(case, "exact")


@settings(max_examples=8)
@given(on_a_copula(rows=(2, 3)), st.sampled_from(["chebyshev", "exact"]))
def test_an_allocation_assumes_no_independence(case, method):
    assert_sound(case, f"{method}(split = equal)", ["safe"])
