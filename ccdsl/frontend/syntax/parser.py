"""Parses text to a syntax tree, a statement at a time, so that every faulty statement is reported."""

import gc
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from lark import Token, UnexpectedToken

from ccdsl.diagnostics import MAX_REPORTED, Diagnostic, InputError, SourceText, Span
from ccdsl.frontend.syntax import tree
from ccdsl.frontend.syntax.errors import explain
from ccdsl.frontend.syntax.grammar import BUILDER, expected_by, new_parser, tokens
from ccdsl.frontend.syntax.hints import starts_foreign_statement
from ccdsl.frontend.syntax.parse_error import CLOSERS, ParseError, starts_line
from ccdsl.frontend.syntax.tokens import END, STATEMENT_WORDS, span_of

MAX_DEPTH = 100  # later passes recurse over the tree

_MAX_OPEN_BRACKETS = 10 * MAX_DEPTH  # parentheses add no level to the tree, but endless nesting is stopped early
_NESTING = {**dict.fromkeys(CLOSERS, 1), **dict.fromkeys(CLOSERS.values(), -1)}
_MAX_SKIPPED = 100_000  # tokens after a mistake, in search of the next statement
_OPENERS = frozenset(STATEMENT_WORDS)


@contextmanager
def collector_paused() -> Iterator[None]:
    """Pause the garbage collector. A tree has no cycles, and searching a large one for them nearly doubles the time."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            if not gc.get_freeze_count():
                # This makes the new objects old, so that the next collection does not search them either.
                gc.freeze()
                gc.unfreeze()
            gc.enable()


@collector_paused()
def parse(source: SourceText) -> tree.ModelFile:
    """A statement that cannot be read becomes a `Broken` one, which holds its error."""
    stream = tokens(source.text)
    statements: list[tree.Statement] = []
    mentions: Counter[str] = Counter()
    first, faults = next(stream, None), 0
    while first is not None and faults < MAX_REPORTED:
        read: list[Token] = []
        try:
            statement, first = _read(source, "statement", first, stream, read)
        except InputError as failure:
            first, faults = _skip(source, read, stream), faults + 1
            names = frozenset(token.value for token in read if token.type == "NAME")
            span = Span(source, span_of(source, read[0]).start, span_of(source, read[-1]).end)
            statement = tree.Broken(span, failure.diagnostics[0], names)
        statements.append(statement)
        mentions.update(token.value for token in read if token.type == "NAME")
    return tree.ModelFile(source, tuple(statements), mentions)


def parse_method(source: SourceText) -> tree.Call:
    """What may follow `using`. A bare name is a call without arguments."""
    stream = tokens(source.text)
    return _read(source, "method", next(stream, None), stream, [])[0]


@collector_paused()
def parse_expression(source: SourceText) -> tree.Expression:
    stream = tokens(source.text)
    return _read(source, "expression", next(stream, None), stream, [])[0]


def _read(
    source: SourceText, start: str, token: Token | None, stream: Iterator[Token], read: list[Token]
) -> tuple[Any, Token | None]:
    """One tree, and the token after it. `read` gathers all that are taken, up to any at which an error shows."""
    BUILDER.source = source
    parser, in_file, open_brackets = new_parser(start), start == "statement", 0
    try:
        while token is not None:
            read.append(token)
            if in_file and len(read) > 1 and (token.value in _OPENERS or token.value == ";"):
                break
            parser.feed_token(token)
            if (open_brackets := open_brackets + _NESTING.get(token.value, 0)) > _MAX_OPEN_BRACKETS:
                raise _too_deep(span_of(source, token))
            token = next(stream, None)
        node = parser.feed_token(Token(END, ""))
    except UnexpectedToken:
        before = read if token is None else read[:-1]
        raise InputError(explain(ParseError(source, before, token, _expected(start, before), in_file))) from None
    _check_depth(node)
    while token is not None and token.value == ";":
        token = next(stream, None)
    return node, token


def _expected(start: str, before: list[Token]) -> set[str]:
    """A parser that has failed may have ended rules that could have gone on, so a new one is asked."""
    parser = new_parser(start)
    for token in before:
        parser.feed_token(token)
    return expected_by(parser)


def _skip(source: SourceText, read: list[Token], stream: Iterator[Token]) -> Token | None:
    """The first token of the next statement after a mistake. Those on the way are added to `read`."""
    for skipped in range(_MAX_SKIPPED):
        last = span_of(source, read[-1])
        # A `subject to` at which the error showed has had its message.
        opens = last.text in _OPENERS or (skipped > 0 and starts_foreign_statement(last))
        if len(read) > 1 and opens and (read[-2].value == ";" or starts_line(last)):
            return read.pop()
        if (token := next(stream, None)) is None:
            break
        read.append(token)
    return None


def _check_depth(root: tree.Node) -> None:
    pending = [(root, 0)]
    while pending:
        node, depth = pending.pop()
        if depth > MAX_DEPTH:
            raise _too_deep(node.span)
        for field in node.__match_args__:
            value = getattr(node, field)
            for child in value if isinstance(value, tuple) else (value,):
                # Levels take room to write, so a short node cannot reach the limit.
                if isinstance(child, tree.Node) and depth + 1 + child.span.end - child.span.start > MAX_DEPTH:
                    pending.append((child, depth + 1))


def _too_deep(span: Span) -> InputError:
    message = f"this expression is nested too deeply: the limit is {MAX_DEPTH} levels"
    return InputError(Diagnostic("too-deep", message, span, "name its inner parts with `let` or `param`"))
