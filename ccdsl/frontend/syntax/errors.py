"""Syntax errors in the words of the language."""

import unicodedata

from ccdsl.diagnostics import Diagnostic, Span
from ccdsl.frontend.syntax import hints
from ccdsl.frontend.syntax.parse_error import CLOSERS, ParseError, starts_line
from ccdsl.frontend.syntax.tokens import END, EXAMPLES, STATEMENT_WORDS, STRAY, Token

_PUNCTUATION = ("=", "~", ":", "in", "then", "else", ",", ")", "]", "}")
_QUOTES = "\"'\u201c\u201d\u201e\u2018\u2019"


def explain(stop: ParseError) -> Diagnostic:
    found = stop.found
    if foreign := hints.foreign_statement(stop):
        return foreign
    if found is None or _ends_statement(stop, found):
        return _cut_short(stop)
    if found.kind == STRAY:
        return _stray(stop, found)
    span, opened = stop.span(found), stop.before[stop.open_brackets[-1]] if stop.open_brackets else None
    if found.text in CLOSERS.values():
        if opened is None:
            return Diagnostic("unmatched-bracket", f"this `{found.text}` closes nothing", span, "remove it, or open it")
        if CLOSERS[opened.text] != found.text:
            message = f"expected `{CLOSERS[opened.text]}`, but found `{found.text}`"
            return Diagnostic("unmatched-bracket", message, span, related=((stop.span(opened), "opened here"),))
    message = f"expected {_describe(stop)}, but found `{span.text[:40]}`"
    return Diagnostic("syntax", message, span, hints.fix(stop, found) or _example(stop))


def _ends_statement(stop: ParseError, found: Token) -> bool:
    if found.text == ";":
        return bool(stop.before) and not stop.ahead(found)[1:].partition("#")[0].strip()
    return found.text in STATEMENT_WORDS and bool(stop.before) and starts_line(stop.span(found))


def _stray(stop: ParseError, found: Token) -> Diagnostic:
    character, span = found.text, stop.span(found)
    if character in _QUOTES:
        return Diagnostic("syntax", "this quote is never closed", span, "end the text with a quote on this line")
    shown = f"`{character}`"
    if not character.isprintable():
        shown = f"U+{ord(character):04X} ({unicodedata.name(character, 'invisible').lower()})"
    return Diagnostic("syntax", f"unexpected character {shown}", span, hints.instead_of_character(stop, found))


def _cut_short(stop: ParseError) -> Diagnostic:
    if stop.open_brackets:
        opened, found = stop.before[stop.open_brackets[-1]], stop.found
        place = "the end" if found is None else f"`{found.text}` on line {stop.span(found).line}"
        hint = f"add `{CLOSERS[opened.text]}` before {place}"
        return Diagnostic("unclosed-bracket", f"this `{opened.text}` is never closed", stop.span(opened), hint)
    if not stop.before:
        return Diagnostic("syntax", f"expected {_describe(stop)}, but found nothing", Span(stop.source, 0, 0))
    message = f"expected {_describe(stop)} after `{stop.previous[:40]}`"
    return Diagnostic("syntax", message, stop.span(stop.before[-1]), hints.completion(stop) or _example(stop))


def _describe(stop: ParseError) -> str:
    expected = stop.expected
    if "NUMBER" in expected:
        return "a value"
    if "set" in expected:
        return "a statement"
    if END in expected:
        return "the end of the statement" if stop.in_file else "nothing more"
    if "NAME" in expected:
        return "a name"
    # After a value, these are possible but seldom meant.
    unlikely = ("in", "=", ":") if "+" in expected else ()
    marks = [f"`{mark}`" for mark in _PUNCTUATION if mark in expected and mark not in unlikely]
    return " or ".join(marks) or "nothing more"


def _example(stop: ParseError) -> str:
    return f"the statement looks like `{EXAMPLES[stop.keyword]}`" if stop.keyword in EXAMPLES else ""
