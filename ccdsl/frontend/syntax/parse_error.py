"""The place where the parser could not go on."""

from dataclasses import dataclass
from functools import cached_property

from lark import Token

from ccdsl.diagnostics import SourceText, Span
from ccdsl.frontend.syntax.tokens import span_of

CLOSERS = {"(": ")", "[": "]", "{": "}"}

_NEARBY = 200  # characters


@dataclass(frozen=True)
class ParseError:
    """A token that the grammar does not allow, with the context that a message and a hint are made from."""

    source: SourceText
    before: list[Token]  # the statement so far
    unexpected: Token | None  # None at the end of the text
    expected: set[str]
    in_file: bool  # and not in a value on the command line

    @property
    def keyword(self) -> str:
        return self.before[0].value if self.before else ""

    @property
    def previous(self) -> str:
        return self.before[-1].value if self.before else ""

    @cached_property
    def open_brackets(self) -> list[int]:
        """Their positions in `before`, the innermost last."""
        opened = []
        for position, token in enumerate(self.before):
            if token.value in CLOSERS:
                opened.append(position)
            elif token.value in CLOSERS.values():
                opened.pop()
        return opened

    def span(self, token: Token) -> Span:
        return span_of(self.source, token)

    def ahead(self, token: Token) -> str:
        return rest_of_line(self.span(token))


def rest_of_line(span: Span) -> str:
    """The text from the start of a span."""
    return span.source.text[span.start : span.start + _NEARBY].partition("\n")[0]


def starts_line(span: Span) -> bool:
    return not span.source.text[max(0, span.start - _NEARBY) : span.start].rpartition("\n")[2].strip()
