"""Recourse variables that equations determine: nothing is lost by substituting them away."""

import itertools

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from scipy import stats

import ccdsl
from tests.frontend.elaborate.test_recurrences import compiled, values_in

HEAD = "set T = 1..3 var u[T] >= 0 random q[T] ~ normal(mean = 3, sd = 1) random b[T] ~ uniform(2, 4)\n"
BALANCE = "s[0] == 1 and all(s[t] == s[t - 1] + q[t] - u[t] for t in T)"
Z = stats.norm.ppf(0.9)


@pytest.mark.parametrize("step", ["0.9 * s[t - 1] + q[t] - u[t]", "s[t - 1] * (1 + q[t]) - u[t]"])
def test_a_balance_gives_the_terms_of_the_let(build, step):
    uses = "chance c[t in T]: P(s[t] >= 0) >= 0.9 maximize E(s[3])"
    written = build(f"{HEAD} let s[t in 0..3] = if t == 0 then 1 else {step} {uses}")
    solved = build(f"{HEAD} var s[0..3] recourse {uses} constraint k: s[0] == 1 and all(s[t] == {step} for t in T)")
    assert not solved.constraints
    for one, other in (
        (written.chances[0].rows, solved.chances[0].rows),
        (written.objective.value, solved.objective.value),
    ):
        assert not other.nonlinear
        for part in ("row", "random", "variable", "coefficient"):
            assert getattr(other, part) == pytest.approx(getattr(one, part))


@settings(max_examples=25)
@given(st.integers(0, 10**6), st.integers(1, 9), st.integers(0, 2), st.sampled_from([0, 9]))
def test_a_system_is_solved_in_any_units_and_with_spare_equations(seed, count, spare, decades):
    rng = np.random.default_rng(seed)
    matrix = rng.normal(size=(count, count)) * (rng.random((count, count)) < 0.6)
    matrix = rng.permutation(matrix + np.diag(1 + np.abs(matrix).sum(axis=1)))
    sides = rng.normal(size=(count, 3))
    mixing = rng.permutation(np.vstack([np.eye(count), rng.normal(size=(spare, count))]))
    mixing *= 10.0 ** rng.integers(-decades, decades + 1, (len(mixing), 1))
    units = 10.0 ** rng.integers(-decades, decades + 1, count)
    model = compiled(
        f"set I = 1..{count} set K = 1..{len(mixing)} random w[1..2] ~ normal(mean = 0, sd = 1) var x var y[I] recourse"
        f" param A[K, I] = {(mixing @ matrix * units).tolist()} param B[K, 1..3] = {(mixing @ sides).tolist()}"
        " constraint k[k in K]: sum(A[k, i] * y[i] for i in I) == B[k, 1] * w[1] + B[k, 2] * w[2] * x + B[k, 3] * x"
        " chance c[i in I]: P(y[i] <= 0) >= 0.9"
    )
    values, outcome = values_in(model, [0.7])
    assert not model.constraints
    assert values * units == pytest.approx(
        np.linalg.solve(matrix, sides @ [outcome[0], 0.7 * outcome[1], 0.7]), abs=1e-9
    )


@settings(max_examples=25)
@example(65, 21, 8, True)  # a stiff line, whose small angle must not be taken for rounding
@example(374, 13, 4, False)  # rounding leaves a trace of the free angle
@given(st.integers(0, 10**6), st.integers(2, 12), st.integers(0, 8), st.booleans())
def test_power_flows_equal_the_distribution_factors(seed, buses, loops, has_reference):
    rng = np.random.default_rng(seed)
    ends = [(int(rng.integers(bus)), bus) for bus in range(1, buses)]
    ends += [tuple(rng.choice(buses, 2, replace=False).tolist()) for _ in range(loops)]
    incidence = np.array([np.eye(buses)[tail] - np.eye(buses)[head] for tail, head in ends])
    susceptance = 10 ** rng.uniform(-2, 4, len(ends))
    model = compiled(
        f"set N = 1..{buses} set L = 1..{len(ends)} param at[L, N] = {incidence.tolist()}"
        f" param b[L] = {susceptance.tolist()} random w[N] ~ normal(mean = 0, sd = 1) var share[N]"
        " var angle[N] recourse let flow[l in L] = b[l] * sum(at[l, n] * angle[n] for n in N)"
        " constraint node[n in N]: sum(at[l, n] * flow[l] for l in L) == w[n] - share[n] * sum(w)"
        + " constraint reference: angle[1] == 0" * has_reference
        + " chance c[l in L]: P(flow[l] <= 0) >= 0.9"
    )
    shares = rng.dirichlet(np.ones(buses))
    values, outcome = values_in(model, shares)
    angles = np.linalg.pinv(incidence.T * susceptance @ incidence, 1e-13) @ (outcome - shares * outcome.sum())
    assert values == pytest.approx(susceptance * (incidence @ angles), abs=1e-6)
    # The spare balance holds for every outcome just when the shares sum to one.
    (spare,) = model.constraints
    assert spare.equality.all()
    assert spare.rows.evaluate(shares) / spare.rows.evaluate(0 * shares) == pytest.approx(0, abs=1e-6)


