import pytest

from ccdsl.diagnostics import SourceText
from ccdsl.frontend.elaborate import method_spec
from ccdsl.frontend.syntax import parse_method

HEAD = "set T = 1..2 var x var y recourse random w ~ normal(mean = 0, sd = 1) random d ~ poisson(3) "


@pytest.mark.parametrize(
    ("body", "expected"),
    [
        ("P(w <= x) >= 0.9", [{"w": 1, "x": -1}]),
        ("0.9 <= P(x > w)", [{"w": 1, "x": -1}]),
        ("P(d > x) <= 0.1", [{"d": 1, "x": -1}]),
        ("P(d + w < x) >= 0.9", [{"d": 1, "w": 1, "x": -1}]),
        ("P(x >= w >= 1) >= 0.9", [{"w": 1, "x": -1}, {"w": -1, "1": 1}]),
        ("P(w > x or not w >= 1) <= 0.1", [{"w": 1, "x": -1}, {"w": -1, "1": 1}]),
        ("P(any(t * w > x for t in T)) <= 0.1", [{"w": 1, "x": -1}, {"w": 2, "x": -1}]),
        ("P(any(w <= t for t in T if t > 1)) >= 0.9", [{"w": 1, "1": -2}]),
        ("P(any(w <= t for t in T if t > 2)) >= 0.9", [{"1": 1}]),
        ("P(all(w <= t for t in T if t > 2)) >= 0.9", []),
        ("P(all(t == 1 or w <= t for t in T)) >= 0.9", [{"w": 1, "1": -2}]),
        ("P(all(if t == 1 then w <= x else w >= 0 for t in T)) >= 0.9", [{"w": 1, "x": -1}, {"w": -1}]),
        ("P(0 * w < 0) >= 0.9", [{"1": 1}]),
        ("P(x == 1) >= 0.9", [{"x": 1, "1": -1}, {"x": -1, "1": 1}]),
        ("P(y == w and y <= x) >= 0.9", [{"w": 1, "x": -1}]),
    ],
)
def test_an_event_is_a_conjunction_of_inequalities(build, terms, body, expected):
    model = build(f"{HEAD} chance c: {body}")
    (constraint,) = model.chances
    assert terms(model, constraint.rows) == expected
    assert (constraint.level.tolist(), constraint.risk.tolist()) == ([0.9], [0.1])
    assert not constraint.equality.any()


@pytest.mark.parametrize(
    ("bound", "level", "risk"),
    [(">= 1", 1, 0), ("<= 1e-20", 1, 1e-20), (">= 1 - 1e-15", 1 - 1e-15, 1e-15), (">= 1 - 7%", 0.93, 0.07)],
)
def test_the_risk_is_worked_out_in_decimal(build, bound, level, risk):
    (constraint,) = build(f"{HEAD} chance c: P(w <= x) {bound}").chances
    assert (constraint.level[0], constraint.risk[0]) == (level, risk)


def test_inequalities_know_their_entry_and_their_text(build):
    text = "var z[T] recourse chance c[s in T]: P(z[s]^3 == x and all(0 <= w <= t for t in s..2)) >= 1 / s"
    (constraint,) = build(HEAD + text).chances
    assert constraint.owner.tolist() == [0] * 5 + [1] * 3
    assert constraint.equality.nonzero()[0].tolist() == [0, 5]
    assert constraint.level.tolist() == [1, 0.5]
    assert constraint.inequality_name(7) == "0 <= w <= t (t = 2, upper side)"


def test_ordinary_constraints(build, terms):
    model = build(f"{HEAD} constraint r[t in T]: t <= x <= 5 constraint e: x == 2 constraint k: 0.1 + 0.2 == 0.3")
    ranged, equal, rounded = model.constraints
    assert terms(model, ranged.rows) == [{"1": 1, "x": -1}, {"x": 1, "1": -5}, {"1": 2, "x": -1}, {"x": 1, "1": -5}]
    assert (ranged.owner.tolist(), ranged.equality.any(), equal.equality.tolist()) == ([0, 0, 1, 1], False, [True])
    assert terms(model, rounded.rows) == [{}]


def test_methods_and_options(build):
    text = "param n = 5 option seed = 3 option method = exact option solver = scip option confidence = 99%"
    model = build(f"{HEAD} {text} chance c: P(w <= x) >= 0.9 using m(split = optimal, samples = 2 * n)")
    options = model.options
    assert (options.seed, options.method.name, options.solver, options.confidence) == (3, "exact", "scip", 0.99)
    assert model.chances[0].method.arguments == {"split": "optimal", "samples": 10}
    assert method_spec(parse_method(SourceText("--method", "m(a = true, b = 5%)"))).arguments == {
        "a": "true",
        "b": 0.05,
    }
