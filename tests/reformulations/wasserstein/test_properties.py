"""What `exact`, `cvar` and the check claim over an ambiguity set, judged by an oracle that shares no code with them."""

import itertools
import math

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog

import ccdsl
from tests.reformulations.wasserstein.instances import CONVEX_TERMS, SUPPORTS, instance, knapsack, point

SEEDS = st.integers(0, 10**6)
EXACT_KINDS = ("one", "sides", "agree")
NOISE = 2e-5


def examples(count):
    return settings(max_examples=count, phases=[Phase.generate])  # a seed has nothing to shrink


def solved(case, method):
    """The result, once its point and its reported risk have been judged."""
    result = ccdsl.solve(case.text, method, gap=1e-6)
    if result.status not in ("infeasible", "unknown"):
        assert result.status in ("optimal", "feasible")
        [chance], risk = result.chance, case.worst_risk(point(result))
        assert (chance.guarantee, chance.checked_by) == ({"cvar": "safe"}.get(method, "exact"), "worst case")
        assert risk <= case.risk + NOISE
        assert chance.risk == pytest.approx(risk, abs=1e-3 * risk + NOISE)
    return result


def value(result):
    return -np.inf if result.objective is None else result.objective


def best_of(case, points):
    return max((case.gains @ x for x in map(np.array, points) if case.worst_risk(x) <= case.risk), default=-np.inf)


@pytest.mark.slow
@pytest.mark.parametrize("kind", EXACT_KINDS)
@examples(6)
@given(SEEDS)
def test_exact_misses_no_point_and_holds_cvar_and_every_larger_radius(kind, seed):
    case = instance(seed, kind)
    result = solved(case, "exact")
    assert result.status in ("optimal", "infeasible")
    grid = itertools.product(np.linspace(-3, 3, 25), repeat=2)
    rivals = best_of(case, grid), value(solved(case, "cvar")), value(solved(case.but(radius=2 * case.radius), "exact"))
    assert value(result) >= max(rivals) - 1e-4


@pytest.mark.parametrize("support", SUPPORTS)
@pytest.mark.parametrize("convex_term", CONVEX_TERMS)
@examples(2)
@given(SEEDS)
def test_cvar_is_safe_and_a_support_only_helps(support, convex_term, seed):
    case = instance(seed, "one" if seed % 3 else "any", count=6).but(support=support, convex_term=convex_term)
    result = solved(case, "cvar")
    if len(case.limits) == 1:
        plain = ccdsl.solve(case.but(support="none", convex_term="none").text, "cvar")
        assert value(result) >= value(plain) - 1e-5


@examples(5)
@given(SEEDS)
def test_exact_knows_when_a_box_keeps_a_side_from_failing(seed):
    case = instance(seed, "sides", count=6).but(support="box", radius=0.2, plain=np.eye(2), gains=np.ones(2))
    result, wide = solved(case.but(domain=""), "exact"), solved(case.but(support="none", domain=""), "exact")
    on_whole_box = (case.limits - np.maximum(2 * case.shifts, -1.5 * case.shifts).sum(axis=1)).sum()
    assert result.status == "optimal"
    assert result.objective >= max(on_whole_box, wide.objective) - 1e-6


@pytest.mark.parametrize("kind", EXACT_KINDS)
@examples(3)
@given(SEEDS)
def test_a_vanishing_radius_allows_one_failure_fewer_than_the_empirical_distribution(kind, seed):
    case = instance(seed, kind).but(risk=0.2)

    def with_failures(count):
        rows = np.einsum("nj,tjk->ntk", case.table, case.slopes) + case.plain
        kept = map(list, itertools.combinations(range(10), 10 - count))
        slacks = case.slacks(np.zeros(2))
        solutions = (linprog(-case.gains, rows[k].reshape(-1, 2), slacks[k].ravel(), bounds=(-3, 3)) for k in kept)
        return max((-solution.fun for solution in solutions if solution.success), default=-np.inf)

    tiny = ccdsl.solve(case.but(radius=1e-6).text, "exact", gap=1e-6)
    assert value(tiny) == pytest.approx(with_failures(math.ceil(0.2 * 10) - 1), abs=5e-3)
    assert value(ccdsl.solve(case.but(radius=0).text, "exact")) == pytest.approx(with_failures(2), abs=1e-5)


@pytest.mark.parametrize("form", ["covers", "unlike bags", "complements", "both signs"])
@examples(3)
@given(SEEDS)
def test_small_knapsacks_agree_with_enumeration(form, seed):
    case = knapsack(seed, items=7, count=12, bags=2, shared=form != "unlike bags")
    if form == "complements":
        flip = np.where(np.arange(7) < 3, -1.0, 1.0)
        case = case.but(slopes=case.slopes * flip, shifts=case.slopes[..., :3].sum(axis=2), gains=case.gains * flip)
    if form == "both signs":
        case = case.but(table=(case.table - 2).round(2), limits=case.limits / 2)
    best, result = best_of(case, itertools.product([0, 1], repeat=7)), solved(case, "exact")
    assert (result.status, result.objective) == ("optimal", pytest.approx(best))
    assert solved(case, "cvar").objective <= best + 1e-9


@examples(3)
@given(SEEDS)
def test_cvar_by_covers_agrees_with_enumeration(seed):
    case = knapsack(seed, items=7, count=400, bags=2)

    def passes(x):
        norm = np.linalg.norm(x, {1: np.inf, 2: 2, np.inf: 1}[case.norm])
        return np.sort(case.slacks(x).min(axis=1))[:80].mean() >= case.radius * norm / case.risk

    best = max(case.gains @ x for x in map(np.array, itertools.product([0, 1], repeat=7)) if passes(x))
    assert solved(case, "cvar").objective == pytest.approx(best)
