"""Hints for syntax errors: how to write notation from AMPL, GAMS, Python and mathematics in this language."""

import re

from lark import Token

from ccdsl.diagnostics import Diagnostic, Span, did_you_mean
from ccdsl.frontend.syntax.parse_error import ParseError, rest_of_line, starts_line
from ccdsl.frontend.syntax.tokens import END, EXAMPLES, RESERVED, STATEMENT_WORDS

VARIABLE_WORDS = ("integer", "binary", "recourse")

_SUM = "(x[i] for i in I)"
_COMMENT = "a comment starts with `#`"
_STARTS = f"a statement starts with one of: {', '.join(STATEMENT_WORDS)}; {_COMMENT}"
_INDEXED = "put the indexes after the name, as in `constraint name[i in I]: ...`"
_SET_OPERATIONS = "write `union(A, B)`, `intersection(A, B)` or `difference(A, B)`"
_REDUCERS = ("sum", "prod", "min", "max", "all", "any")


def _write(keyword: str) -> str:
    return f"write `{keyword}`, as in `{EXAMPLES[keyword]}`"


_FOREIGN_STARTS = {
    word: hint
    for words, hint in {
        "subject subj st s such": "write `constraint` in place of `subject to` or `s.t.`, once for each constraint",
        "equation equations constraints con": _write("constraint"),
        "min minimise": _write("minimize"),
        "max maximise": _write("maximize"),
        "objective obj": "write `minimize name: ...` or `maximize name: ...`",
        "sets": _write("set"),
        "parameter parameters params scalar scalars table const": _write("param"),
        "variable variables vars dvar free": _write("var"),
        "positive nonnegative": "write `var x >= 0`",
        "binary integer": "the kind comes after the name, as in `var x binary`",
        "p pr prob": "a probability is demanded by `chance name: P(...) >= 0.95`",
        "for forall": _INDEXED,
        "solve model data end display print import from": "remove the line: a model has no commands",
    }.items()
    for word in words.split()
}
_SURE_STARTS = ("subject", "minimise", "maximise", "equation", "parameter", "variable")
_ATTRIBUTES = {
    "int": "write `integer`",
    **dict.fromkeys(("bin", "bool", "boolean"), "write `binary`"),
    **dict.fromkeys(("positive", "nonnegative", "nonneg"), "write `>= 0`"),
    **dict.fromkeys(
        ("free", "real", "continuous", "float"), "leave it out: a variable is free and continuous by default"
    ),
}
_CHARACTERS = {
    ";": "items are separated by commas; the rows of a matrix are lists of their own: [[1, 2], [3, 4]]",
    "%": "`%` goes directly after a number, as in `95%`; for a remainder write `mod(a, b)`, and for a comment `#`",
    "&": "write `and`",
    "\u2227": "write `and`",
    "|": "write `or`, or `abs(x)` for an absolute value; a filter is written `for i in I if ...`. "
    "There is no conditional probability",
    "!": "write `not`, or `!=` to compare",
    "\\": "remove it: a statement may run over several lines as it is",
    ".": "a name holds letters, digits and `_`; put other labels in quotes",
    "$": "write numbers without a currency; a filter is written `for i in I if ...`",
    "`": "remove the backticks, which only mark code in a document",
    "@": "write the product out: `sum(c[i] * x[i] for i in I)`",
    "?": "write `if c then a else b`",
    "\u2014": "write a plain `-`",
    "\u2026": "write a range with two points, as in `1..n`",
    "\u221e": "write `inf`",
    "\u221a": "write `sqrt(...)`",
    "\u2211": f"write `sum{_SUM}`",
    "\u2200": _INDEXED,
    **dict.fromkeys("\u222a\u2229\u2216", _SET_OPERATIONS),
    "\u2209": "write `not in`",
    **dict.fromkeys("\u20ac\u00a3", "write numbers without a currency"),
}
# Each is matched against the previous token and the rest of the line, joined by a space.
_PHRASES = {
    r"(\S+ )?(//|/\*)|/ [/*]": f"{_COMMENT}; for whole division write `floor(a / b)`",
    r"(\S+ =|= )[lL]=": "write `<=`",
    r"(\S+ =|= )[gG]=": "write `>=`",
    r"(\S+ =|= )[eE]=": "write `==`",
    r"\S+ =<|= <": "write `<=`",
    r"\S+ =>|= >": "write `>=`",
    r"[<>] =": "write `<=` and `>=` without a space",
    r"< >": "write `!=`",
    r"\S+ (:=|<-)|: =": "write `=`",
    r"\S+ \.\.\.|\.\. \.": "write a range with two points, as in `1..n`",
    r"\S+ (forall|for all|for each)\b": _INDEXED,
    r"\S+ (subject|s\.t\.)": _FOREIGN_STARTS["subject"],
    r"\S+ (mod|div)\b": "write `mod(a, b)`, or `floor(a / b)`",
    r"\S+ (union|inter|intersect|intersection|diff|difference)\b": _SET_OPERATIONS,
    r"\S+ cross\b": "write `{(i, j) for i in I, j in J}`",
    r"\S+ within\b": "leave it out, and give the members: `set Arc = {(a, b), (b, c)}`",
    r"\S+ default\b": "write `= {a: 1, else: 0}`, or `read(..., default = 0)`",
    r"\S+ (where|with)\b": "a filter is written `for i in I if ...`, and a method follows `using`",
    r"\S+ (AND|OR|NOT|IN|FOR|IF|THEN|ELSE|And|Or|In|For)\b": "reserved words are written in small letters",
    r"(?i)\w+ \.(csv|tsv|txt|xlsx)\b": "put the name of a file in quotes",
    r"\d+ (to\b|:)": "write a range with two points, as in `1..n`",
    r"\d+ _\d": "write the number without `_`",
}