@settings(max_examples=8)
@given(st.integers(0, 10**6), st.sampled_from(["constraint", "event"]), st.sampled_from([0.5, 0.7, 0.85]))
def test_an_optimum_with_bounds_equals_that_of_an_enumeration(seed, place, level):
    """A bound holds in every outcome under a `constraint`, and is part of an event that holds the equations."""
    rng = np.random.default_rng(seed)
    demands, room, prices = np.sort(rng.choice(5, 3, replace=False)), int(rng.integers(4, 9)), rng.integers(1, 9, 2)
    equations = "s[0] == 1 and all(s[t] == s[t - 1] + u[t] - d[t] for t in 1..2)"
    result = ccdsl.solve(
        f"random d[1..2] ~ discrete({demands.tolist()}) var u[1..2] >= 0, <= 8, integer\n"
        f"var s[0..2] >= 0, <= {room}, integer, recourse minimize {prices[0]} * u[1] + {prices[1]} * u[2]\n"
        + (f"constraint k: {equations} chance c: P(" if place == "constraint" else f"chance c: P({equations} and ")
        + f"s[2] >= 2) >= {level}"
    )
    costs = []
    for orders in itertools.product(range(9), repeat=2):
        stocks = 1 + np.cumsum(np.array(orders) - list(itertools.product(demands, repeat=2)), axis=1)
        within = ((stocks >= 0) & (stocks <= room)).all(axis=1)
        if (within.all() or place == "event") and (within & (stocks[:, 1] >= 2)).mean() >= level:
            costs.append(prices @ orders)
    assert (result.status, result.objective) == (
        ("optimal", pytest.approx(min(costs))) if costs else ("infeasible", None)
    )


@pytest.mark.parametrize(
    ("text", "objective"),
    [
        (f"var s[0..3] recourse chance c[t in T]: P(s[t] >= 0) >= 0.9 constraint k: {BALANCE}", 10 - Z * 3**0.5),
        (f"var s[0..3] recourse chance c[k in T]: P({BALANCE} and s[k] >= 0) >= 0.9", 10 - Z * 3**0.5),
        (f"var s[0..3] recourse let m = E(s[3]) constraint e: m >= 4 constraint k: {BALANCE}", 6),
        (f"var s[0..3] >= 0, <= 9, recourse constraint k: {BALANCE.replace('q[', 'b[')}", 7),
        (f"var s[0..3] recourse constraint k: {BALANCE.replace('q[', 'b[')} constraint m: s[3] >= 2", 5),
        ("var s recourse chance c: P(s == sqrt(q[1] - sum(u))) >= 0.9", 3 - Z),
        ("random d ~ discrete(2..5) var s recourse constraint k: d * s == sum(u) chance c: P(s <= 1) >= 0.7", 3),
        ("var s >= 0, recourse constraint k: s == max(0, q[1] - u[1]) constraint m: sum(u) <= 1", 1),
        (
            "var s[1..2] recourse constraint k[i in 1..2]: s[i] == q[i] - sum(u)"
            " chance c: P(s[1] >= 0 or s[2] >= 0) >= 0.99",
            3 - Z,
        ),
        (
            "var m >= 1, <= 9 random d ~ poisson(mean = m) var s recourse"
            " constraint k: s == d - sum(u) constraint e: E(s) >= 2",
            7,
        ),
        # Shares sum to one, so the sum below is certain when the u are equal, and need not be zero.
        (
            "random p[T] ~ dirichlet([1, 2, 3]) var s recourse"
            " constraint k: s == sum(p[t] * u[t] for t in T) constraint m: s == 4",
            12,
        ),
        # Substituting would lose that d must be even.
        ("random d ~ discrete(1..4) var s integer, recourse chance c: P(2 * s == d and sum(u) <= s) >= 0.5", 1),
    ],
)
def test_optima(text, objective):
    result = ccdsl.solve(f"{HEAD} {text} maximize sum(u)")
    assert (result.status, result.objective) == ("optimal", pytest.approx(objective, rel=1e-3))


