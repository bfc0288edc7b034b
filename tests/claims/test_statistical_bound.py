"""The chance that a statistical bound is wrong, worked out exactly from how it was made."""

import numpy as np
import pytest
from scipy import stats

import ccdsl
from ccdsl.bounds import statistical as statistical_bound
from ccdsl.bounds.sample_relaxation import design_for
from tests.soundness.harness import problem_of

CONFIDENCES = (0.8, 0.9, 0.95, 0.99, 0.999)
UNIFORM = "set I = 1..2 random u[I] ~ uniform(0, 1) var x[I] >= 0, <= 9 minimize x[1] + x[2] "
EVENTS = {
    "joint": "chance c: P(all(u[i] <= x[i] for i in I)) >= 0.81",
    "coefficients": "chance c: P(u[1] * x[1] + u[2] * x[2] >= 1) >= 0.9",
    "no failures": "random v[1..9] ~ uniform(0, 1) var y[1..9] >= 0, <= 1"
    " chance c: P(sum(v[k] * y[k] for k in 1..9) + x[1] >= 5) >= 0.9",
    "nonlinear": "chance c: P(exp(u[1] - x[1]) <= 1) >= 0.81",
    "two sums": "chance c[i in I]: P(u[1] * u[2] <= x[i]) >= 0.9",
    "two constraints": "chance c[i in I]: P(u[1] * x[1] + u[2] * x[2] >= 1 / i) >= 0.9",
}


@pytest.mark.parametrize("confidence", CONFIDENCES)
def test_a_bound_from_a_table_is_an_order_statistic_that_is_rarely_above_the_quantile(confidence):
    count, risk = 4000, 0.3
    rows = np.random.default_rng(0).permutation(count) - (1 - risk) * count + 200
    text = f"""option confidence = {confidence} param seen[1..{count}] = {rows.tolist()} random d ~ samples(seen)
        var x minimize x chance c: P(d <= x) >= {1 - risk}"""
    result = ccdsl.solve(text, method="cvar")
    assert result.bound_confidence == confidence
    above = np.ceil(result.bound - 1e-6) + 0.5
    held_out = ccdsl.verify_plan(text, {"x": above}).chance[0].risk * count / 2
    failures = np.sum(rows > above) - round(held_out)
    # The bound is wrong if more than this many of the searched rows lie above the true quantile.
    assert (1 - confidence) / 2 < stats.binom.sf(failures, count // 2, risk) <= 1 - confidence


@pytest.mark.parametrize("event", EVENTS)
def test_enough_replications_are_bounds(event):
    context = problem_of(UNIFORM + EVENTS[event]).context
    for confidence in 1 - np.geomspace(0.3, 1e-4, 25):
        design = design_for(context, confidence)
        wrong = sum(stats.binom.sf(each.failures, each.samples, each.entry.risk[0]) for each in design.entries)
        assert stats.binom.cdf(design.rank - 1, design.replications, 1 - wrong) <= (1 - confidence) * (1 + 1e-9)


@pytest.mark.parametrize("event", ["coefficients", "nonlinear"])
def test_the_bound_is_the_replication_of_the_designed_rank(monkeypatch, event):
    designs = []

    def known_bounds(prover, design, workers):
        designs.append(design)
        ranks = np.random.default_rng(0).permutation(design.replications) + 1
        yield from prover.incumbent.value - 1e-4 * (design.replications + 1 - ranks)

    monkeypatch.setattr(statistical_bound, "_bounds", known_bounds)
    result = ccdsl.solve(UNIFORM + EVENTS[event], method="scenario")
    (design,) = designs
    assert design.rank < design.replications
    assert result.objective - result.bound == pytest.approx(1e-4 * (design.replications + 1 - design.rank))
    assert (result.status, result.bound_confidence) == ("feasible", 0.99)
