"""`random` statements with expressions as arguments: what they mean at a plan, their means, and what is refused."""

import numpy as np
import pytest
from scipy import stats

import ccdsl

HEAD = "set I = 1..2  var x >= 1, <= 9  var n >= 0, <= 30, integer  var free  var v[I] >= 0  var p >= 0, <= 1"
PLAN = {"x": 4, "n": 12, "free": -1, "v": {1: 2, 2: 5}, "p": 0.3}
CORRELATION = "[[1, 0.5], [0.5, 1]]"
MEANINGS = [
    ("normal(mean = free, sd = sqrt(x))", stats.norm(-1, 2)),
    ("normal(mean = x^2 / 4, variance = x)", stats.norm(4, 2)),
    ("uniform(x - 1, 2 * x)", stats.uniform(3, 5)),
    ("exponential(rate = p)", stats.expon(0, 1 / 0.3)),
    ("lognormal(mu = p, sigma = 2)", stats.lognorm(2, 0, np.exp(0.3))),
    ("lognormal(mu = 1, sigma = p)", stats.lognorm(0.3, 0, np.e)),
    ("gamma(mean = x, sd = x / 2)", stats.gamma(4)),
    ("gamma(shape = n, rate = x)", stats.gamma(12, 0, 0.25)),
    ("triangular(x / 2, x, 3 * x)", stats.triang(0.2, 2, 10)),
    ("triangular(0, x, 10)", stats.triang(0.4, 0, 10)),
    ("student_t(df = x + 1, loc = free)", stats.t(5, -1)),
    ("binomial(n = 2 * n + 1, p = p / (1 + p))", stats.binom(25, 0.3 / 1.3)),
    ("poisson(sum(v))", stats.poisson(7)),
    ("discrete_uniform(0, n)", stats.randint(0, 13)),
    ("discrete([free, free - 2, free + 6])", stats.rv_discrete(values=([-1, -3, 5], [1 / 3] * 3))),
    ("discrete([x, n, free], [0.2, 0.3, 0.5])", stats.rv_discrete(values=([4, 12, -1], [0.2, 0.3, 0.5]))),
    ("discrete([0, 8], [1 - p, p])", stats.rv_discrete(values=([0, 8], [0.7, 0.3]))),
    ("discrete([free, 2 * free, -5 * free])", stats.rv_discrete(values=([-1, -2, 5], [1 / 3] * 3))),
    ("truncated(normal(mean = x, sd = x / 2), low = 0)", stats.truncnorm(-2, np.inf, 4, 2)),
]


def probability(statements, event):
    return ccdsl.verify_plan(f"{HEAD}  {statements}  chance c: P({event}) >= 0.5", PLAN).chance[0].probability


@pytest.mark.parametrize(("written", "truth"), MEANINGS, ids=[written for written, _ in MEANINGS])
def test_at_a_plan_it_is_the_distribution_with_those_arguments(written, truth):
    assert probability(f"random y ~ {written}", "y <= 4.5") == pytest.approx(truth.cdf(4.5), rel=1e-7)
    fixed = "constraint k: x == 4 and n == 12 and free == -1 and v[1] == 2 and v[2] == 5 and p == 0.3"
    result = ccdsl.solve(f"{HEAD}  random y ~ {written}  {fixed}  minimize E(x * y + 1)")
    assert result.objective == pytest.approx(4 * truth.mean() + 1, rel=1e-5)


@pytest.mark.parametrize(
    ("statements", "event", "truth"),
    [
        ("random y[I] ~ poisson(v)", "y[1] + y[2] <= 6", stats.poisson.cdf(6, 7)),
        ("random y[I] ~ poisson(v)", "y[1] <= 1 or y[2] <= 3", 1 - stats.poisson.sf(1, 2) * stats.poisson.sf(3, 5)),
        ("random y[i in I] ~ {1: poisson(2), else: normal(mean = x, sd = 0)}", "y[1] <= y[2]", stats.poisson.cdf(4, 2)),
        ("random y[i in I] ~ discrete([k * x for k in 1..i])", "y[1] + y[2] <= 9", 0.5),
        (f"random y[I] ~ mvnormal(mean = v, sd = v, corr = {CORRELATION})", "sum(y) <= 9", stats.norm.cdf(2 / 39**0.5)),
        (f"random y[I] ~ mvt(3, v, {CORRELATION})", "sum(y) <= 9", stats.t.cdf(2 / 3**0.5, 3)),
        ("random y ~ moments(mean = x, sd = x / 4)", "y <= 7", 0.9),
        ("random z ~ normal(mean = x, sd = 3)  random y ~ normal(mean = z, sd = 4)", "y <= 9", stats.norm.cdf(1)),
        ("random y ~ gamma(shape = n, scale = 1)  let twice = y + y", "twice <= 20", stats.gamma.cdf(10, 12)),
    ],
)
def test_indexes_branches_and_dependence(statements, event, truth):
    assert probability(statements, event) == pytest.approx(truth, rel=1e-6)