@pytest.mark.parametrize(
    ("text", "code", "words"),
    [
        (f"var s[0..3] >= 0, recourse constraint k: {BALANCE}", "every-outcome", "move the bound into a chance"),
        (f"var s[0..3] recourse constraint k: {BALANCE} constraint m: s[2] <= 9", "every-outcome", "`q[1]`"),
        (
            f"var s[0..3] >= 0, recourse chance c: P({BALANCE}) >= 0.9 chance e: P(s[3] <= 9) >= 0.9",
            "every-outcome",
            "a bound of `s`",
        ),
        ("var s >= 0, recourse constraint k: s == b[1] * b[2] - u[1]", "every-outcome", "nonlinear"),
        ("var s recourse constraint k: s == sqrt(q[1])", "every-outcome", "`max(..., 0)`"),
        ("var s recourse constraint k: s == q[1] constraint m: sqrt(s) >= 0", "every-outcome", "no limit"),
        (
            "var s recourse constraint k: s == q[1] and s == q[2] + u[1]",
            "every-outcome",
            "no recourse variable is left",
        ),
        ("var s recourse constraint k: s == q[1] and s == q[1] + 1e-6", "bad-equations", "contradicts"),
        ("var s integer, recourse constraint k: s == q[1]", "bad-equations", "integer variable `s`"),
        (
            "var s[1..2] recourse constraint k: s[1] + s[2] == q[1] and s[1] + (1 + 1e-12) * s[2] == q[2]",
            "bad-equations",
            "nearly dependent",
        ),
        ("var s recourse chance c[t in T]: P(s == q[t] and s <= u[1]) >= 0.9", "shared-recourse", "two equations"),
        ("var s recourse minimize s", "recourse-outside-chance", "`E(...)`"),
        ("var s recourse constraint k: s == q[1] minimize s", "random-outside-chance", "take its mean"),
        ("var s recourse chance c: P(s == q[1] or q[2] <= 1) >= 0.9", "random-equality", "state it in a `constraint`"),
    ],
)
def test_refusals(faults, text, code, words):
    (fault,) = faults(HEAD + text)
    assert fault.code == code
    assert words in f"{fault.message} {fault.hint}"


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (f"var s[0..3] constraint k: {BALANCE}", "if `s` follows from the outcome"),
        (f"var s[0..3] chance k: P({BALANCE}) >= 0.9", "declare it `recourse`"),
        (f"var s[0..3] constraint k: {BALANCE.replace('s[t] ==', 's[t] <=')}", "define it with `==`"),
        ("constraint k: u[1] <= q[1]", "state a chance constraint"),
        ("var s <= q[1]", "leave out this bound"),
        ("param s[t in 0..3] = if t == 0 then 0 else s[t - 1] + q[t]", "write `let`"),
    ],
)
def test_no_hint_offers_the_mean_in_place_of_a_requirement(faults, text, words):
    (fault,) = faults(HEAD + text)
    assert words in fault.hint
    assert "mean" not in fault.hint


def test_a_nonlinear_equation_may_be_repeated_in_each_event(build):
    step = "s[t] == s[t - 1] + min(q[t], u[t])"
    model = build(
        f"{HEAD} var s[0..3] recourse chance c[k in T]: P(s[0] == 0 and all({step} for t in T) and s[k] >= 1) >= 0.9"
    )
    assert model.chances[0].owner.tolist() == [0, 1, 2]


def test_a_missing_start_is_warned_of(build):
    model = build(f"{HEAD} var s[0..3] recourse constraint k: {BALANCE[13:]} chance c: P(s[3] + s[0] >= 0) >= 0.9")
    assert "free-recourse" in [warning.code for warning in model.warnings]


def test_a_named_method_is_not_applied_to_the_bounds():
    text = f"{HEAD} var s[0..3] >= 0, recourse constraint k: {BALANCE.replace('q[', 'b[')} maximize sum(u)"
    result = ccdsl.solve(f"{text} chance c: P(s[3] >= 3) >= 0.9", "hoeffding")
    assert {chance.name: chance.method for chance in result.chance} == {"bounds of s": "exact", "c": "hoeffding"}
