"""Expressions keep their value, whichever of terms, derived random variables and graph they become."""

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from ccdsl.diagnostics import SourceText
from ccdsl.frontend.elaborate import elaborate
from ccdsl.frontend.syntax import parse
from ccdsl.model.expressions import walk

HEAD = """set I = 1..3 param c[I] = [0, 1, -2.5] var x[I]
random a[i in I] ~ normal(mean = i, sd = if i == 2 then 0 else 1)
"""
C, X, A = [0, 1, -2.5], [0.7, -1.3, 2.1], [0.4, 2, -0.9]

# Each expression is a pair: its text, and a function of the index that works it out with plain Python.
LEAVES = st.sampled_from(
    [
        ("2", lambda i: 2),
        ("c[i]", lambda i: C[i - 1]),
        ("x[i]", lambda i: X[i - 1]),
        ("x[1]", lambda i: X[0]),
        ("a[i]", lambda i: A[i - 1]),
        ("a[3]", lambda i: A[2]),
        ("sum(a[j] * x[j] for j in 2..i)", lambda i: np.dot(A[1:i], X[1:i])),
        ("prod(a[j] + x[j] for j in 2..i)", lambda i: np.prod(np.add(A[1:i], X[1:i]))),
        ("max(c[j] * x[j] for j in 1..i)", lambda i: max(np.multiply(C[:i], X[:i]))),
    ]
)
FORMS = [
    ("({} + {})", lambda u, v, i: u + v),
    ("({} - {})", lambda u, v, i: u - v),
    ("({} * {})", lambda u, v, i: u * v),
    ("(3 * {} * -{} / 4)", lambda u, v, i: -0.75 * u * v),
    ("({} / (1 + {}^2))", lambda u, v, i: u / (1 + v**2)),
    ("min({}, {}, 1)", lambda u, v, i: min(u, v, 1)),
    ("(sqrt(1 + abs({})) + log(2 + abs({})))", lambda u, v, i: np.sqrt(1 + abs(u)) + np.log(2 + abs(v))),
    ("({}^(i - 1) + 2^min({}, 3))", lambda u, v, i: u ** (i - 1) + 2.0 ** min(v, 3)),
    ("(if i == 2 then {} else {})", lambda u, v, i: u if i == 2 else v),
]


def combined(form, left, right):
    return form[0].format(left[0], right[0]), lambda i: form[1](left[1](i), right[1](i), i)


EXPRESSIONS = st.recursive(
    LEAVES, lambda inner: st.builds(combined, st.sampled_from(FORMS), inner, inner), max_leaves=8
)


@settings(max_examples=300, derandomize=True, deadline=None)
@given(EXPRESSIONS)
def test_rows_have_the_value_of_the_text(expression):
    text, value = expression
    expected = [value(i) for i in (1, 2, 3)]
    assume(max(map(abs, expected)) < 1e6)
    source = f"{HEAD} let e[i in I] = {text} chance k[i in I]: P(e[i] <= 0) >= 0.9"
    model = elaborate(parse(SourceText("test.ccm", source)), ".")
    randomness = model.randomness
    samples = randomness.outcomes(np.arange(randomness.count), 1, lambda _, entries: np.array([A])[:, entries])
    assert model.chances[0].rows.evaluate(np.array(X), samples)[0] == pytest.approx(expected, abs=1e-8)


def row_of(build, text):
    model = build(f"{HEAD} chance k: P({text} <= 0) >= 0.9")
    return model, model.chances[0].rows


def test_random_times_variable_is_multiplied_out(build, terms):
    model, rows = row_of(build, "(a[1] + 2) * (3 * x[1] - 1) + a[2] * x[2]")
    assert terms(model, rows) == [{"a[1]*x[1]": 3, "a[1]": -1, "x[1]": 6, "1": -2, "x[2]": 2}]
    assert not rows.nonlinear


def test_a_function_of_random_variables_is_one_derived_variable(build):
    model, rows = row_of(build, "2 * a[1] * a[3] + x[1] * a[3] * a[1] + x[2] / a[1] + 1 / a[1]")
    assert not rows.nonlinear
    assert len(model.randomness.derived) == len(set(rows.random.tolist())) == 2


def test_expectation_uses_the_means(build, terms):
    model = build(f"{HEAD} minimize E(sum(a[i] * x[i] for i in I) + a[3] + x[1]^2)")
    assert terms(model, model.objective.value) == [{"x[1]": 1, "x[2]": 2, "x[3]": 3, "1": 3}]
    assert model.objective.value.evaluate(np.array([2.0, 0, 0])).tolist() == [9]


def test_a_long_written_sum_equals_its_terms(build, terms):
    written = " + ".join(["2 * a[1] * x[3] / 4 - c[3] * x[1] + -a[2] + x[2] * x[2] + (x[1] + 1) * 2"] * 400)
    model, rows = row_of(build, written)
    assert terms(model, rows) == [{"a[1]*x[3]": 200, "x[1]": 1800}]
    assert rows.nonlinear[0].weights == (400,)


def test_a_chain_of_lets_is_shared_and_not_recursed_over(build):
    chain = " ".join(f"let e{k + 1} = (e{k} * e{k} + e{k}) / 2" for k in range(1000))
    value = build(f"var x let e0 = x {chain} minimize e1000").objective.value
    assert len(walk(value.nonlinear.values())) < 5000
    assert value.evaluate(np.ones(1)).tolist() == [1]


def test_a_sparse_choice_from_a_large_product(build):
    model = build("set I = 1..3500 var x[i in I, j in I if j == i + 1]")
    assert len(model.variables) == 3499
    assert model.variables.name(3498) == "x[3499, 3500]"
