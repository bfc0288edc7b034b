import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ccdsl.diagnostics import InputError, SourceText
from ccdsl.frontend.syntax import parse, parse_expression, parse_method, tree


def faults(text):
    return [item.fault for item in parse(SourceText("m.ccm", text)).statements if isinstance(item, tree.Broken)]


def diagnostic(text, parser=parse):
    if parser is parse:
        return faults(text)[0]
    with pytest.raises(InputError) as raised:
        parser(SourceText("m.ccm", text))
    return raised.value.diagnostics[0]


def test_an_unclosed_bracket_is_shown_where_it_opened():
    assert str(diagnostic("minimize sum(x[i] for i in I\nconstraint c: x[1] >= 1")).splitlines() == [
        "error[unclosed-bracket]: this `(` is never closed",
        " --> m.ccm:1:13",
        "  |",
        "1 | minimize sum(x[i] for i in I",
        "  |             ^",
        "  = hint: add `)` before `constraint` on line 2",
    ]


@pytest.mark.parametrize(
    ("text", "marked", "message", "hint"),
    [
        ("let a = [1", "[", "never closed", "before the end"),
        ("let a = (1]", "]", "expected `)`", ""),
        ("let a = 1)", ")", "closes nothing", ""),
        ("let a = 1 +\nvar x", "+", "expected a value after `+`", ""),
        ("let a = 2x", "x", "expected the end of the statement", "`*`"),
        ("let a = [1 2]", "2", "expected `,` or `]`", "comma"),
        ("let a = [1; 2]", ";", "unexpected character", "commas"),
        ('let a = "b', '"', "never closed", ""),
        ("let a = 1e999", "1e999", "too large", ""),
        ("let a = 1 + if b then 1 else 2", "if", "expected a value", "parentheses"),
        ("let a = sum{i in I} x", "{", "found `{`", "sum(... for i in I)"),
        ("let a = f(b = 1, 2)", "2", "follows a named one", ""),
        ("let a = f(b = 1, b = 2)", "b = 2", "given twice", ""),
        ("let a = {else: 1, else: 2}", "else: 2", "second `else`", ""),
        ("constraint c: x = 1", "=", "found `=`", "`==`"),
        ("constraint x + y <= 1", "+", "expected `:`", "constraint name:"),
        ("random d = f()", "=", "expected `~`", ""),
        ("var in", "in", "expected a name", "reserved word"),
        ("var x >= 0, >= 1", ">= 1", "a lower bound twice", ""),
        ("var x integr", "integr", "not a kind of variable", "`integer`"),
        ("let a = 1\nminimise a", "minimise", "cannot start", "`minimize`"),
        ("let a = 1\nsubject to c: a", "subject", "cannot start", "write `constraint`"),
    ],
)
def test_messages(text, marked, message, hint):
    outcome = diagnostic(text)
    assert outcome.span.text == marked
    assert message in outcome.message
    assert hint in outcome.hint


def test_each_statement_has_its_own_error():
    text = "let a = (1\nvar x\nlet b = 2 3\n  + 4 $\nsubject to c: x;\nsubject to d: x; let e = ; var y"
    assert [(item.span.line, item.span.text) for item in faults(text)] == [
        (1, "("),
        (3, "3"),
        (5, "subject"),
        (6, "subject"),
        (6, ";"),
    ]
    assert len(faults("let a = +\n" * 500)) == 20


def test_values_and_methods():
    assert diagnostic("", parse_expression).message == "expected a value, but found nothing"
    assert diagnostic("3", parse_method).message == "expected a name, but found `3`"


@pytest.mark.parametrize("value", ["(" * 100_000, "-" * 101 + "1", "[" * 150 + "]" * 150, "2^" * 150 + "2"], ids=len)
def test_deep_nesting_is_refused(value):
    assert diagnostic(f"let a = {value}").code == "too-deep"


WORDS = 'set var let chance using for in if then else not or x I 1 5% "a" ( ) [ ] { } , : = <= + * ^ .. ~ " # ; subject'


@settings(derandomize=True, deadline=None, max_examples=300, database=None)
@given(
    st.sampled_from(["", "let a = ", "var x ", "chance c: P("]),
    st.lists(st.sampled_from([*WORDS.split(), "\n"]) | st.text(max_size=2), max_size=12),
    st.sampled_from([parse, parse_expression, parse_method]),
)
def test_any_text_gives_a_tree_or_a_placed_error(opening, words, parser):
    try:
        outcome = parser(SourceText("m.ccm", opening + " ".join(words)))
        errors = [item.fault for item in getattr(outcome, "statements", ()) if isinstance(item, tree.Broken)]
    except InputError as error:
        errors = error.diagnostics
    assert all("--> m.ccm:" in str(item) for item in errors)
