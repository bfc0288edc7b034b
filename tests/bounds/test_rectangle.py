import numpy as np
import pytest
from hypothesis import given, settings
from scipy import special, stats

from ccdsl.reformulations.joint.normal_integral import NormalIntegral
from tests.bounds.brute import toys

COMMON_CAUSE = """
set Site = 1..{count}
random w ~ normal(mean = 0, sd = 1)
random own[Site] ~ normal(mean = 0, sd = 1)
var u {kind}
{sense} u
chance all_sites: P(all(w + own[s] <= u for s in Site)) >= {level}
"""


def common_cause(count=3, kind="", sense="minimize", level=0.9):
    return COMMON_CAUSE.format(count=count, kind=kind, sense=sense, level=level)


def true_risk(u, count):
    nodes, weights = np.polynomial.hermite_e.hermegauss(120)
    return -np.expm1(count * special.log_ndtr(u - nodes)) @ weights / weights.sum()


@settings(max_examples=8)
@given(toy=toys(["normal"], levels=(0.3, 0.9, 0.99), dependent=True, constant=True))
def test_the_answer_is_safe_and_optimal(solve, toy):
    result, optimum = solve(toy.text(), method="exact"), toy.optimum()
    if result.status == "infeasible":
        assert optimum == np.inf
        return
    assert result.status == "optimal"
    assert toy.chance(*([result.variables[name] / toy.scale] for name in "xy"))[0] >= toy.level - 1e-7
    assert result.objective <= optimum * 1.001


@pytest.mark.parametrize("level", [0.25, 0.9, 0.999999])
def test_the_true_optimum_lies_between_bound_and_answer(solve, level):
    result = solve(common_cause(level=level), method="exact")
    assert result.chance[0].guarantee == "exact"
    assert true_risk(result.objective, 3) <= 1 - level <= true_risk(result.bound, 3)
    assert result.objective - result.bound < 0.004


def test_a_named_split_keeps_to_the_union_bound(solve):
    result = solve(common_cause(), method="exact(split = optimal)")
    assert result.chance[0].guarantee == "safe"
    assert result.objective == pytest.approx(-np.sqrt(2) * special.ndtri(0.1 / 3), rel=1e-4)


def test_too_many_rows_share_the_risk_instead(solve):
    assert solve(common_cause(count=49), method="exact").chance[0].guarantee == "safe"


def test_infeasible_and_unbounded_are_proved(solve):
    assert true_risk(2.2, 3) > 0.1 > true_risk(2.2, 1)
    result = solve(common_cause(kind="<= 2.2"))
    assert result.status == "infeasible"
    assert "all_sites" in result.message
    assert solve(common_cause(sense="maximize")).status == "unbounded"


def test_the_integral_and_its_slopes_are_within_their_errors():
    factor = np.random.default_rng(3).normal(size=(3, 3))
    normals = factor / np.linalg.norm(factor, axis=1, keepdims=True)
    distribution, limits = (
        stats.multivariate_normal(cov=normals @ normals.T, abseps=1e-7, seed=0),
        np.array([1.0, 1.5, 0.7, 2.0]),
    )

    def cost(at):
        return -np.log(distribution.cdf(at[:3], lower_limit=[-at[3], -9, -9]))

    found = NormalIntegral(np.vstack([normals, -normals[0]]), np.random.default_rng(0)).at(limits)
    assert abs(found.cost - cost(limits)) <= found.cost_error + 1e-6 < 1e-3
    slopes = [(cost(limits - step) - cost(limits + step)) / 0.04 for step in 0.02 * np.eye(4)]
    assert np.all(np.abs(found.slopes - slopes) <= found.slope_errors + 1e-4)
