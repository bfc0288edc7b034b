"""Runs the tables that Lark makes from the grammar. Lark's own loop takes several times as long on a large model."""

import os
import re
import unicodedata
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, Literal, NamedTuple

from lark import Lark

from ccdsl.frontend.syntax.builder import TreeBuilder
from ccdsl.frontend.syntax.tokens import END, STRAY, SYNONYMS, Token
from ccdsl.resources import bundled

BUILDER = TreeBuilder()

_STARTS = ["statement", "method", "expression"]


class _Reduction(NamedTuple):
    length: int
    rule: str
    build: Callable[[list[Any]], Any] | None  # None where the rule only passes its one part on


class _Tables(NamedTuple):
    actions: dict[int, dict[str, Any]]  # by state and by terminal or rule: the next state, or a reduction
    starts: dict[str, tuple[int, int]]  # the first and the last state
    leaves: dict[str, Callable[[Token], Any]]
    kinds: dict[str, str]  # the terminal of each reserved word and sign
    pattern: re.Pattern[str]


class Stuck(Exception):
    """The token cannot come next."""


class Parser:
    """Reads one statement, method or expression."""

    def __init__(self, start: str) -> None:
        self._tables = _tables()
        first, self._last = self._tables.starts[start]
        self.states = [first]
        self._values: list[Any] = []

    def feed(self, token: Token) -> Any:
        """Takes the next token. After the END token, returns the tree."""
        actions, states, values, kind = self._tables.actions, self.states, self._values, token.kind
        while (action := actions[states[-1]].get(kind)) is not None:
            if action.__class__ is int:
                leaf = self._tables.leaves.get(kind)
                values.append(leaf(token) if leaf else token)
                states.append(action)
                return None
            length, rule, build = action
            if build is None:
                states[-1] = _passed_on(states[-2], rule, kind)
            else:
                values[-length:] = [build(values[-length:])]
                del states[-length:]
                states.append(actions[states[-1]][rule])
            if kind == END and states[-1] == self._last:
                return values[-1]
        raise Stuck

    def expected(self) -> set[str]:
        """What could come next: words and signs as written, and NAME, NUMBER, STRING and END."""
        spelt = {kind: text for text, kind in self._tables.kinds.items()}
        return {spelt.get(kind, kind) for kind in [*spelt, *self._tables.leaves, END] if self._accepts(kind)}

    def _accepts(self, kind: str) -> bool:
        actions, states = self._tables.actions, self.states.copy()
        while isinstance(action := actions[states[-1]].get(kind), _Reduction):
            del states[-action.length :]
            states.append(actions[states[-1]][action.rule])
            if kind == END and states[-1] == self._last:
                return True
        return action is not None


@cache
def _passed_on(below: int, rule: str, kind: str) -> int:
    """The state after a run of rules that only pass a part on, as from an atom up to an expression."""
    actions = _tables().actions
    while isinstance(action := actions[actions[below][rule]].get(kind), _Reduction) and action.build is None:
        rule = action.rule
    return actions[below][rule]


def tokens(text: str) -> Iterator[Token]:
    """Every token of a text. A character that starts none is a STRAY token."""
    kinds = _tables().kinds
    for match in _tables().pattern.finditer(text):
        if (group := match.lastgroup) is not None:
            start, end = match.span(group)
            written = text[start:end]
            if written in SYNONYMS:
                written = SYNONYMS[written]
            elif group == "NAME" and not written.isascii():
                written = unicodedata.normalize("NFC", written)  # macOS may store an accent apart from its letter
            yield Token(kinds.get(written, group), written, start, end)


@cache
def _tables() -> _Tables:
    lark = _lark()
    configurations = {start: lark.parse_interactive("", start).parser_state.parse_conf for start in _STARTS}
    shared: Any = configurations[_STARTS[0]]
    reductions = {rule: _reduction(rule, shared.callbacks[rule]) for rule in lark.rules}
    actions = {
        state: {
            symbol: target if isinstance(target, int) else reductions[target] for symbol, (_, target) in row.items()
        }
        for state, row in shared.states.items()
    }
    kinds = {each.pattern.value: each.name for each in lark.terminals if each.pattern.type == "str"}
    patterns = {each.name: each.pattern.value for each in lark.terminals if each.pattern.type == "re"}
    ignored = "|".join(patterns.pop(name) for name in lark.lexer_conf.ignore)
    signs = sorted((text for text in [*kinds, *SYNONYMS] if not text.isalpha()), key=len, reverse=True)
    groups = {**patterns, "SIGN": "|".join(map(re.escape, signs)), STRAY: "."}
    alternatives = "|".join(f"(?P<{name}>{pattern})" for name, pattern in groups.items())
    return _Tables(
        actions,
        {start: (each.start_state, each.end_state) for start, each in configurations.items()},
        {name: getattr(BUILDER, name) for name in patterns},
        kinds,
        re.compile(rf"(?:{ignored})*+(?:{alternatives}|\Z)"),
    )


def _reduction(rule: Any, build: Callable[[list[Any]], Any]) -> _Reduction:
    alone = len(rule.expansion) == 1 and not rule.expansion[0].name.startswith("_")
    passes_on = alone and rule.options.expand1 and not rule.alias
    return _Reduction(len(rule.expansion), str(rule.origin.name), None if passes_on else build)


def _place_for_tables() -> str | Literal[False]:
    """Beside the bytecode, or in the user's cache if the package is read-only."""
    beside = Path(__file__).parent / "__pycache__"
    own = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"), "ccdsl")
    for folder in filter(Path.is_absolute, (beside, own)):
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            if os.access(folder, os.W_OK):
                return str(folder / "ccm.lalr")
    return False


def _lark() -> Lark:
    # Lark rebuilds the tables when they are stale or damaged, which takes a tenth of a second.
    return Lark(
        (bundled("grammar") / "ccm.lark").read_text(encoding="utf-8"),
        parser="lalr",
        lexer="basic",
        start=_STARTS,
        transformer=BUILDER,
        keep_all_tokens=True,
        maybe_placeholders=False,
        cache=_place_for_tables(),
    )
