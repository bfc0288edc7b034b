import pytest

from ccdsl.api.arguments import load_model
from ccdsl.resources import bundled

HEAD = """set T = 1..2 var x random d ~ normal(mean = 0, sd = 1) random e[T] ~ uniform(0, 1)
minimize x + E(d + sum(e))
"""


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("chance c: P(d <= x) >= 5%", [("low-level", "5%")]),
        ("chance c: P(d > x) <= 0.9", [("low-level", "0.9")]),
        ("chance c: P(d <= x) >= 0.4", []),
        ("param p = 1 set S = {a}", [("unused-name", "p"), ("unused-name", "S")]),
        ("param p = 1 constraint c: x <= (if 1 > 2 then p else 3)", []),
        ("var z", [("unused-variable", "z")]),
        ("var z constraint c: x + z <= z", [("unused-variable", "z")]),
        ("var z[T] constraint c: exp(z[1]) <= x", []),
        ("chance c: P(d + e[1] <= x + d) >= 0.9", [("ignored-random", "d + e[1] <= x + d")]),
        ("let a = d * x chance c: P(0 * a + e[1] <= x) >= 0.9", [("ignored-random", "0 * a + e[1] <= x")]),
        ("chance c: P(exp(d) * x + E(e[1]) <= 1) >= 0.9", []),
        ("chance c: P((if 1 > 2 then d else e[1]) <= x) >= 0.9", []),
        ("random z ~ normal(mean = 1, sd = 0) chance c: P(z <= x) >= 0.9", []),
        ("chance c: P(E(d) <= x) >= 0.9", [("certain-event", "E(d) <= x")]),
        ("chance c: P(max(d, 0) > x) >= 0.9", [("likely-tie", "max(d, 0) > x")]),
        ("chance c: P(min(d, x) >= 1) <= 0.1", [("likely-tie", "min(d, x) >= 1")]),
        ("random z ~ normal(mean = 1, sd = 0) chance c: P(z < x) >= 0.9", [("likely-tie", "z < x")]),
        ("chance c: P(max(d, e[1]) < x) >= 0.9", []),
        ("chance c: P(max(d, 0) + e[1] < x) >= 0.9", []),
        ("chance c: P(max(d - x, 0) > 0) <= 0.1", []),
        ("constraint c[g in {oats} if g != oat]: x <= 1", [("stray-label", "oat")]),
        ('constraint c[g in {oats} if g != "oat"]: x <= 1', []),
    ],
)
def test_what_is_suspicious_and_what_is_not(build, text, expected):
    assert [(warning.code, warning.span.text) for warning in build(HEAD + text).warnings] == expected


@pytest.mark.parametrize("path", sorted(bundled("models").glob("*.ccm")), ids=lambda path: path.stem)
def test_bundled_models_have_none(path):
    assert load_model(path, {}).warnings == ()


def test_an_undeclared_name_in_a_condition_is_a_label_that_equals_no_other(build):
    assert len(build("var x[g in {oats, rye} if g != barley]").variables) == 2


def test_syntax_errors_hide_no_independent_error_and_have_no_echoes(faults):
    text = """param p = (1 +
    parm q = 2
    var x
    minimize p * q * x
    constraint c: y <= 1
    constraint e: x = 1"""
    assert [fault.span.line for fault in faults(text, {"p": 1})] == [2, 5, 6]
