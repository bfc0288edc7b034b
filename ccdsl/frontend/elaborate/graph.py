"""Numbers the variables and random variables, and builds the expression graph with equal nodes shared."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from ccdsl.arrays import Ints
from ccdsl.diagnostics import Span
from ccdsl.model import (
    DERIVED,
    Affine,
    Apply,
    ChanceConstraint,
    Derived,
    Expr,
    Power,
    Randomness,
    Rows,
    Source,
    StatisticKind,
    Sum,
)
from ccdsl.model.expressions import children, variables_in
from ccdsl.model.operators import OPERATORS
from ccdsl.model.operators.statistic import StatisticOperator

# What an expression holds, as bits.
RANDOM, VARIABLE, RECOURSE, DISCRETE, NONLINEAR = 1, 2, 4, 8, 16
DEFERRED = 32  # a statistic of recourse variables, which may become simpler once they are substituted away
PLACEHOLDER = 64  # an entry of the recurrence that is being worked out
STATISTIC = 128


class NotLinear(Exception):
    """A recurrence uses its entries in a way that needs their values."""


@dataclass(frozen=True, eq=False)
class StatisticCall:
    """What a node that is a statistic means, and where it was first written."""

    kind: StatisticKind
    span: Span
    where: str
    level: float = 0.0
    risk: float = 1.0
    event: ChanceConstraint | None = None  # of a probability; the node's arguments stand for its rows


class _GrowingArray:
    """An integer for each id, appended in amortised constant time. ABSENT reads as 0."""

    def __init__(self, kind: type = np.int8) -> None:
        self.count = 0
        self._values: Ints = np.zeros(16, kind)

    def __getitem__(self, ids: Ints) -> Ints:
        return self._values[ids]

    def extend(self, count: int, value: int) -> int:
        """Gives `count` new ids the value, and returns the first."""
        start, self.count = self.count, self.count + count
        if self.count >= len(self._values):
            self._values = np.concatenate([self._values, np.zeros(self.count, self._values.dtype)])
        self._values[start : self.count] = value
        return start


class Graph:
    """Makes every node, so that equal functions of random variables alone are the same derived random variable."""

    def __init__(self) -> None:
        self.variables = _GrowingArray()  # the content of each
        self.randoms = _GrowingArray()
        self.source_of = _GrowingArray(np.int32)
        self.has_recourse = False
        self.keeps_means = False  # a mean that holds a decision stays a statistic, even if it could be worked out
        self.sources: list[Source] = []
        self.derived: dict[int, Derived] = {}
        self.contents: dict[Expr, int] = {}
        self.statistics: dict[Expr, StatisticCall] = {}
        self._nodes: dict[Hashable, Expr] = {}
        self._numbers: dict[Expr, int] = {}

    def randomness(self) -> Randomness:
        return Randomness(self.randoms.count, tuple(self.sources), self.derived)

    def add_source(self, source: Source, discrete: bool) -> None:
        """Adds a source, whose ids must be the next free ones."""
        self.randoms.extend(len(source.ids), RANDOM | DISCRETE * discrete)
        self.source_of.extend(len(source.ids), len(self.sources))
        self.sources.append(source)

    @contextmanager
    def placeholders(self, count: int) -> Iterator[int]:
        """Lends ids for variables that no node may hold, and gives the first."""
        first = self.variables.extend(count, VARIABLE | PLACEHOLDER)
        try:
            yield first
        finally:
            self.variables.count = first

    def derive(self, node: Expr, span: Span) -> int:
        """The id of the derived random variable that equals the node."""
        if node not in self._numbers:
            self._numbers[node] = self.randoms.extend(1, self.contents[node])
            self.source_of.extend(1, DERIVED)
            self.derived[self._numbers[node]] = Derived(node, span)
        return self._numbers[node]

    def content(self, rows: Rows) -> Ints:
        """What each row holds, as the bits RANDOM, VARIABLE and so on."""
        content = np.zeros(len(rows), np.int32)
        if len(rows.row):
            starts = np.searchsorted(rows.row, np.arange(len(rows) + 1))
            starts = starts[:-1][starts[:-1] < starts[1:]]
            terms = self.randoms[rows.random] | self.variables[rows.variable]
            content[rows.row[starts]] = np.bitwise_or.reduceat(terms, starts)
        for row, node in rows.nonlinear.items():
            content[row] |= self.contents[node] | NONLINEAR
        return content

    def nodes(self, rows: Rows) -> list[Expr]:
        """Each row as one node."""
        ends = np.searchsorted(rows.row, np.arange(len(rows) + 1)).tolist()
        nodes = []
        for row in range(len(rows)):
            terms = slice(ends[row], ends[row + 1])
            parts = [rows.nonlinear[row]] if row in rows.nonlinear else []
            if ends[row] < ends[row + 1] or not parts:
                parts.insert(0, self._leaf(rows, terms))
            nodes.append(parts[0] if len(parts) == 1 else self._sum(dict.fromkeys(parts, 1.0)))
        return nodes

    def weighted_sum(self, parts: Iterable[tuple[Expr, float]]) -> Expr | None:
        """The sum as one node, or None when everything cancels."""
        weights: dict[Expr, float] = {}
        for node, weight in parts:
            if type(node) is Sum and len(node.arguments) == 1:
                weight *= node.weights[0]
                node = node.arguments[0]
            weights[node] = weights.get(node, 0.0) + weight
        weights = {node: weight for node, weight in weights.items() if weight}
        if list(weights.values()) == [1.0]:
            return next(iter(weights))
        return self._sum(weights) if weights else None

    def power(self, base: Expr, exponent: float) -> Expr:
        return self._shared((base, exponent), Power(base, exponent))

    def apply(self, function: str, *arguments: Expr) -> Expr:
        key = frozenset(arguments) if OPERATORS[function].commutative else arguments
        return self._shared((function, key), Apply(function, arguments))

    def statistic(self, call: StatisticCall, arguments: Sequence[Expr]) -> Expr:
        """It is a function of the decisions alone, whatever its arguments hold."""
        marks = "" if call.event is None else (call.event.strict + 2 * call.event.equality).tolist()
        node = self.apply(StatisticOperator(f"{call.kind} {float(call.risk)} {marks}").name, *arguments)
        is_deferred = any(self.contents[argument] & (RECOURSE | DEFERRED) for argument in arguments)
        self.contents[node] = VARIABLE | STATISTIC | DEFERRED * is_deferred
        self.statistics.setdefault(node, call)
        return node

    def averaged_variables(self) -> Ints:
        """The variables that stand in some statistic with a recourse variable."""
        return variables_in(node for node in self.statistics if self.contents[node] & DEFERRED)

    def _sum(self, weights: dict[Expr, float]) -> Expr:
        return self._shared(frozenset(weights.items()), Sum(tuple(weights), tuple(weights.values())))

    def _leaf(self, rows: Rows, terms: slice) -> Expr:
        random, variable, coefficient = rows.random[terms], rows.variable[terms], rows.coefficient[terms]
        key = random.tobytes() + variable.tobytes() + coefficient.tobytes()
        if key not in self._nodes:
            if (content := int(np.bitwise_or.reduce(self.randoms[random] | self.variables[variable]))) & PLACEHOLDER:
                raise NotLinear
            leaf = self._nodes[key] = Affine(random, variable, coefficient)
            self.contents[leaf] = content
        return self._nodes[key]

    def _shared(self, key: Hashable, node: Expr) -> Expr:
        if key not in self._nodes:
            self._nodes[key], self.contents[node] = node, 0
            for child in children(node):
                self.contents[node] |= self.contents[child]
        return self._nodes[key]
