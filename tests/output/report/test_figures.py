from fractions import Fraction

import pytest
from hypothesis import given
from hypothesis import strategies as st

from ccdsl.output.report.figures import achieved, limit, number, required
from tests.output.report.samples import chance


def read(text):
    if text.startswith("1 - "):
        return 1 - Fraction(text.removeprefix("1 - "))
    return Fraction(text[:-1]) / 100 if text.endswith("%") else Fraction(text)


@pytest.mark.parametrize(
    ("value", "text"),
    [(775.86504, "775.865"), (-0.0, "0"), (2576097.3, "2,576,097"), (123456789.4, "123,456,789"), (1e-9, "1e-09")],
)
def test_numbers(value, text):
    assert number(value) == text


@pytest.mark.parametrize(
    ("risk", "text"),
    [
        (0.05, "95%"),
        (0.0, "100%"),
        (1e-7, "99.99999%"),
        (1e-18, "1 - 1e-18"),
        (0.9, "10%"),
        (1 - 1e-6, "0.0001%"),
        (1 - 1e-9, "1e-09"),
    ],
)
def test_levels(risk, text):
    assert required(risk) == text


@pytest.mark.parametrize(
    ("checked", "text"),
    [
        (chance(0.03), "97.00%"),
        (chance(0.05003), "94.997%"),
        (chance(0.05 + 1e-9, verdict="met"), "95.00%"),
        (chance(0.05003, verdict="met", interval=(0.9494, 0.9505)), "94.997%"),
        (chance(1 - 1.04e-10, allowed=1 - 1e-6), "1.04e-10"),
        (chance(1 - 0.9996e-4, allowed=1 - 1e-4), "0.009996%"),
        (chance(1e-30), "> 99.99%"),
        (chance(0.0), "> 99.99%"),
        (chance(0.0, interval=(0.97, 1.0)), "> 97.000%"),
        (chance(0.0, allowed=0.0), "100%"),
        (chance(1e-20, allowed=0.0), "1 - 1e-20"),
        (chance(1.0001e-12, allowed=1e-12), "1 - 1.0001e-12"),
    ],
)
def test_probabilities(checked, text):
    assert achieved(checked) == text


@given(st.sampled_from([0.9, 0.5, 0.05, 0.012345, 1e-4, 6e-6, 1e-9, 1e-15]), st.floats(-12, -1), st.booleans())
def test_a_probability_is_shown_on_its_own_side_of_the_level_and_under_one(allowed, closeness, meets):
    risk = allowed * (1 + (-1 if meets else 1) * 10**closeness)
    shown = read(achieved(chance(risk, allowed)))
    assert (shown >= read(required(allowed))) == meets
    assert shown < 1


@given(st.floats(0, 1))
def test_limits_are_rounded_outwards(probability):
    assert read(limit(probability, upper=False)) <= Fraction(repr(probability)) <= read(limit(probability, upper=True))
