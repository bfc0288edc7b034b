"""The symbol table: what each name of a model stands for, and the other state that its statements share."""

from __future__ import annotations

from collections.abc import Callable, Container, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from ccdsl.arrays import Floats, Ints
from ccdsl.diagnostics import MAX_REPORTED, Diagnostic, InputError, Span, did_you_mean
from ccdsl.frontend.data import TableFile
from ccdsl.frontend.elaborate.errors import MAX_STORED, AlreadyReported, check_size, error
from ccdsl.frontend.elaborate.graph import RECOURSE, Graph
from ccdsl.frontend.elaborate.hints import instead_of_name
from ccdsl.frontend.elaborate.labels import Labels
from ccdsl.frontend.elaborate.members import DeclaredSet
from ccdsl.frontend.elaborate.shape import Shape
from ccdsl.frontend.elaborate.unfinished import Unfinished
from ccdsl.frontend.syntax import tree
from ccdsl.model import Rows, StatisticKind

Data = NDArray[Any]  # floats are numbers; integers are the codes of labels
Value = Data | Rows
N = TypeVar("N", bound=tree.Node)

STATISTICS: dict[str, StatisticKind] = {
    "E": "mean",
    "variance": "variance",
    "stdev": "stdev",
    "quantile": "quantile",
    "VaR": "quantile",
    "CVaR": "cvar",
    "P": "probability",
}


@dataclass(frozen=True, eq=False)
class Param:
    """A param, or a `let` that is only data."""

    shape: Shape
    values: Data


@dataclass(frozen=True, eq=False)
class Variable:
    """A `var` statement. Its entries have consecutive ids from `start`."""

    shape: Shape
    start: int
    content: int  # VARIABLE, and RECOURSE if it is one


@dataclass(frozen=True, eq=False)
class Random:
    """A `random` statement. Entry `i` is `coefficient[i]` times the random variable `ids[i]`; ABSENT for a constant."""

    shape: Shape
    ids: Ints
    coefficient: Floats


@dataclass(frozen=True, eq=False)
class Let:
    """A named expression that contains variables or random variables."""

    shape: Shape
    rows: Rows
    content: Ints
    mentions_random: bool
    randoms_met: frozenset[str]
    mentions_statistic: bool = False


IndexedSymbol = Param | Variable | Random | Let | Unfinished
Symbol = DeclaredSet | IndexedSymbol


