"""Recurrences in `param` and `let`, against loops in plain Python."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ccdsl
from ccdsl.diagnostics import SourceText
from ccdsl.frontend.elaborate import elaborate
from ccdsl.frontend.syntax import parse

# Each step as model text and as Python, of the two previous states, a decision and a random variable.
STEPS = [
    ("0.9 * {a} + {u} - {w}", lambda a, b, u, w: 0.9 * a + u - w),
    ("{a} - 0.5 * {b} + {w} * {u}", lambda a, b, u, w: a - 0.5 * b + w * u),
    ("{a} * (1 + 0.1 * {w}) - {u}", lambda a, b, u, w: a * (1 + 0.1 * w) - u),
    ("{a} / (1 + {w}) + 0.2 * {b}", lambda a, b, u, w: a / (1 + w) + 0.2 * b),
    ("max(0, {a} + {w} - {u})", lambda a, b, u, w: max(0, a + w - u)),
    ("min({a}, {b}) + sqrt({u}) + {w}^2", lambda a, b, u, w: min(a, b) + math.sqrt(u) + w**2),
    ("{a} * {u} / (1 + {b}^2) + {w}", lambda a, b, u, w: a * u / (1 + b**2) + w),
    ("exp(-abs({b})) + 0.5 * {a}", lambda a, b, u, w: math.exp(-abs(b)) + 0.5 * a),
]


def compiled(text):
    return elaborate(parse(SourceText("test.ccm", text)), ".")


def values_in(model, point, seed=0):
    """The rows of the last chance constraint in one outcome, and the values of the first `random` statement."""
    rows, ids = model.chances[-1].rows, model.randomness.sources[0].ids
    samples = model.randomness.draw(np.union1d(rows.randoms(), ids), np.random.default_rng(seed), 1)
    padded = np.append(point, np.full(len(model.variables) - len(point), np.nan))  # no recourse variable may be left
    return rows.evaluate(padded, samples)[0], samples.columns(ids)[0]


def two_states(form, first, second, steps, backward):
    """`a` and `b` drive each other. `b` uses the `a` of its own step, and `a` the `b` of the step before."""
    before, start = ("t + 1", steps + 1) if backward else ("t - 1", 0)
    a = first.format(a=f"a[{before}]", b=f"b[{before}]", u="u[t]", w="w[t]")
    b = second.format(a=f"b[{before}]", b="a[t]", u="u[t]", w="w[t]")
    head = (
        f"set T = 1..{steps} set All = {int(backward)}..{steps + backward} random w[T] ~ uniform(0, 1) var u[T] >= 0\n"
    )
    event = "all(a[t] <= 0 for t in T) and all(b[t] <= 0 for t in T)"
    if form == "let":
        lets = f"let a[t in All] = if t == {start} then 2 else {a} let b[t in All] = if t == {start} then 1 else {b}"
        return f"{head}{lets} chance c: P({event}) >= 0.9"
    head += "var a[All] recourse var b[All] recourse\n"
    equations = f"all({b} == b[t] and 3 * a[t] == 3 * ({a}) for t in T) and a[{start}] == 2 and b[{start}] == 1"
    if form == "constraint":
        return f"{head}chance c: P({event}) >= 0.9 constraint k: {equations}"
    return f"{head}chance c: P({event} and {equations}) >= 0.9"


def simulated(first, second, decisions, outcome, backward):
    a, b, path = 2, 1, {}
    for t in range(len(decisions))[:: -1 if backward else 1]:
        a = first(a, b, decisions[t], outcome[t])
        b = second(b, a, decisions[t], outcome[t])
        path[t] = a, b
    return [path[t][state] for state in (0, 1) for t in range(len(decisions))]


@settings(max_examples=60)
@given(
    st.sampled_from(["let", "constraint", "event"]),
    st.sampled_from(STEPS),
    st.sampled_from(STEPS),
    st.lists(st.floats(0, 2), min_size=1, max_size=6),
    st.booleans(),
    st.integers(0, 99),
)
def test_states_equal_a_simulation(form, first, second, decisions, backward, seed):
    values, outcome = values_in(
        compiled(two_states(form, first[0], second[0], len(decisions), backward)), decisions, seed
    )
    assert values == pytest.approx(simulated(first[1], second[1], decisions, outcome, backward), rel=1e-9, abs=1e-9)


@pytest.mark.parametrize(("form", "step"), [("let", 4), ("constraint", 2)])
def test_a_chain_deeper_than_pythons_stack_grows_linearly(form, step):
    steps, (text, function) = 350, STEPS[step]
    model, decisions = compiled(two_states(form, text, "0.5 * {b}", steps, False)), np.linspace(0, 0.4, steps)
    values, outcome = values_in(model, decisions)
    assert values == pytest.approx(simulated(function, lambda a, b, u, w: 0.5 * b, decisions, outcome, False))
    assert model.randomness.count + len(model.chances[0].rows.row) < 10 * steps


@settings(max_examples=20)
@given(st.integers(0, 10**6), st.integers(1, 8), st.integers(1, 25))
def test_a_dense_system_equals_its_matrix_products(seed, states, steps):
    rng = np.random.default_rng(seed)
    matrix, decisions = rng.uniform(-1, 1, (states, states)).round(1), rng.uniform(-1, 1, steps)
    model = compiled(
        f"set T = 1..{steps} set I = 1..{states} param A[I, I] = {matrix.tolist()}"
        f" random w[T, I] ~ uniform(0, 1) var u[T] let x[t in 0..{steps}, i in I] = if t == 0 then i"
        " else sum(A[i, j] * x[t - 1, j] for j in I) + i * u[t] + u[t]^2 + w[t, i]"
        " chance c[t in T, i in I]: P(x[t, i] <= 3 + u[1]) >= 0.9"
    )
    values, outcome = values_in(model, decisions)
    state, expected = np.arange(1.0, states + 1), []
    for decision, noise in zip(decisions, outcome.reshape(steps, states), strict=True):
        state = matrix @ state + np.arange(1, states + 1) * decision + decision**2 + noise
        expected += list(state - 3 - decisions[0])
    assert values == pytest.approx(expected, rel=1e-7, abs=1e-9)


@settings(max_examples=25)
@given(st.permutations(range(1, 9)), st.integers(0, 10**6))
def test_longest_paths_need_no_order_of_the_tasks(order, seed):
    rng = np.random.default_rng(seed)
    arcs = np.zeros((9, 9), int)
    for place, task in enumerate(order):
        arcs[order[:place], task] = rng.random(place) < 0.4
    model = compiled(
        f"set T = 1..8 param arc[T, T] = {arcs[1:, 1:].tolist()} random w[T] ~ uniform(1, 5) var u[T]"
        " let finish[t in T] = w[t] - u[t]"
        " + (if sum(arc[:, t]) == 0 then 0 else max(finish[p] for p in T if arc[p, t] == 1))"
        " chance c[t in T]: P(finish[t] <= 0) >= 0.9"
    )
    (values, outcome), finish = values_in(model, saved := rng.random(8)), {}
    for task in order:
        earlier = [finish[other] for other in finish if arcs[other, task]]
        finish[task] = outcome[task - 1] - saved[task - 1] + max(earlier, default=0)
    assert values == pytest.approx([finish[task] for task in range(1, 9)])


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("param p[k in 1..4] = if k <= 2 then 1 else p[k - 1] + p[k - 2]", [1, 1, 2, 3]),
        ("param p[k in 1..4] = if k == 4 then 8 else p[k + 1] / 2", [1, 2, 4, 8]),
        ("param p[1..4] = [p[3] + 1, p[1] * 2, 5, p[2]]", [6, 12, 5, 12]),
        # Which entry is needed, and which branch, depends on the values.
        ("param p[k in 1..4] = if k <= 2 then 1 else p[k - p[k - 1]] + p[k - p[k - 2]]", [1, 1, 2, 3]),
        ("let p[k in 1..4] = if k == 1 then 6 else if mod(p[k - 1], 2) == 0 then p[k - 1] / 2 else 10", [6, 3, 10, 5]),
        ("param p[k in 1..4] = if k == 1 then -inf else max(p[k - 1], 3 - k)", [-np.inf, 1, 1, 1]),
        (
            'set S = {c, b, a} param up[S] = ["b", "a", "a"] param top[s in S] = if up[s] == s then s else top[up[s]]'
            " param p[k in 1..4] = if top[c] == a then k else 0",
            [1, 2, 3, 4],
        ),
        (
            "param m[k in 1..4, j in 1..2] = if k == 1 then j else sum(m[k - 1, :]) param p[k in 1..4] = m[k, 1]",
            [1, 3, 6, 12],
        ),
        (
            "param m[1..2, k in 1..4] = [if k == 1 then 1 else sum(m[:, k - 1]), m[1, k] + 1]"
            " param p[k in 1..4] = m[2, k]",
            [2, 4, 8, 16],
        ),
        ("let p[k in 1..4] = q[k] + 1 param r = 10 let q[k in 1..4] = r * k", [11, 21, 31, 41]),
        # A later `let` does not capture a label.
        ("set S = {q, r} param d[S] = [1, 2] let p[k in 1..4] = if k == 1 then d[q] else p[k - 1] let q = 9", [1] * 4),
    ],
)
def test_data(build, text, expected):
    assert build(f"{text} var x[k in 1..4] >= p[k]").variables.lower.tolist() == expected


def test_a_param_from_outside_replaces_its_recurrence(build):
    assert build("param p[k in 1..2] = p[3 - k] var x[k in 1..2] >= p[k]", {"p": [4, 5]}).variables.lower.tolist() == [
        4,
        5,
    ]


def test_statements_that_wait_for_a_later_let_keep_their_order(build, terms):
    model = build("let a = b + 1 constraint first: a <= 0 var x constraint second: x <= 0 let b = 2 * x")
    assert [constraint.name for constraint in model.constraints] == ["first", "second"]
    assert terms(model, model.constraints[0].rows) == [{"1": 1, "x": 2}]


def test_the_mean_of_compound_growth(build, terms):
    model = build(
        "random r[t in 1..3] ~ uniform(0, t / 5) var c"
        " let w[t in 0..3] = if t == 0 then 100 else w[t - 1] * (1 + r[t]) - c maximize E(w[3])"
    )
    assert terms(model, model.objective.value) == [pytest.approx({"1": 100 * 1.1 * 1.2 * 1.3, "c": -(1.56 + 1.3 + 1)})]


@pytest.mark.parametrize(
    ("text", "code", "marked", "words"),
    [
        ("param n = n + 1", "circular-definition", "n", "`n` is defined by itself"),
        (
            "let a[t in 1..4] = if t == 1 then a[2] else if t == 4 then a[2] else a[t + 1] + x",
            "circular-definition",
            "a[t + 1]",
            "`a[2]` is defined by itself: it needs `a[3]`, which needs `a[4]`, which needs `a[2]`",
        ),
        ("let a = max(b, x) let b = a", "circular-definition", "b", "needs `b`, which needs `a`"),
        ("param a[t in 1..99] = a[1 + mod(t, 99)]", "circular-definition", "a[1 + mod(t, 99)]", "92 more"),
        ("let a = b param p = a let b = p", "circular-definition", "param p = a", "only `let`s"),
        ("let a[t in 1..3] = a[t - 1] + x", "label-out-of-set", "t - 1", "an entry to start from"),
        ("let a = b + y var y let b = x", "used-before-declared", "y", "`y` is not declared yet"),
        ("param p = b let b = 1", "used-before-declared", "b", "`b` is not declared yet"),
        ("let a[t in 1..3] = if t == 1 then x else floor(a[t - 1])", "variable-in-data", "a[t - 1]", "t = 2"),
        ("param a[t in 1..5] = if t == 1 then 1 else 1 / a[t - 1] - 1", "division-by-zero", "a[t - 1]", "t = 3"),
        ("let a[t in 0..400] = if t == 0 then x else 10 * a[t - 1] minimize a[1]", "not-finite", None, "t = 309"),
        ("let a = b\nlet b = (x +\nminimize a", "unclosed-bracket", "(", "never closed"),
    ],
)
def test_errors(faults, text, code, marked, words):
    (fault,) = faults(f"var x {text}")
    assert (fault.code, fault.span.text) == (code, marked or fault.span.text)
    assert words in f"{fault.message} {fault.hint} {fault.where}"


def test_a_recurrence_that_is_too_long_to_write_out_is_refused(monkeypatch):
    monkeypatch.setattr("ccdsl.frontend.elaborate.substitution.MAX_STORED", 10_000)
    with pytest.raises(ccdsl.InputError, match="shorten the horizon"):
        ccdsl.check("var u[1..300]\nlet s[t in 0..300] = if t == 0 then 0 else s[t - 1] + u[t]")
