import numpy as np
import pytest

HEAD = """set I = {a, b} set J = {b, a} set K = 1..2 set N = 1..3
param m[J] = [2, 1] param cov[J, J] = [[9, 1], [1, 4]] param mu[K, I] = [[1, 2], [3, 4]]
param seen[N, J] = [[2, 1], [4, 2], [6, 3]] param cube[n in N, k in K, i in I] = n * mu[k, i]
"""


@pytest.mark.parametrize(
    ("text", "means"),
    [
        ("w[I] ~ normal(mean = m, sd = 1)", [[1, 2]]),
        ("w[i in I] ~ normal(mean = [5, 6], sd = m[i])", [[5, 6]]),
        ("w[k in K, I] ~ poisson(mu[k, :])", [[1, 2, 3, 4]]),
        ("w[I] ~ {b: uniform(0, 1), else: poisson(m)}", [[0.5], [1]]),
        ("w[k in K] ~ if k == 1 then bernoulli(0.2) else exponential(rate = k)", [[0.2], [0.5]]),
        ("w[k in K] ~ discrete(values = mu[k, :], probs = [0.25, 0.75])", [[1.75, 3.75]]),
        ("w[k in K] ~ discrete([j for j in 0..k])", [[0.5], [1]]),
        ("w ~ discrete(1..6)", [[3.5]]),
        ("w[i in I] ~ mixture([0.5, 0.5], [normal(mean = mu[k, i], sd = 1) for k in K])", [[2, 3]]),
        ("w[I] ~ mixture([0.5, 0.5], [mvnormal(mu[k, :], cov) for k in K])", [[2, 3]]),
        ("w[i in I] ~ truncated(uniform(0, 9), high = m[i])", [[0.5, 1]]),
        ("w[k in K, I] ~ mvnormal(mean = mu[k, :], cov = k * cov)", [[1, 2], [3, 4]]),
        ("w[I, k in K] ~ dirichlet([k, 2])", [[1 / 3, 2 / 3], [0.5, 0.5]]),
        ("w[K, I] ~ mvnormal(mu, [[if r == s then 1 else 0 for r in 1..4] for s in 1..4])", [[1, 2, 3, 4]]),
        ("w[K, I] ~ dirichlet([1, 1, 1, 7])", [[0.1, 0.1, 0.1, 0.7]]),
        ("w[I] ~ moments(mean = m, cov = cov)", [[1, 2]]),
        ("w[I] ~ empirical(seen, weights = [0, 1, 1])", [[2.5, 5]]),
        ("w[I] ~ empirical([[1, 2], [3, 4]])", [[2, 3]]),
        ("w ~ empirical(seen[:, b])", [[4]]),
        ("w ~ empirical([1, 2, 6])", [[3]]),
        ("w[K, I] ~ empirical(cube)", [[2, 4, 6, 8]]),
        ("w[k in K, I] ~ empirical(cube[:, k, :])", [[2, 4], [6, 8]]),
        ('w[I] ~ fit("t.csv", family = normal)', [[2, 20]]),
        ('w[i in I] ~ empirical("t.csv", column = i)', [[2], [20]]),
    ],
)
def test_sources_and_their_means(build, text, means):
    sources = build(f"{HEAD} random {text}", t="day,b,a\nmon,10,1\ntue,30,3").randomness.sources
    assert [source.distribution.mean().tolist() for source in sources] == [pytest.approx(mean) for mean in means]


def test_a_covariance_is_matched_by_label(build):
    (source,) = build(f"{HEAD} random w[I] ~ mvnormal(m, cov)").randomness.sources
    factor = source.distribution.covariance_factor()
    assert factor @ factor.T == pytest.approx(np.array([[4, 1], [1, 9]]))


def test_each_entry_keeps_its_own_distribution_across_branches(build, terms):
    text = "random w[I] ~ {b: uniform(6, 8), a: uniform(0, 2)} var x[I] minimize E(sum(w[i] * x[i] for i in I))"
    model = build(HEAD + text)
    assert terms(model, model.objective.value) == [{"x[a]": 1, "x[b]": 7}]


@pytest.mark.parametrize(
    "distribution",
    ["normal(mean = 0, sd = [0, 1])", "moments(mean = 0, sd = 1)", "bounded(1, 0, 2)", "wasserstein(seen, 1)"],
)
def test_ambiguity_sets_and_constants_count_as_continuous(build, distribution):
    (constraint,) = build(f"{HEAD} random w[I] ~ {distribution} var x chance c[i in I]: P(w[i] < x) >= 0.9").chances
    assert len(constraint.rows) == 2