@dataclass
class Scope:
    """The names that are declared so far, and the labels, files and warnings collected on the way."""

    folder: Path
    probability_term: Callable[[tree.Call, Any], Value] | None = None  # of a call and a frame; built on the evaluator
    declarations: dict[str, Span] = field(default_factory=dict)  # of the whole file, to explain an early use
    symbols: dict[str, Symbol] = field(default_factory=dict)
    failed: set[str] = field(default_factory=set)  # names whose declaration had an error
    labels: Labels = field(default_factory=Labels)
    graph: Graph = field(default_factory=Graph)
    files: dict[tuple[str, str | None], TableFile] = field(default_factory=dict)  # by name and encoding
    stored: int = 0
    warnings: list[Diagnostic] = field(default_factory=list)
    randoms_met: set[str] = field(default_factory=set)  # the names that the current statement uses outside `E`

    def warn(self, code: str, message: str, span: Span, hint: str = "", where: str = "") -> None:
        self.note(Diagnostic(code, message, span, hint, where))

    def note(self, finding: Diagnostic) -> None:
        """Keep a diagnostic as a warning, once for each place, up to the usual limit."""
        if len(self.warnings) < MAX_REPORTED and all(
            (warning.code, warning.span) != (finding.code, finding.span) for warning in self.warnings
        ):
            self.warnings.append(replace(finding, severity="warning"))

    def tell(self, finding: Diagnostic) -> None:
        """Keep a warning about a table's rows once, without a limit, so that no row is left out silently."""
        if all(warning.message != finding.message for warning in self.warnings):
            self.warnings.append(replace(finding, severity="warning"))

    def declares(self, name: str) -> bool:
        return name in self.symbols or name in self.failed

    @contextmanager
    def hiding(self, names: Iterable[str]) -> Iterator[None]:
        """Treat some names as not declared yet, for a statement that is elaborated after its turn."""
        symbols = {name: self.symbols.pop(name) for name in names if name in self.symbols}
        failed = self.failed.intersection(names)
        self.failed -= failed
        try:
            yield
        finally:
            self.symbols.update(symbols)
            self.failed |= failed

    def lookup(self, name: tree.Name, indexes: tuple[str, ...] = ()) -> Symbol:
        if name.name in self.failed:
            raise AlreadyReported
        if name.name not in self.symbols:
            raise self.unknown(name, indexes)
        return self.symbols[name.name]

    def unknown(self, name: tree.Name, others: tuple[str, ...] = ()) -> InputError:
        """The error for a name that is not declared, with the most useful hint."""
        if name.name in self.declarations:
            line = self.declarations[name.name].line
            hint = f"its declaration, on line {line}, must be complete before the name is used"
            return error("used-before-declared", f"`{name.name}` is not declared yet", name.span, hint)
        hint = did_you_mean(name.name, [*others, *self.symbols]) or instead_of_name(name.name)
        if name.name in self.labels:
            hint = f'to use the label as a value, put it in quotes: "{name.name}"'
        hint = hint or f"declare it first, or bind it as an index: `{name.name} in ...`"
        return error("unknown-name", f"`{name.name}` is not declared", name.span, hint)

    def reserve(self, count: int, span: Span) -> None:
        """Count entries or terms against the limit on the whole model."""
        check_size(self.stored + count, "entries and terms in the whole model", span, MAX_STORED)
        self.stored += count

    def mentioned(self, root: tree.Node, skipped: Container[str] = ()) -> Iterator[Symbol]:
        """The declarations whose names occur under a node."""
        return (self.symbols[name] for name in names_in(root, skipped) if name in self.symbols)

    def mentions_random(self, root: tree.Node) -> bool:
        """Whether a node is random as written, even if every standard deviation in it is zero."""
        return any(
            isinstance(symbol, Random) or (isinstance(symbol, Let) and symbol.mentions_random) or _has_recourse(symbol)
            for symbol in self.mentioned(root, skipped=STATISTICS)
        )

    def mentions_statistic(self, root: tree.Node) -> bool:
        """Whether a node holds a statistic of something random, as written."""
        calls = (call for call in nodes_in(root, tree.Call) if call.function.name in STATISTICS)
        return any(self.mentions_random(argument) for call in calls for argument in call.arguments) or any(
            isinstance(symbol, Let) and symbol.mentions_statistic for symbol in self.mentioned(root)
        )

    def mentions_recourse(self, root: tree.Node) -> bool:
        return self.graph.has_recourse and any(map(_has_recourse, self.mentioned(root, skipped=STATISTICS)))


def _has_recourse(symbol: Symbol) -> bool:
    return isinstance(symbol, Variable | Let) and bool(np.any(symbol.content & RECOURSE))


def nodes_in(root: tree.Node, wanted: type[N]) -> Iterator[N]:
    """The nodes of one kind in an expression, outer ones first."""
    pending: list[Any] = [root]
    while pending:
        node = pending.pop()
        kind: type = type(node)
        if isinstance(node, wanted):
            yield node
        pending += node if kind is tuple else [getattr(node, part) for part in _parts(kind)]


def names_in(root: tree.Node, skipped: Container[str] = ()) -> Iterator[str]:
    """The names that an expression uses as values, outside any call of the functions that are `skipped`."""
    pending: list[Any] = [root]
    while pending:
        node = pending.pop()
        kind: type = type(node)
        if kind is tree.Name:
            yield node.name
        elif kind is tuple:
            pending += node
        elif not (kind is tree.Call and node.function.name in skipped):
            for part in _parts(kind):
                pending.append(getattr(node, part))


@cache
def _parts(kind: type) -> tuple[str, ...]:
    """The fields of a kind of node in which a name may be used as a value."""
    if kind is tree.Number or not issubclass(kind, tree.Node):
        return ()
    return tuple(part for part in kind.__match_args__ if part not in ("span", "function", "name", "operators"))