def starts_foreign_statement(span: Span) -> bool:
    """Whether a word surely opens a statement of another language, and does not continue one of this."""
    return span.text.lower() in _SURE_STARTS or span.source.text.startswith("s.t.", span.start)


def foreign_statement(error: ParseError) -> Diagnostic | None:
    """The error, if the parser stopped at a line that was meant to start a statement."""
    word = error.unexpected
    after_kind = (
        error.keyword == "var" and len(error.before) > 2 and END in error.expected and "+" not in error.expected
    )
    if after_kind and error.before[-1].type == "NAME" and error.previous not in VARIABLE_WORDS:
        return not_an_attribute(error.span(error.before[-1]))
    if not error.in_file or word is None or not (word.type == "NAME" or word.value == "for"):
        return None
    if error.before and not (END in error.expected and starts_line(error.span(word))):
        return None
    return _cannot_start(error.span(word))


def not_an_attribute(span: Span) -> Diagnostic:
    """The error for a word in a `var` statement that is no kind of variable."""
    hint = _ATTRIBUTES.get(span.text.lower()) or did_you_mean(span.text, VARIABLE_WORDS)
    if starts_line(span) and not (hint and rest_of_line(span).strip() == span.text):
        return _cannot_start(span)
    hint = hint or "`var` declares one name, then any of `>= low`, `<= high`, `integer`, `binary` and `recourse`"
    return Diagnostic("syntax", f"`{span.text}` is not a kind of variable", span, hint)


def _cannot_start(span: Span) -> Diagnostic:
    return Diagnostic("syntax", f"a statement cannot start with `{span.text[:40]}`", span, _how_to_start(span))


def _how_to_start(span: Span) -> str:
    word, line = span.text, rest_of_line(span)
    if re.match(r"\w+(\[.*\])? *~", line):
        return f"put `random` before it: `random {word} ~ ...`"
    if re.match(r"\w+(\[.*\])? *=[^=]", line):
        return f"put `param` before data, `set` before a set or `let` before an expression: `param {word} = ...`"
    if re.match(r"\w+\.(lo|up|fx)\b", line):
        return f"bounds go in the declaration: `var {word} >= 0, <= 10`"
    if word.lower() in STATEMENT_WORDS:
        return f"write `{word.lower()}` in small letters"
    if hint := _FOREIGN_STARTS.get(word.lower()) or did_you_mean(word, STATEMENT_WORDS):
        return hint
    if re.search(r"[<>=]=|[\u2264\u2265]", line):
        keyword = "chance" if "P(" in line else "constraint"
        return f"put `{keyword}{'' if re.match(r'[^<>=]*:', line) else ' name:'}` before it"
    return _STARTS


