"""The model as written, with its names resolved and its data filled in. Immutable."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from ccdsl.arrays import Bools, Floats, Ints, members
from ccdsl.diagnostics import Diagnostic, SourceText, Span
from ccdsl.model.index import Index
from ccdsl.model.randomness import Randomness
from ccdsl.model.rows import Rows

GuaranteeKind = Literal["exact", "safe", "statistical", "none"]
Sense = Literal["minimize", "maximize"]
StatisticKind = Literal["mean", "variance", "stdev", "quantile", "cvar", "probability"]


@dataclass(frozen=True, eq=False)
class IndexedVariable:
    """One `var` statement: the variables `start .. start + len(index) - 1`."""

    name: str
    index: Index
    start: int
    span: Span

    @property
    def ids(self) -> Ints:
        return self.start + np.arange(len(self.index))


@dataclass(frozen=True, eq=False)
class Variables:
    """All decision variables, numbered in order of declaration, with their bounds and kinds.

    After those of the statements comes one for each statistic.
    """

    statements: tuple[IndexedVariable, ...]
    lower: Floats
    upper: Floats
    integer: Bools
    recourse: Bools
    statistic_names: tuple[str, ...] = ()

    def __len__(self) -> int:
        return len(self.lower)

    @property
    def declared(self) -> int:
        """How many belong to `var` statements."""
        return sum(len(statement.index) for statement in self.statements)

    def extended(self, lower: Floats, upper: Floats, integer: Bools | bool = False) -> Variables:
        """With more variables, which are chosen before the outcome is known."""
        return replace(
            self,
            lower=np.append(self.lower, lower),
            upper=np.append(self.upper, upper),
            integer=np.append(self.integer, np.broadcast_to(integer, len(lower))),
            recourse=np.append(self.recourse, np.zeros(len(lower), bool)),
        )

    def name(self, number: int) -> str:
        if 0 <= number - self.declared < len(self.statistic_names):
            return self.statistic_names[number - self.declared]
        statement = next(statement for statement in reversed(self.statements) if statement.start <= number)
        return statement.index.subscripted(statement.name, number - statement.start)


@dataclass(frozen=True, eq=False)
class Objective:
    """The `minimize` or `maximize` statement."""

    name: str | None
    sense: Sense
    value: Rows  # one row, without random variables; zero if there is an event
    span: Span
    event: ChanceConstraint | None = None  # the one entry to make likely: for `minimize P(...)`, the complement


@dataclass(frozen=True, eq=False)
class OrdinaryConstraint:
    """One `constraint` statement. Each of `rows` is `<= 0` or `== 0`; a range gives its entry two of them."""

    name: str
    index: Index
    rows: Rows
    owner: Ints  # the entry of each row, ascending
    equality: Bools
    at_least: Bools  # written with `>=`, so that raising its right-hand side tightens it
    span: Span
    # If it holds a statistic: for each row, the side of the comparison that does, or the left side.
    measured: Rows | None = None

    def inequality_name(self, row: int) -> str:
        return self.index.subscripted(self.name, int(self.owner[row]))

    def only_rows(self, rows: Ints) -> OrdinaryConstraint:
        """The same entries, with only some of their rows."""
        flags = {name: getattr(self, name)[rows] for name in ("owner", "equality", "at_least")}
        return replace(self, rows=self.rows.take(rows), measured=self.measured and self.measured.take(rows), **flags)


@dataclass(frozen=True)
class MethodSpec:
    """What follows `using`. A bare word among the arguments, `true` included, is its text."""

    name: str
    arguments: Mapping[str, float | str] = field(default_factory=dict)
    span: Span | None = None
    argument_spans: Mapping[str, Span] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class WrittenComparison:
    """A comparison in the text of an event, and the values that the `all(...)` indexes around it take."""

    span: Span
    index: Index
    side: Literal["", "lower", "upper"] = ""  # of a range


@dataclass(frozen=True, eq=False)
class ChanceConstraint:
    """One `chance` statement, or some of its entries.

    Entry `i` demands that its inequalities all hold (`<= 0`, `< 0` or `== 0`) with probability `level[i]` or more.
    An entry may have no inequality, and an inequality no random variable. A disjunction is one nonlinear inequality,
    which `LogicalEvent` takes apart.
    """

    name: str
    index: Index
    level: Floats  # in (0, 1]
    risk: Floats  # 1 - level, worked out in decimal: 0.1 for 0.9, and exact for a risk of 1e-15
    rows: Rows
    owner: Ints  # the entry of each row, ascending
    equality: Bools  # only with a recourse variable, and then without random variables
    strict: Bools  # a tie fails. Methods work on the closure, which relaxes the event
    comparisons: tuple[WrittenComparison, ...]
    origin: Ints  # for each row: its comparison, and its entry in that comparison's index
    method: MethodSpec | None
    span: Span
    is_implied: bool = False  # by a bound or a `constraint` that must hold for every outcome; no method is named for it
    limits: int | None = None  # the variable of a quantile, if it is there only to keep that on its safe side
    taken: Ints | None = None  # set by `take`
    # The name of each inequality, if they are only one branch of the written event: enough for it, but not needed.
    branch: NDArray[np.object_] | None = None

    def __len__(self) -> int:
        return len(self.level)

    @property
    def entries(self) -> Ints:
        """The place of each entry in the whole statement."""
        return np.arange(len(self)) if self.taken is None else self.taken

    def take(self, entries: Ints) -> ChanceConstraint:
        """The constraint restricted to some of its entries."""
        if np.array_equal(entries, np.arange(len(self))):
            return self
        rows, owner = members(self.owner, entries)
        return replace(
            self.only_rows(rows),
            index=self.index.take(entries),
            level=self.level[entries],
            risk=self.risk[entries],
            owner=owner,
            taken=self.entries[entries],
        )

    def only_rows(self, rows: Ints) -> ChanceConstraint:
        """The same entries, with only some of their inequalities."""
        return replace(
            self,
            rows=self.rows.take(rows),
            owner=self.owner[rows],
            equality=self.equality[rows],
            strict=self.strict[rows],
            origin=self.origin[rows],
            branch=None if self.branch is None else self.branch[rows],
        )

    def rows_with_randomness(self) -> Bools:
        return self.rows.have_randomness()

    def rows_with_recourse(self, variables: Variables) -> Bools:
        return self.rows.have_variables(variables.recourse)

    def entry_name(self, entry: int) -> str:
        return self.index.subscripted(self.name, entry)

    def inequality_name(self, row: int) -> str:
        """The comparison that an inequality comes from, as written, with its index values."""
        if self.branch is not None:
            return str(self.branch[row])
        comparison = self.comparisons[self.origin[row, 0]]
        side = f"{comparison.side} side" if comparison.side else ""
        details = ", ".join(filter(None, [comparison.index.bindings(int(self.origin[row, 1])), side]))
        text = " ".join(comparison.span.text.split())
        return f"{text} ({details})" if details else text


@dataclass(frozen=True, eq=False)
class Statistic:
    """`E`, `variance`, `stdev`, `quantile`, `CVaR` or `P` of something, as a function of the decisions.

    A variable stands for it wherever it is used. Under an ambiguity set it is the worst case on its `side`.
    """

    kind: StatisticKind
    variable: int
    argument: Rows  # one row, which may hold earlier statistics. For a probability, the inequalities of its event
    name: str  # as written, with its index values
    span: Span
    side: int  # 1 if a higher value can only hurt the model, -1 if a lower one can, and else 0
    level: float = 0.0  # of a quantile or a CVaR
    risk: float = 1.0  # 1 - level, worked out in decimal
    event: ChanceConstraint | None = None  # of a probability: one entry, whose level is a placeholder


@dataclass(frozen=True)
class Options:
    """The `option` statements; None where the model is silent."""

    method: MethodSpec | None = None
    solver: str | None = None
    seed: int | None = None
    time_limit: float | None = None
    gap: float | None = None
    confidence: float | None = None


@dataclass(frozen=True, eq=False)
class Model:
    """A whole model: what the front end produces, and what solving and checking start from."""

    variables: Variables
    randomness: Randomness
    objective: Objective | None
    constraints: tuple[OrdinaryConstraint, ...]
    chances: tuple[ChanceConstraint, ...]
    options: Options = Options()
    warnings: tuple[Diagnostic, ...] = ()
    source: SourceText | None = None
    files: tuple[Path, ...] = ()  # those that were read: the model file, then its tables
    replaced: tuple[tuple[str, str], ...] = ()  # the params that the caller gave, each with its value in short
    statistics: tuple[Statistic, ...] = ()  # inner ones first
    # The constraints on recourse variables that are free to choose. They must hold for every outcome.
    second_stage: tuple[OrdinaryConstraint, ...] = ()
    is_two_stage: bool = False  # some recourse variable is free to choose, and not just for one event
    # With a second stage: the recourse variables that were substituted away, and the value of each.
    determined: tuple[Ints, Rows] | None = None
