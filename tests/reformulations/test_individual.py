"""Values that can be worked out by hand, and the published ones."""

import math

import pytest
from scipy import optimize, stats

import ccdsl
from ccdsl.resources import bundled


def least_limit(distribution, method, level=0.95, term="w", size=None):
    declared = f"set I = 1..{size}\nrandom w[I]" if size else "random w"
    text = f"{declared} ~ {distribution}\nvar u >= 1, <= 1\nvar x\nminimize x\nchance c: P({term} <= x) >= {level}"
    return ccdsl.solve(text, method=method)


def model(name, method, **params):
    return ccdsl.solve(bundled("models") / f"{name}.ccm", method=method, params=params)


def least_chernoff(log_mgf, most, risk=0.05):
    return optimize.minimize_scalar(lambda t: (log_mgf(t) - math.log(risk)) / t, bounds=(1e-3, most)).fun


@pytest.mark.parametrize(
    ("distribution", "log_mgf", "most"),
    [
        ("gamma(shape = 2, scale = 3)", lambda t: -2 * math.log(1 - 3 * t), 0.333),
        ("laplace(loc = 1, scale = 2)", lambda t: t - math.log(1 - 4 * t * t), 0.499),
        ("poisson(4)", lambda t: 4 * math.expm1(t), 5),
        ("logistic(loc = 0, scale = 1)", lambda t: math.log(math.pi * t / math.sin(math.pi * t)), 0.99),
        ("bernoulli(0.1)", lambda t: math.log(0.9 + 0.1 * math.exp(t)), 20),
        (
            "mixture(weights = [0.3, 0.7], components = [normal(mean = 2, sd = 1), normal(mean = 0, sd = 2)])",
            lambda t: math.log(0.3 * math.exp(2 * t + t * t / 2) + 0.7 * math.exp(2 * t * t)),
            5,
        ),
    ],
)
@pytest.mark.parametrize("term", ["sum(u * w[i] for i in I)", "sum(w[i] for i in I)"])
def test_chernoff_finds_the_best_exponent(distribution, log_mgf, most, term):
    bound = least_limit(distribution, "chernoff", term=term, size=3).objective
    assert bound == pytest.approx(least_chernoff(lambda t: 3 * log_mgf(t), most), rel=1e-4)


def test_chernoff_needs_a_light_tail_only_on_the_side_that_hurts():
    assert least_limit("lognormal(mu = 0, sigma = 1)", "chernoff", term="-u * w").status == "feasible"
    with pytest.raises(ccdsl.InputError, match="moment generating function"):
        least_limit("lognormal(mu = 0, sigma = 1)", "chernoff", term="u * w")


def test_bernstein_is_held_to_the_risk_and_not_to_the_level():
    """Peng's (30) and (33) print the level on the right-hand side."""
    result = least_limit("bounded(mean = 0, low = -1, high = 1)", "bernstein", term="sum(u * w[i] for i in I)", size=20)
    assert result.objective == pytest.approx(least_chernoff(lambda t: 20 * math.log(math.cosh(t)), 5), rel=1e-5)
    assert stats.binom.cdf((20 + result.objective) / 2, 20, 0.5) >= 0.95


@pytest.mark.parametrize(
    ("distribution", "level", "expected"),
    [
        ("moments(mean = 3, sd = 2)", 0.9, 9),
        ("bounded(mean = 1, low = 0, high = 100)", 0.9, 10),
        ("bounded(mean = 1, low = 0, high = 4)", 0.9, 4),
        ("bounded(mean = 1, low = 0, high = 100, symmetric = true)", 0.9, 2),
    ],
)
def test_one_variable_with_an_ambiguity_set_is_exact(distribution, level, expected):
    result = least_limit(distribution, "exact", level)
    assert (result.status, result.chance[0].guarantee) == ("optimal", "exact")
    assert result.objective == pytest.approx(expected)


def test_several_moments_sources_are_safe_but_not_exact():
    result = least_limit("moments(mean = 0, sd = 1)", "exact", 0.9, "sum(w[i] for i in I)", 4)
    assert (result.status, result.chance[0].guarantee) == ("feasible", "safe")
    assert result.objective == pytest.approx(6)


@pytest.mark.parametrize(("count", "level"), [(3, 0.9), (6, 0.9)])
def test_uniform_quantiles_are_right_also_where_the_printed_formula_is_not(count, level):
    """Bitran and Leong's m - (m! (1 - level))^(1/m) holds only while m! (1 - level) <= 1."""
    result = least_limit("uniform(0, 1)", "ray(order = 2)", level, "sum(u * w[i] for i in I)", count)
    assert result.chance[0].guarantee == "safe"
    assert 0 <= result.objective - stats.irwinhall(count).ppf(level) < 1e-3