def instead_of_character(error: ParseError, token: Token) -> str:
    if error.keyword == "set" and token.value in "|&\\" and not error.open_brackets:
        return _SET_OPERATIONS
    return _phrase(error, token) or _CHARACTERS.get(token.value, "")


def completion(error: ParseError) -> str:
    """The fix for a statement that ends too soon."""
    if "else" in error.expected:
        return "an `if` needs both branches: `if c then a else b`"
    if "=" in error.expected and error.keyword in ("set", "param"):
        return f'give its value here, as in `{EXAMPLES[error.keyword]}`, or with `= read("file.csv", ...)`'
    return ""


def fix(error: ParseError, token: Token) -> str:
    if not error.before:
        return _STARTS if error.in_file else ""
    return _phrase(error, token) or _in_heading(error, token) or _with_word(error, token) or _with_sign(error, token)


def _phrase(error: ParseError, token: Token) -> str:
    nearby = f"{error.previous} {error.ahead(token)}".lstrip()
    return next((hint for pattern, hint in _PHRASES.items() if re.match(pattern, nearby)), "")


def _in_heading(error: ParseError, token: Token) -> str:
    """Between a statement's keyword and its value."""
    keyword, text, at = error.keyword, token.value, len(error.before)
    if keyword not in STATEMENT_WORDS or error.open_brackets:
        return ""
    name = error.before[1].value if at > 1 else "name"
    if at == 1 and text in RESERVED and keyword not in ("minimize", "maximize"):
        return f"`{text}` is a reserved word: choose another name"
    if keyword in ("constraint", "chance") and (at == 1 or ":" in error.expected):
        if text == "..":
            return f"write `:` in place of `..`: `{keyword} {name}: ...`"
        if text not in ("{", "(", "for") or ":" not in error.ahead(token):
            return f"give it a name and a colon: `{EXAMPLES[keyword]}`"
    if at == 2 and text in ("{", "(", "/") and keyword not in ("minimize", "maximize", "option"):
        if keyword == "set" and " in " not in error.ahead(token):
            return f"write `set {name} = {{a, b, c}}`"
        inner = re.match(r"[{(]([^{}()]{1,60})[})]", error.ahead(token))
        return f"indexes go in square brackets: `{name}[{inner[1].replace(':', ' if') if inner else 'i in I'}]`"
    if keyword == "random" and "~" in error.expected and text in ("=", ":"):
        return f"write `~` in place of `{text}`"
    if keyword in ("param", "let") and text == "~":
        return f"a random variable is declared with `random`: `random {name} ~ ...`"
    if keyword == "param" and "=" in error.expected and text in (">=", "<=", ">", "<"):
        return "a param has a value and no bounds; a decision is declared with `var`"
    if keyword in ("minimize", "maximize") and (text == ":" or (text == "=" and at == 2)):
        return f"write `{keyword} {name if at == 2 else 'name'}: ...`, or leave out the name and the colon"
    if keyword == "var":
        return _in_variable(error, token, name)
    return ""


def _in_variable(error: ParseError, token: Token, name: str) -> str:
    if len(error.before) == 1 and token.type == "NUMBER":
        return "the name comes first, then the bounds: `var x >= 0, <= 10`"
    if token.value in (">", "<"):
        return f"a bound is not strict: write `{token.value}=`"
    if token.value in ("=", "=="):
        return f"name an expression with `let {name} = ...`, and data with `param {name} = ...`"
    if token.value in ("in", ":"):
        return f"write `var {name} >= low, <= high`, and add `integer` or `binary` if it is one"
    return ""