def test_a_random_argument_gives_a_compound_distribution():
    thinned = "random z ~ poisson(x)  random y ~ binomial(z, p)"
    model = f"{HEAD}  {thinned}  chance c: P(y <= 1) >= 0.5"
    checked = ccdsl.verify_plan(model, PLAN).chance[0]
    assert checked.probability == pytest.approx(stats.poisson.cdf(1, 1.2), abs=0.003)
    assert ccdsl.solve(f"{HEAD}  {thinned}  maximize E(y)").objective == pytest.approx(9)


def test_a_plan_outside_the_bounds_has_no_distribution_and_fails():
    model = f"{HEAD}  random y ~ binomial(n, p)  chance c: P(y <= 100) >= 0.5"
    assert ccdsl.verify_plan(model, PLAN | {"p": 1.5}).chance[0].probability == 0


def test_names_that_stand_for_data_leave_an_ordinary_random_variable():
    model = "var v[1..3] >= 0  random d ~ poisson(2)  random y ~ poisson(size(v) + E(d))  minimize sum(v) + E(y)"
    assert ccdsl.solve(model).objective == pytest.approx(5)


@pytest.mark.parametrize(
    ("statements", "code", "says", "hint"),
    [
        ("random y ~ normal(mean = 0, sd = free)", "law-value", "from -inf to inf", "`free` the bound `>= 0`"),
        ("random y ~ poisson(100 - 4 * v[2])", "law-value", "at least 0", "`v[2]` the bound `<= 25`"),
        ("random y ~ bernoulli(x * p / 2)", "law-value", "from 0 to 4.5", "`min(x * p / 2, 1)`"),
        ("random y ~ binomial(n / 2, 0.5)", "law-value", "whole number", "`integer`"),
        ("random y ~ binomial(2.5, p)", "law-value", "whole number", "`floor`"),
        ("random y ~ weibull(v[1], 2)", "law-value", "above 0", ">= 0.01"),
        ("random y ~ gamma(shape = 0, scale = x)", "law-value", "positive", ""),
        ("random y ~ uniform(v[1], v[2])", "law-value", "`high - low`", "var gap >= 0"),
        ("random y ~ triangular(0, x, 5)", "law-value", "`high - mode`", "`<= 5`"),
        ("random y ~ discrete([1, 2], [p, 0.5])", "law-value", "total of `probs`", "1 minus"),
        ("random y ~ discrete([1, 2, 3], [p, 1 - p])", "law-shape", "3 values", ""),
        ("random y ~ beta(mean = p, sd = 0.1)", "law-value", "sd^2", "tighten"),
        ("random y ~ geometric(p, counts = tries)", "law-value", "tries", "trials"),
        ("random z ~ cauchy(0, 1)  random y ~ poisson(z)", "law-value", "supports", "`max(z, 0)`"),
        ("var r >= 0, recourse  random y ~ poisson(r)", "recourse-outside-chance", "recourse", "leave out"),
        ("random y ~ bounded(mean = x, low = 0, high = 10)", "variable-in-data", "as a whole", "plus a number"),
        ("random z ~ poisson(1)  random y ~ moments(mean = z, sd = 1)", "random-outside-chance", "ambiguity", "`let`"),
        ("random y[I] ~ dirichlet(v)", "variable-in-data", "`dirichlet`", "`let`"),
        ("random y ~ cauchy(x, 2)  minimize E(y)", "unknown-mean", "too heavy", "`quantile`"),
    ],
)
def test_refusals(statements, code, says, hint):
    with pytest.raises(ccdsl.InputError) as failure:
        ccdsl.check(f"{HEAD}  {statements}")
    (fault,) = failure.value.diagnostics
    assert (fault.code, says in fault.message, hint in fault.hint) == (code, True, True)
