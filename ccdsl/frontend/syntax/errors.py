"""Turns a parse error into a diagnostic that speaks of the language, and not of its grammar."""

import unicodedata

from lark import Token

from ccdsl.diagnostics import Diagnostic, Span
from ccdsl.frontend.syntax import hints
from ccdsl.frontend.syntax.parse_error import CLOSERS, ParseError, starts_line
from ccdsl.frontend.syntax.tokens import END, EXAMPLES, STATEMENT_WORDS, STRAY

_PUNCTUATION = ("=", "~", ":", "in", "then", "else", ",", ")", "]", "}")
_QUOTES = "\"'\u201c\u201d\u201e\u2018\u2019"


def explain(error: ParseError) -> Diagnostic:
    token = error.unexpected
    if foreign := hints.foreign_statement(error):
        return foreign
    if token is None or _ends_statement(error, token):
        return _cut_short(error)
    if token.type == STRAY:
        return _stray(error, token)
    span, opened = error.span(token), error.before[error.open_brackets[-1]] if error.open_brackets else None
    if token.value in CLOSERS.values():
        if opened is None:
            return Diagnostic(
                "unmatched-bracket", f"this `{token.value}` closes nothing", span, "remove it, or open it"
            )
        if CLOSERS[opened.value] != token.value:
            message = f"expected `{CLOSERS[opened.value]}`, but found `{token.value}`"
            return Diagnostic("unmatched-bracket", message, span, related=((error.span(opened), "opened here"),))
    message = f"expected {_describe(error)}, but found `{span.text[:40]}`"
    return Diagnostic("syntax", message, span, hints.fix(error, token) or _example(error))


def _ends_statement(error: ParseError, token: Token) -> bool:
    if token.value == ";":
        return bool(error.before) and not error.ahead(token)[1:].partition("#")[0].strip()
    return token.value in STATEMENT_WORDS and bool(error.before) and starts_line(error.span(token))


def _stray(error: ParseError, token: Token) -> Diagnostic:
    character, span = token.value, error.span(token)
    if character in _QUOTES:
        return Diagnostic("syntax", "this quote is never closed", span, "end the text with a quote on this line")
    shown = f"`{character}`"
    if not character.isprintable():
        shown = f"U+{ord(character):04X} ({unicodedata.name(character, 'invisible').lower()})"
    return Diagnostic("syntax", f"unexpected character {shown}", span, hints.instead_of_character(error, token))


def _cut_short(error: ParseError) -> Diagnostic:
    if error.open_brackets:
        opened, token = error.before[error.open_brackets[-1]], error.unexpected
        place = "the end" if token is None else f"`{token.value}` on line {error.span(token).line}"
        hint = f"add `{CLOSERS[opened.value]}` before {place}"
        return Diagnostic("unclosed-bracket", f"this `{opened.value}` is never closed", error.span(opened), hint)
    if not error.before:
        return Diagnostic("syntax", f"expected {_describe(error)}, but found nothing", Span(error.source, 0, 0))
    message = f"expected {_describe(error)} after `{error.previous[:40]}`"
    return Diagnostic("syntax", message, error.span(error.before[-1]), hints.completion(error) or _example(error))


def _describe(error: ParseError) -> str:
    expected = error.expected
    if "NUMBER" in expected:
        return "a value"
    if "set" in expected:
        return "a statement"
    if END in expected:
        return "the end of the statement" if error.in_file else "nothing more"
    if "NAME" in expected:
        return "a name"
    # After a value, these are possible but seldom meant.
    unlikely = ("in", "=", ":") if "+" in expected else ()
    marks = [f"`{mark}`" for mark in _PUNCTUATION if mark in expected and mark not in unlikely]
    return " or ".join(marks) or "nothing more"


def _example(error: ParseError) -> str:
    return f"the statement looks like `{EXAMPLES[error.keyword]}`" if error.keyword in EXAMPLES else ""
