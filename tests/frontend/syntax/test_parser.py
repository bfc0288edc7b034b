from concurrent.futures import ThreadPoolExecutor
from dataclasses import fields

import pytest

from ccdsl.diagnostics import SourceText
from ccdsl.frontend.data import read_source
from ccdsl.frontend.syntax import parse, parse_expression, parse_method, tree
from ccdsl.resources import bundled


def shape(node):
    """A tree as one line, without its spans."""
    match node:
        case tree.Name(_, leaf) | tree.Number(_, leaf):
            return str(leaf)
        case tree.String(_, text):
            return repr(text)
        case tree.Node():
            parts = [shape(getattr(node, field.name)) for field in fields(node)[1:]]
            return f"{type(node).__name__}({' '.join(parts)})"
        case tuple():
            return f"[{' '.join(map(shape, node))}]"
    return "_" if node is None else str(node)


def expression(text):
    return parse_expression(SourceText("value", text))


def statements(text):
    return parse(SourceText("model.ccm", text)).statements


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("a - b + c", "Addition([a b c] [+ - +])"),
        ("a - (b + c)", "Addition([a Addition([b c] [+ +])] [+ -])"),
        ("a + b / c * d", "Addition([a Product([b c d] [* / *])] [+ +])"),
        ("-x^2", "Negate(Exponentiation(x 2))"),
        ("(-x)^2", "Exponentiation(Negate(x) 2)"),
        ("a^-b^c", "Exponentiation(a Negate(Exponentiation(b c)))"),
        ("-a * +b", "Product([Negate(a) b] [* *])"),
        ("(a, (b), 1,) in S", "Membership(Tuple([a b 1]) S False)"),
        ("{i for (i, j) in S}", "SetComprehension(i Domain([Binding(_ S Tuple([i j]))] _))"),
        ("1..n - 1", "Range(1 Addition([n 1] [+ -]))"),
        ("1.5..2.", "Range(1.5 2.0)"),
        ("1 <= x < 2", "Relation([1 x 2] [<= <])"),
        ("a or not b == c and d", "Or([a And([Not(Relation([b c] [==])) d])])"),
        ("not k not in 1..3", "Not(Membership(k Range(1 3) True))"),
        ("if a then b else c + d", "Conditional(a b Addition([c d] [+ +]))"),
        ("if a then b else if c then d else e", "Conditional(a b Conditional(c d e))"),
        ("mu[k, :,]", "Subscript(mu [k Slice()])"),
        ("f(1, sd = 2,)", "Call(f [1] [NamedArgument(sd 2)])"),
        (
            "sum(if a then b else c for i in I, j in 1..i if j in J)",
            "Call(sum [Generator(Conditional(a b c) "
            "Domain([Binding(i I _) Binding(j Range(1 i) _)] Membership(j J False)))] [])",
        ),
        ("[[1, 2,], [],]", "ListLiteral([ListLiteral([1 2]) ListLiteral([])])"),
        ("[k for k in S,]", "ListComprehension(k Domain([Binding(k S _)] _))"),
        ("{k for k in S if c}", "SetComprehension(k Domain([Binding(k S _)] c))"),
        ('{a, "b # c", 3,}', "SetLiteral([a 'b # c' 3])"),
        ("{a: if c then 1 else 2, else: 0,}", "TableLiteral([TableEntry(a Conditional(c 1 2))] 0)"),
        ("{'else': 1}", "TableLiteral([TableEntry('else' 1)] _)"),
        ("größe * 需要 * index", "Product([größe 需要 index] [* * *])"),
    ],
)
def test_expression_trees(text, expected):
    assert shape(expression(text)) == expected


@pytest.mark.parametrize(
    ("text", "value"),
    [("7", 7), ("7.", 7.0), (".5", 0.5), ("1e3", 1e3), ("99.9%", 0.999), ("5E-1%", 0.005), ("1" + "0" * 30, 1e30)],
)
def test_numbers(text, value):
    number = expression(text).value
    assert (number, type(number)) == (value, type(value))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("set S = 1..n", "SetStatement(S _ Range(1 n))"),
        ("param p[s in S, T if c] = 1", "ParamStatement(p Domain([Binding(s S _) Binding(_ T _)] c) 1)"),
        ("random w ~ f()", "RandomStatement(w _ Call(f [] []))"),
        ("var x >= 0, <= cap, integer,", "VarStatement(x _ 0 cap True False False)"),
        ("var pick[Item] binary", "VarStatement(pick Domain([Binding(_ Item _)] _) _ _ False True False)"),
        ("var binary <= integer recourse", "VarStatement(binary _ _ integer False False True)"),
        ("var x >= if c then 1 else 0, <= 2", "VarStatement(x _ Conditional(c 1 0) 2 False False False)"),
        ("let a = b # note", "LetStatement(a _ b)"),
        ("minimize cost", "ObjectiveStatement(minimize _ cost)"),
        ("maximize gain: x", "ObjectiveStatement(maximize gain x)"),
        ("constraint c:\nx\n== 1", "ConstraintStatement(c _ Relation([x 1] [==]))"),
        ("chance c: e using exact", "ChanceStatement(c _ e Call(exact [] []))"),
        ("chance c: e", "ChanceStatement(c _ e _)"),
        ("option seed = 1", "OptionStatement(seed 1)"),
    ],
)
def test_statement_trees(text, expected):
    assert [shape(statement) for statement in statements(f"{text}\n{text}")] == [expected] * 2


def test_other_spellings_give_the_same_tree():
    typeset = (
        "let a[i \u2208 I] = 2 \u00d7 x**2 \u2212 p[\u201ca b\u201d];; constraint c: 0 \u2264 cafe\u0301 \u2260 1;"
    )
    plain = 'let a[i in I] = 2 * x^2 - p["a b"] constraint c: 0 <= caf\u00e9 != 1'
    assert shape(statements(typeset)) == shape(statements(plain))


def test_method():
    method = parse_method(SourceText("--method", "chernoff(split = optimal)"))
    assert shape(method) == "Call(chernoff [] [NamedArgument(split optimal)])"


def test_spans_cover_what_was_written():
    _, statement = statements("var x\n  let y = (x + 1) * f(x)  # twice")
    assert statement.span.text == "let y = (x + 1) * f(x)"
    assert [factor.span.text for factor in statement.value.factors] == ["(x + 1)", "f(x)"]
    assert str(statement.value.span) == "model.ccm:2:11"


def test_a_long_sum_is_flat():
    assert [term.value for term in expression("+".join(map(str, range(5000)))).terms] == list(range(5000))


def test_threads_keep_their_own_sources():
    sources = [SourceText(str(k), "x + " * 2000 + "x") for k in range(4)]
    with ThreadPoolExecutor(4) as pool:
        for source, total in zip(sources, pool.map(parse_expression, sources), strict=True):
            assert all(term.span.source is source for term in total.terms)


@pytest.mark.parametrize("path", sorted(bundled("models").glob("*.ccm")), ids=lambda path: path.stem)
def test_bundled_models_parse(path):
    assert any(isinstance(statement, tree.VarStatement) for statement in parse(read_source(path)).statements)