def test_rays_over_a_skewed_distribution_promise_nothing():
    result = least_limit("gamma(shape = 2, scale = 1)", "ray(order = 2)", term="sum(u * w[i] for i in I)", size=3)
    assert result.chance[0].guarantee == "none"
    assert result.objective == pytest.approx(stats.gamma(6).ppf(0.95), rel=1e-3)


def test_rays_take_quantiles_from_samples_where_nothing_else_gives_them():
    result = least_limit("dirichlet(alpha = [2, 3, 4])", "ray(order = 2)", term="u * w[1] + u * w[2]", size=3)
    assert "samples" in result.chance[0].summary
    assert result.objective == pytest.approx(stats.beta(5, 4).ppf(0.95), rel=5e-3)


@pytest.mark.parametrize(
    ("shape", "size", "expected"),
    [("box", 0.5, 3.5), ("ellipsoid", 2, 10), ("polyhedral", 1.5, 6), ("budget", 1.5, 5.5), ("box_ellipsoid", 2, 7)],
)
def test_each_shape_has_its_support_function(shape, size, expected):
    method = f"robust(shape = {shape}, size = {size})"
    result = least_limit("uniform(-1, 1)", method, 0.5, "3 * u * w[1] - 4 * u * w[2]", 2)
    assert result.objective == pytest.approx(expected, rel=1e-6)
    assert result.chance[0].guarantee == "none"


def test_the_published_a_priori_plan_is_reproduced():
    assert model("production", "robust(size = a_priori)", risk=0.15).objective == pytest.approx(2_350_437, rel=1e-6)


def test_the_a_posteriori_optimum_is_below_the_printed_one():
    """Li's table 14 prints 2,569,024."""
    assert model("production", "chernoff", risk=0.15).objective == pytest.approx(2_550_565, rel=1e-5)


def test_the_printed_optimal_size_misses_the_level_and_the_search_does_not():
    """Li's table 13."""
    printed, searched = (model("production", f"robust(size = {size})") for size in (0.931861, "optimal"))
    assert printed.chance[0].verdict == "violated"
    assert printed.chance[0].probability == pytest.approx(1 - 0.0534, abs=1e-3)
    assert searched.status in ("feasible", "optimal")
    assert 2_573_000 < searched.objective < 2_576_100


def test_sizes_are_searched_on_an_integer_model():
    a_priori, optimal = (
        model("batch_plant", f"robust(shape = box, size = {size})") for size in ("a_priori", "optimal")
    )
    assert optimal.status in ("feasible", "optimal")
    assert optimal.objective > a_priori.objective
    assert all(count == round(count) for counts in optimal["batches"].values() for count in counts.values())


CAPPED = "random w ~ normal(mean = 0, sd = 1)\nvar x <= CAP\nminimize x\nchance c: P(w <= x) >= 0.95"


def test_the_size_is_sought_under_the_largest_feasible_one():
    result = ccdsl.solve(CAPPED.replace("CAP", "1.7"), method="robust(size = optimal)")
    assert result.objective == pytest.approx(1.644854, abs=1e-4)


def test_if_no_size_passes_the_most_reliable_point_is_shown():
    text = """
    set I = 1..2
    random w[I] ~ gamma(shape = 2, scale = 1)
    var x <= 5
    minimize x
    chance c: P(w[1] + w[2] <= x) >= 0.95
    """
    result = ccdsl.solve(text, method="robust(size = optimal)")
    assert result.status in ("unverified", "infeasible")
    assert any("most reliable" in note for note in result.notes)


def test_an_infeasible_approximation_proves_nothing():
    result = ccdsl.solve(CAPPED.replace("CAP", "2"), method="chebyshev")
    assert result.status == "unknown"
    assert "proves nothing" in result.message


@pytest.mark.parametrize(
    ("distribution", "method", "term", "complaint"),
    [
        ("normal(mean = 0, sd = 1)", "hoeffding", "w[1]", r"`w\[1\]` \(normal\) is not bounded"),
        ("normal(mean = 0, sd = 1)", "robust(shape = budget, size = 1)", "w[1]", "not bounded"),
        ("student_t(df = 2, loc = 0, scale = 1)", "chebyshev", "w[2]", r"`w\[2\]`.* variance"),
        ("dirichlet(alpha = [1, 2])", "bernstein", "w[1] - w[2]", "not independent"),
        ("beta(2, 5)", "robust(size = a_priori)", "w[1]", "not symmetric"),
        ("uniform(0, 1)", "ray", "(x + 1) * w[1]", "no known sign"),
        ("uniform(0, 1)", "seppala", "(x + 1) * w[1]", "no known sign"),
    ],
)
def test_a_refusal_names_the_variable_the_property_and_the_alternatives(distribution, method, term, complaint):
    with pytest.raises(ccdsl.InputError, match=complaint) as refusal:
        least_limit(distribution, method, term=term, size=2)
    assert "methods that apply here" in str(refusal.value)
