"""The place where the parser could not go on."""

from dataclasses import dataclass
from functools import cached_property

from ccdsl.diagnostics import SourceText, Span
from ccdsl.frontend.syntax.tokens import Token

CLOSERS = {"(": ")", "[": "]", "{": "}"}

_NEARBY = 200  # characters


@dataclass(frozen=True)
class ParseError:
    source: SourceText
    before: list[Token]  # the statement so far
    found: Token | None  # None at the end of the text
    expected: set[str]
    in_file: bool  # and not in a value on the command line

    @property
    def keyword(self) -> str:
        return self.before[0].text if self.before else ""

    @property
    def previous(self) -> str:
        return self.before[-1].text if self.before else ""

    @cached_property
    def open_brackets(self) -> list[int]:
        """Their positions in `before`, the innermost last."""
        opened = []
        for position, token in enumerate(self.before):
            if token.text in CLOSERS:
                opened.append(position)
            elif token.text in CLOSERS.values():
                opened.pop()
        return opened

    def span(self, token: Token) -> Span:
        return Span(self.source, token.start, token.end)

    def ahead(self, token: Token) -> str:
        return rest_of_line(self.span(token))


def rest_of_line(span: Span) -> str:
    """The text from the start of a span."""
    return span.source.text[span.start : span.start + _NEARBY].partition("\n")[0]


def starts_line(span: Span) -> bool:
    return not span.source.text[max(0, span.start - _NEARBY) : span.start].rpartition("\n")[2].strip()
