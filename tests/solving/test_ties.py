"""A tie fails a strict inequality, and a pole fails any."""

from math import sqrt

import pytest
from scipy import stats

import ccdsl

GAIN = "random r ~ normal(mean = 0.05, sd = {sd})\nvar x >= 0, <= 10\n"
TABLE = "set N = 1..10\nparam seen[n in N] = n / 7\n"


def probability(text, **point):
    return ccdsl.verify_plan(text, point).chance[0].probability


@pytest.mark.parametrize(
    "distribution",
    [
        "normal(mean = 2, sd = 0.1)",
        "uniform(1, 2)",
        "cauchy(loc = 9, scale = 0.1)",
        "moments(mean = 2, sd = 0.1)",
        "bounded(mean = 2, low = 1, high = 3)",
        "wasserstein(seen, 0.001)",
    ],
)
@pytest.mark.parametrize(("row", "tie"), [("d * x {} 0", 0), ("d * x {} d", 1), ("d * x + 1 {} d + 1", 1)])
def test_a_spread_that_the_variables_cancel_leaves_a_tie(distribution, row, tie):
    def text(sign):
        return f"{TABLE}random d ~ {distribution}\nvar x\nchance c: P({row.format(sign)}) >= 0.5"

    assert probability(text(">"), x=tie) == 0
    assert probability(text(">="), x=tie) == 1
    assert probability(text(">"), x=tie + 1) > 0.8


def test_a_plateau_ties_on_a_part_of_the_outcomes():
    text = "random d ~ normal(mean = 0, sd = 1)\nvar x\nchance c: P(max(d, x) > x) >= 0.9"
    assert probability(text, x=1) == pytest.approx(stats.norm.sf(1), abs=2e-3)


def test_the_edge_of_a_support_ties_only_if_it_can_have_an_atom():
    text = "random d ~ {}\nvar x\nchance c: P(d < x) >= 1"
    assert probability(text.format("uniform(0, 2)"), x=2) == 1
    assert probability(text.format("bounded(mean = 1, low = 0, high = 2)"), x=2) == pytest.approx(0.5)


def test_recourse_cannot_lean_on_a_tie():
    text = "random d ~ normal(mean = 5, sd = 1)\nvar x\nvar y <= 0, recourse\nchance c: P(d * x {} y) >= 0.9"
    assert [probability(text.format(sign), x=0) for sign in ("<", "<=")] == [0, 1]


def test_the_answer_keeps_a_margin_from_the_tie():
    result = ccdsl.solve(GAIN.format(sd=0.02) + "minimize 5 + x\nchance c: P(r * x > 0) >= 0.9")
    assert (result.status, result.chance[0].guarantee) == ("optimal", "safe")
    assert 0 < result["x"] < 0.005
    assert result.chance[0].probability == pytest.approx(stats.norm.cdf(2.5))


@pytest.mark.parametrize("objective", ["maximize x", "maximize y"])
def test_neither_an_answer_nor_a_ray_rests_on_a_tie(objective):
    result = ccdsl.solve(GAIN.format(sd=0.2) + f"var y >= 0\n{objective}\nchance c: P(r * x > 0) >= 0.9")
    assert result.status in ("unverified", "unknown")
    assert any("tie" in note for note in result.notes)


def test_a_ray_that_keeps_off_the_tie_is_unbounded():
    text = GAIN.format(sd=0.02) + "var y >= 0\nmaximize y\nchance c: P(r * x > 0) >= 0.9"
    assert ccdsl.solve(text).status == "unbounded"


@pytest.mark.parametrize("edge", [0.1, 0.02])
def test_holding_the_benchmark_does_not_beat_it(edge):
    result = ccdsl.solve(f"""
        random index ~ normal(mean = 0.05, sd = 0.2)
        random fund ~ normal(mean = 0.05 + {edge}, sd = 0.2)
        var x >= 0, <= 1
        maximize P(x * fund + (1 - x) * index > index)
    """)
    assert result.objective == pytest.approx(stats.norm.cdf(edge / 0.2 / sqrt(2)), abs=1e-4)


@pytest.mark.parametrize(
    "row", ["log(x) <= d", "1 / x >= d", "log(x * d^2) <= 9", "1 / (10000 * (x + 0.0006) - 6) <= d"]
)
def test_an_event_fails_at_a_pole(row):
    assert probability(f"random d ~ normal(mean = 5, sd = 1)\nvar x\nchance c: P({row}) >= 0.9", x=0) == 0


def test_no_tolerance_lets_a_divisor_change_its_sign():
    text = "var load\nvar rate\nconstraint stable: load <= rate\nminimize rate + 1 / (rate - load)"
    assert ccdsl.verify_plan(text, {"load": 10 + 1e-9, "rate": 10}).verdict == "violated"
    assert ccdsl.verify_plan(text, {"load": 10 - 1e-9, "rate": 10}).verdict == "met"
