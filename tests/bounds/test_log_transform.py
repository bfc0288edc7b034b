import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ccdsl

# Two tanks must hold what two orders may take.
TANKS = """
random a ~ {first}
random b ~ {second}
var order >= {order}
var first_tank >= 0
var second_tank >= 0
minimize {price} * first_tank + second_tank
chance fits: P(a * order <= first_tank and b * order <= second_tank) >= {level}
"""
NORMAL = "normal(mean = 2, sd = 0.8)", "normal(mean = 3, sd = 0.3)"
UNIFORM = "uniform(1.2, 2.8)", "uniform(2.7, 3.3)"  # the same means; the half-ranges are those deviations
FACTORS = {
    "chebyshev": (NORMAL, lambda level: np.sqrt(level / (1 - level))),
    "chernoff": (NORMAL, lambda level: np.sqrt(-2 * np.log(1 - level))),
    "hoeffding": (UNIFORM, lambda level: np.sqrt(-2 * np.log(1 - level))),
}


def tanks(distributions=NORMAL, order=10, price=3, level=0.9):
    return TANKS.format(first=distributions[0], second=distributions[1], order=order, price=price, level=level)


@pytest.mark.parametrize("method", FACTORS)
@settings(max_examples=5)
@given(*map(st.sampled_from, ([10, 1e-4, 1e6], [3, 0.01, 40], [0.9, 0.7, 0.999], [20, 2, 100])))
def test_it_is_safe_and_the_pieces_enclose_the_best_split(solve, method, order, price, level, pieces):
    distributions, factor = FACTORS[method]
    result = solve(
        tanks(distributions, order, price, level), method=f"{method}(split = log_transform, pieces = {pieces})"
    )
    exponent = np.linspace(0, 1, 100_001)[1:-1]
    first, second = 2 + 0.8 * factor(level**exponent), 3 + 0.3 * factor(level ** (1 - exponent))
    held = [result.variables[name] / order * (1 + 1e-4) for name in ("first_tank", "second_tank")]
    assert np.any((first <= held[0]) & (second <= held[1]))
    assert result.chance[0].guarantee == "safe"

    (note,) = result.notes
    lower, upper = (float(own.replace(",", "")) for own in re.findall(r"(\S+) \((?:tangents|segments)", note))
    best = order * (price * first + second).min()
    assert lower * (1 - 1e-5) <= best <= result.objective * (1 + 1e-5) <= upper * (1 + 2e-5)
    assert pieces < 100 or upper < 1.002 * lower
    assert result.bound is None or result.bound < lower


@pytest.mark.parametrize(
    ("old", "new", "reason"),
    [
        ("var first_tank >= 0", "var first_tank", "positive variables.*first_tank"),
        ("var order >= 10", "var order >= 10, integer", "continuous variables"),
        ("minimize", "constraint room: first_tank + second_tank >= 5 minimize", "assumption 1.*room"),
        ("+ second_tank", "- second_tank", "costs that are not negative"),
        ("mean = 2", "mean = -2", "mean of each inequality"),
        ("b * order", "a * order", "independent"),
        (">= 0.9", ">= 0.6", "63.3%"),
        ("normal(mean = 2, sd = 0.8)", "uniform(1, 2)", "normal inequalities only"),
        ("chance", "chance other: P(a <= order) >= 0.9 chance", "only chance statement"),
    ],
)
def test_it_is_refused_with_the_assumption_that_fails(solve, old, new, reason):
    text = tanks().replace(old, new) + " using chernoff(split = log_transform)"
    with pytest.raises(ccdsl.InputError, match=reason):
        solve(text)


def test_pieces_alone_are_refused(solve):
    with pytest.raises(ccdsl.InputError, match="belongs to `split = log_transform`"):
        solve(tanks(), method="chebyshev(pieces = 5)")
