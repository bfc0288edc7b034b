"""The Lark parser for `grammar/ccm.lark`, and the tokens that it is fed."""

import os
import unicodedata
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Literal

from lark import Lark, Token
from lark.parsers.lalr_interactive_parser import InteractiveParser

from ccdsl.frontend.syntax.builder import TreeBuilder
from ccdsl.frontend.syntax.tokens import SYNONYMS
from ccdsl.resources import bundled

BUILDER = TreeBuilder()


def new_parser(start: str) -> InteractiveParser:
    """A parser for one statement, method or expression, to be fed a token at a time."""
    return _lark().parse_interactive("", start)


def expected_by(parser: InteractiveParser) -> set[str]:
    """What could come next: words and signs as written, and NAME, NUMBER, STRING and END."""
    spelling = {terminal: text for text, terminal in _terminals_by_text().items()}
    terminals: set[str] = parser.accepts()  # type: ignore[no-untyped-call]
    return {spelling.get(terminal, terminal) for terminal in terminals}


def tokens(text: str) -> Iterator[Token]:
    """Every token of a text, in its usual spelling. A character that starts no token is a STRAY token."""
    for token in _lark().lex(text):
        if usual := SYNONYMS.get(token):
            yield token.update(_terminals_by_text()[usual], usual)
        elif token.type == "NAME" and not token.isascii():
            yield token.update(value=unicodedata.normalize("NFC", token))  # macOS may store an accent separately
        else:
            yield token


@cache
def _terminals_by_text() -> dict[str, str]:
    return {terminal.pattern.value: terminal.name for terminal in _lark().terminals if terminal.pattern.type == "str"}


def _cache_file() -> str | Literal[False]:
    """Beside the bytecode, or in the user's cache if the package is read-only.

    The file is a pickle, so Lark's default, the temporary folder that all users share, would not be safe.
    """
    beside_bytecode = Path(__file__).parent / "__pycache__"
    user_cache = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"), "ccdsl")
    for folder in filter(Path.is_absolute, (beside_bytecode, user_cache)):
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            if os.access(folder, os.W_OK):
                return str(folder / "ccm.lalr")
    return False


@cache
def _lark() -> Lark:
    # Lark rebuilds the cached tables when they are stale or damaged, which takes a tenth of a second.
    return Lark(
        (bundled("grammar") / "ccm.lark").read_text(encoding="utf-8"),
        parser="lalr",
        lexer="basic",
        start=["statement", "method", "expression", "stray"],
        transformer=BUILDER,
        keep_all_tokens=True,
        maybe_placeholders=False,
        cache=_cache_file(),
    )
