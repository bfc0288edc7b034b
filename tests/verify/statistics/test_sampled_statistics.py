"""Statistical limits cover at their stated rate, and verdicts rest on the limit that hurts."""

import math

import numpy as np
import pytest
from scipy import stats

import ccdsl
from ccdsl.verify.statistics import figures
from ccdsl.verify.statistics.summaries import figure_of_samples

WAITS = "random e[1..5] ~ exponential(mean = 1)\nvar x >= 0, <= 100\n"
TOTAL, GROWTH = stats.gamma(5), stats.lognorm(math.sqrt(5) * 0.6)


def excess(level):
    return 5 * stats.gamma(6).sf(level) - level * TOTAL.sf(level)


COVERED = [
    (WAITS, "E(max(sum(e) - 7 * x, 0))", excess(7)),
    (WAITS, "E(max(sum(e) - 19 * x, 0))", excess(19)),  # about one sample in 25,000 counts
    (WAITS, "CVaR(x * sum(e), 0.99)", TOTAL.ppf(0.99) + 100 * excess(TOTAL.ppf(0.99))),
    (WAITS, "quantile(x * sum(e), 0.99)", TOTAL.ppf(0.99)),
    (WAITS, "stdev(max(e[i] * x for i in 1..5))", math.sqrt(sum(1 / k**2 for k in range(1, 6)))),
    (WAITS, "E(max(sum(e) - quantile(x * sum(e), 0.9), 0))", excess(TOTAL.ppf(0.9))),
    (
        "random g[1..5] ~ lognormal(mu = 0, sigma = 0.6)\nvar x >= 0, <= 100\n",
        "E(max(g[1] * g[2] * g[3] * g[4] * g[5], x))",
        0.5 + GROWTH.mean() * stats.norm.cdf(math.sqrt(5) * 0.6),
    ),
]


@pytest.mark.parametrize("seeds", [5, pytest.param(200, marks=pytest.mark.slow)])
@pytest.mark.parametrize(("declared", "expression", "truth"), COVERED, ids=[case[1] for case in COVERED])
def test_limits_cover_at_their_rate(plan, monkeypatch, declared, expression, truth, seeds):
    monkeypatch.setattr(figures, "_OPERATIONS", 1e5)
    case = plan(f"{declared}minimize {expression}", 1)
    estimates = [case.check(seed, confidence=0.95).objective for seed in range(seeds)]
    assert all(one.samples and math.isfinite(one.high - one.low) for one in estimates)
    allowed = stats.binom(seeds, 0.05).ppf(0.99)
    assert sum(one.low > truth for one in estimates) <= allowed
    assert sum(one.high < truth for one in estimates) <= allowed


@pytest.mark.parametrize(
    ("expression", "truth"),
    [
        ("E(max(e[1], x))", 1),
        ("variance(x * e[1])", 1),
        ("CVaR(x * e[1], 0.9)", 1 + math.log(10)),
        ("quantile(x * e[1], 0.9)", math.log(10)),
    ],
)
def test_limits_from_a_few_skewed_observations_cover(plan, expression, truth):
    (statistic,) = plan(f"{WAITS}minimize {expression}").model.statistics
    tables = np.random.default_rng(0).exponential(size=(500, 150, 1))
    estimates = [figure_of_samples(statistic, table, 0.05, "rows") for table in tables]
    allowed = stats.binom(500, 0.05).ppf(0.99)
    assert sum(one.low > truth for one in estimates) <= allowed
    assert sum(one.high < truth for one in estimates) <= allowed
    assert np.median([one.high - one.low for one in estimates]) < 1.5 * truth


def verdict_of(case, **options):
    return case.check(is_brief=True, **options).findings[0].verdict


def test_a_sampled_constraint_is_met_only_if_its_harmful_limit_is(plan):
    def limited(limit):
        return plan(f"{WAITS}constraint c: E(max(sum(e) - x, 0)) <= {limit}", 7)

    verdicts = [verdict_of(limited(excess(7) * factor)) for factor in (1.05, 1, 0.95)]
    assert verdicts == ["met", "undecided", "violated"]
    check = limited(excess(7)).check(is_brief=True)
    assert "central limit theorem" in check.findings[0].figure.checked_by
    assert check.excess["c"][1, 0] < 0 < check.excess["c"][2, 0]


