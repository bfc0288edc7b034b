"""Whatever is written gives a model or a placed error."""

from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ccdsl.diagnostics import InputError, SourceText
from ccdsl.frontend.elaborate import elaborate
from ccdsl.frontend.syntax import parse

HEAD = """set T = 1..3 set G = {a, b} set N = {} param p[T] = [1, 0, -1] param m[G, T] = 2 param s = "a"
var x var v[T] var r recourse random w ~ normal(mean = 0, sd = 1) random d[T] ~ poisson(3) let e = w * x
"""
ATOMS = [
    "0",
    "1",
    "2",
    "0.5",
    "1e308",
    "inf",
    '"a"',
    "a",
    "t",
    "T",
    "G",
    "N",
    "p",
    "m",
    "s",
    "x",
    "v",
    "r",
    "w",
    "d",
    "e",
]
FORMS = [
    *(f"(@ {sign} @)" for sign in ("+", "-", "*", "/", "^", "..", "<=", "<", "==", "!=", "and", "or", "in")),
    *(
        f"{name}(@)"
        for name in ("sum", "prod", "min", "size", "sqrt", "log", "abs", "floor", "E", "P", "read", "poisson")
    ),
    *(f"{name}(@ for t in @)" for name in ("sum", "max", "all", "any")),
    *("(-@)", "(not @)", "p[@]", "v[@]", "d[@]", "m[@, :]", "m[@, @]", "[@, @]", "[]", "{@}", "{a: @, else: @}"),
    *("[@ for k in @]", "{@ for k in T if @}", "(if @ then @ else @)", "max(@, @)", "mod(@, @)"),
]
STATEMENTS = [
    *("set S = @", "param q = @", "param q[t in T] = @", "param q[G, T] = @", "param q[@] = @", "let q[t in T] = @"),
    *("var u[T] >= @, <= @", "minimize @", "maximize P(@ <= @)", "constraint c[t in T]: @ <= @", "constraint c: @"),
    *("chance c: P(@ < @) >= 0.9", "chance c[t in N]: P(@ <= @) >= @", "chance c: P(@) <= 0.1", "chance c: @"),
    *("random u[T] ~ normal(mean = @, sd = @)", "random u[G] ~ mvnormal(@, @)", "random u[t in T] ~ discrete(@, @)"),
    *("random u ~ mixture(@, @)", "random u[T] ~ empirical(@)", "random u ~ samples(@, column = @)", "random u ~ @"),
    *("option seed = @", "option method = scenario(samples = @)", "random u ~ truncated(uniform(@, 2), low = @)"),
]


def filled(forms, parts):
    def fill(form):
        holes = form.count("@")
        template = form.replace("{", "{{").replace("}", "}}").replace("@", "{}")
        return st.tuples(*[parts] * holes).map(lambda chosen: template.format(*chosen))

    return st.one_of(*map(fill, forms))


ATOM = st.sampled_from(ATOMS)
SHALLOW = ATOM | filled(FORMS, ATOM).map(str)
EXPRESSION = SHALLOW | filled(FORMS, SHALLOW).map(str)


@pytest.mark.slow
@settings(max_examples=1000)
@given(filled(STATEMENTS, st.booleans().flatmap(lambda plain: ATOM if plain else EXPRESSION)))
def test_any_statement(statement):
    try:
        diagnostics = elaborate(parse(SourceText("m.ccm", HEAD + statement)), Path("nowhere")).warnings
    except InputError as error:
        diagnostics = error.diagnostics
        assert all(diagnostic.span.line == 3 for diagnostic in diagnostics)
    assert all("--> m.ccm:" in str(diagnostic) for diagnostic in diagnostics)