def _with_word(error: ParseError, token: Token) -> str:
    text, expected = token.value, error.expected
    call = _enclosing_call(error)
    if text == "if":
        if "NUMBER" in expected:
            return "as an operand, an `if` needs parentheses: `(if c then a else b)`"
        return "write `if c then a else b`; a filter follows the indexes, as in `[i in I if c]`"
    if text == "for":
        if not error.open_brackets:
            return _INDEXED if error.keyword in ("constraint", "chance") else f"a sum is written `sum{_SUM}`"
        if any(earlier.value == "for" for earlier in error.before[error.open_brackets[-1] :]):
            return "write one `for`, with commas: `for i in I, j in J`"
        return f"write `sum{_SUM}`, or `all(... for i in I)` for comparisons"
    if text in RESERVED and "NAME" in expected and (text in STATEMENT_WORDS or error.previous in ("{", ",")):
        return f"`{text}` is a reserved word: choose another name, or put a label in quotes"
    if text == "using":
        return "`using` follows a chance constraint; for the whole model write `option method = ...`"
    if "then" in expected and text != "=":
        return "write `if c then a else b`"
    if "in" in expected and "+" not in expected:
        if text == "," and error.before[-1].type == "NAME":
            return "write `for i in I, j in J`, or for a set of pairs `for (i, j) in Arc`"
        if text == "=" and len(error.before) > 1 and error.before[-2] == ",":
            return "write `for i in I, j in J`; before a named argument, put the generator in square brackets"
        return "write `for i in I, j in J`, or `for i in 1..n`"
    if error.previous in _REDUCERS and token.type == "NAME" and not call:
        return f"write `{error.previous}{_SUM}`"
    return ""


def _with_sign(error: ParseError, token: Token) -> str:
    text, previous = token.value, error.before[-1]
    opened = error.before[error.open_brackets[-1]].value if error.open_brackets else ""
    if text == "=":
        if opened == "{" and ":" in error.expected:
            return "write `label: value`"
        if error.keyword == "chance" and not opened:
            return "a probability is bounded with `>=` or `<=`"
        return "write `==` to compare" if "==" in error.expected else ""
    if text == "==" and "=" in error.expected:
        return "write `=` to give a value"
    if text == "{" and previous.type == "NAME":
        return _braces_after_name(error, token)
    if text == "[" and previous.value == "]" and opened != "[":
        return "put all the indexes in one pair of brackets: `x[i, j]`"
    if text == ":" and opened:
        if "=" in error.expected:
            return f"write `{previous.value} = ...`"
        return "write a range as `1..n`, and a filter as `i in I if ...`"
    if text == "," and (not opened or (opened == "(" and not _enclosing_call(error))):
        if re.match(r",\d", error.ahead(token)) and previous.type == "NUMBER" and error.keyword != "set":
            return "write numbers with a decimal point and no thousands separators: 0.95, 1500"
        if error.keyword in ("constraint", "chance"):
            return "join comparisons with `and`, or give each a statement of its own"
        return "labels go in braces, {a, b}, and values in square brackets, [1, 2]; a statement declares one name"
    if previous.value.endswith("%") and token.type in ("NAME", "NUMBER"):
        return _CHARACTERS["%"]
    ends_value = previous.type in ("NAME", "NUMBER", "STRING") or previous.value in (")", "]")
    starts_value = token.type in ("NAME", "NUMBER", "STRING") or text in ("(", "[")
    if not (ends_value and starts_value) or (not error.expected.isdisjoint(("=", "~")) and not opened):
        return ""
    if opened == "{" and error.keyword == "set":
        return 'separate labels with commas, and put one that holds a space or starts with a digit in quotes: "a b"'
    if opened in ("[", "{"):
        return "a comma, or an operator such as `*`, is missing before it"
    if previous.type == "NUMBER" and token.type == "NAME":
        return f"a product needs `*`: `{previous.value} * {text}`"
    return f"an operator such as `*`{', or a comma,' if opened else ''} is missing before it"


def _braces_after_name(error: ParseError, token: Token) -> str:
    name = error.previous.removesuffix("_")
    if name in ("P", "Pr", "E"):
        return f"write `{name[0]}(...)` with parentheses"
    if name not in _REDUCERS:
        return "a subscript goes in square brackets: `x[i]`"
    domain = re.match(r"\{([^{}]{1,60})\}", error.ahead(token))
    return f"write `{name}(... for {domain[1].strip().replace(':', ' if') if domain else 'i in I'})`"


def _enclosing_call(error: ParseError) -> str:
    """The function whose arguments are being read."""
    if not error.open_brackets or (at := error.open_brackets[-1]) == 0:
        return ""
    name, bracket = error.before[at - 1 : at + 1]
    return name.value if name.type == "NAME" and bracket.value == "(" else ""