def test_a_guarantee_stands_unless_the_samples_contradict_it(plan):
    for factor, verdict in ((1, "met"), (0.9, "violated")):
        case = plan(f"{WAITS}constraint c: E(max(sum(e) - x, 0)) <= {factor * excess(7)}", 7, factor * excess(7))
        assert verdict_of(case, guaranteed=[1]) == verdict


def test_an_excess_that_no_sample_shows_is_not_taken_as_zero(plan):
    assert verdict_of(plan(f"{WAITS}constraint c: E(max(sum(e) - x, 0)) <= 0", 32)) == "undecided"
    assert verdict_of(plan(f"{WAITS}constraint c: E(max(sum(e) - x, 0)) <= 0.1", 32)) == "met"


def test_an_estimate_without_a_variance_has_no_limits(figure):
    estimate = figure("random p[1..4] ~ pareto(shape = 1.6, scale = 1)", "E(max(sum(p) - x, 0))")
    assert (estimate.low, estimate.high) == (-math.inf, math.inf)
    assert estimate.value == pytest.approx(4 * 1.6 / 0.6 - 1, rel=0.1)


def test_terms_that_cancel_within_a_statistic_give_it_a_tolerance(plan):
    text = "random d ~ discrete(values = [80, 100])\nvar x\nconstraint c: CVaR(d - x, 0.9) <= 0"
    assert [verdict_of(plan(text, 100 - short)) for short in (1e-7, 1e-2)] == ["met", "violated"]


def test_a_probability_near_one_has_a_tolerance_relative_to_its_risk(plan):
    text = "random z[1..2] ~ normal(mean = 0, sd = 1)\nvar x\nconstraint c: P(z[1] <= x) + P(z[2] <= x) >= 2 - 2e-7"
    assert [verdict_of(plan(text, stats.norm.isf(risk))) for risk in (1e-7, 2e-7)] == ["met", "violated"]


def test_an_event_is_judged_with_its_statistic_at_the_harmful_limit(monkeypatch):
    monkeypatch.setattr(figures, "_OPERATIONS", 4e6)
    text = f"{WAITS}random z ~ normal(mean = 0, sd = 0.001)\nvar y\nchance c: P(E(max(sum(e) - x, 0)) + z <= y) >= 0.9"
    edge = excess(7) + 0.001 * stats.norm.ppf(0.9)
    verdicts = [ccdsl.verify_plan(text, {"x": 7, "y": edge + slack}).verdict for slack in (0, 0.03)]
    assert verdicts == ["undecided", "met"]


def test_verify_reports_statistics_and_still_lists_a_broken_plain_mean():
    text = """random d ~ normal(mean = 100, sd = 20)
        var order >= 0
        maximize E(min(order, d))
        constraint plain: E(d - order) <= -5
        constraint tail: CVaR(d - order, 0.5) <= 20"""
    report = ccdsl.verify_plan(text, {"order": 100})
    assert report.objective_interval == pytest.approx([100 - 20 * stats.norm.pdf(0)] * 2)
    assert [(one.name, one.verdict) for one in report.statistics] == [("plain", "violated"), ("tail", "met")]
    assert report.statistics[1].value == pytest.approx(40 * stats.norm.pdf(0))
    assert (report.verdict, report.broken) == ("violated", (("plain", pytest.approx(5)),))
    assert '"statistics"' in report.to_json()


def test_only_held_out_rows_are_used_and_each_once():
    rows = ", ".join(f"[{value}]" for value in range(100))
    text = f"param t[1..100, 1..1] = [{rows}]\nrandom d[1..1] ~ samples(t)\nvar x\nconstraint c: E(max(d[1], x)) <= 70"
    (finding,) = ccdsl.verify_plan(text, {"x": 0}, seed=3).statistics
    assert finding.checked_by.startswith("50 held-out rows")
    assert finding.value == pytest.approx(np.random.default_rng([3, 100]).permutation(100)[:50].mean())
