"""Solves a model's equations for its recourse variables, as far as they go."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ccdsl.arrays import Bools, Floats, Ints, max_by
from ccdsl.frontend.elaborate import algebra
from ccdsl.frontend.elaborate.comparisons import EventComparison
from ccdsl.frontend.elaborate.elimination import Elimination, Equation
from ccdsl.frontend.elaborate.graph import DISCRETE, RANDOM
from ccdsl.frontend.elaborate.substitution import RecourseDefinitions, Substitution, uses
from ccdsl.frontend.elaborate.value_ranges import ValueRanges
from ccdsl.frontend.elaborate.values import as_rows, only_terms
from ccdsl.model import ABSENT, DERIVED, Rows, Variables
from ccdsl.model.rows import ROUNDING

_LEAST_ACCURACY = 1e-3  # relative; equations that rounding decides to this degree are refused
_REDUNDANT = 1e-10  # of its terms: an equation that the others meet so closely follows from them
_SYSTEM_ROUNDING = 1e-13  # of its terms; more would erase the small angle across a stiff line
_TRACE = 1e-8  # likewise, of a free variable
_SCALING_SWEEPS = 4


@dataclass(frozen=True, eq=False)
class Equalities:
    """An `==` as written, in a `constraint` or in an event, each of whose rows holds a recourse variable."""

    piece: EventComparison
    is_in_event: bool


class SolvedEquations:
    """The closed forms that the equations give, and what is left of those equations that were not needed."""

    def __init__(
        self, written: Sequence[Equalities], variables: Variables, ranges: ValueRanges, integers: bool
    ) -> None:
        """Equations in a `constraint` are used first. Those in events determine integer variables if `integers`."""
        self._written, self._variables, self._ranges = written, variables, ranges
        self._graph = ranges.graph
        self._starts = np.cumsum([0, *(len(group.piece.rows) for group in written)])
        self._rests: list[Rows] = []
        whole = set(np.flatnonzero(variables.integer & variables.recourse).tolist())
        self._equations: list[Equation] = []
        for group in written:
            self._read(group, frozenset(whole if group.is_in_event and not integers else ()))
        self._elimination = Elimination(self._equations, _units(self._equations), whole, self._is_factor)
        self._check_accuracy()
        # An equation that is added to others passes on its right-hand side as one more variable.
        sources = sorted({source for equation in self._equations for source, _ in equation.added})
        self._carriers = {source: len(variables) + at for at, source in enumerate(sources)}
        rounding = _SYSTEM_ROUNDING if sources else ROUNDING
        self.substitution = Substitution(self._graph, len(variables) + len(sources), rounding)
        if sources:
            # Flows do not depend on the angle that is left free, and the least trace of it would let them be chosen.
            free = variables.recourse.copy()
            free[[equation.pivot for equation in self._equations if equation.pivot is not None]] = False
            self.substitution.cancel_readily(free, max(_TRACE, 10 * self._elimination.rounding))
        self._sides = [self._side(at) for at in range(len(written))]
        is_ordered = self.substitution.define([part for at in range(len(written)) for part in self._definitions(at)])
        assert is_ordered

    def pivots(self, at: int) -> Ints:
        """For each row of a group of equalities, the variable that it determines, or ABSENT."""
        return np.array([ABSENT if row.pivot is None else row.pivot for row in self._of(at)], np.int64)

    def remainder(self, at: int) -> EventComparison:
        """The rows of a group that determine nothing, after substitution. One that follows from the others is empty."""
        piece, rounding = self._written[at].piece, max(_REDUNDANT, 10 * self._elimination.rounding)
        spare = np.flatnonzero(self.pivots(at) == ABSENT)
        frame, span = piece.frame.take(spare), piece.node.span
        row, source, factor = list[int](), list[int](), list[float]()
        unsolved = []
        for place, number in enumerate((spare + self._starts[at]).tolist()):
            if self._is_repeated(piece.rows, int(spare[place])):
                continue
            if self._equations[number].linear or self._equations[number].nonlinear:
                unsolved.append(place)
                continue
            multiples = self._elimination.combination(number)
            row += [place] * len(multiples)
            source += multiples.keys()
            factor += multiples.values()
        parts = [(np.array(unsolved, np.int64), piece.rows.take(spare[unsolved]))]
        targets, sources, factors = np.array(row, np.int64), np.array(source, np.int64), np.array(factor)
        owner = np.searchsorted(self._starts, sources, side="right") - 1
        for group in np.unique(owner).tolist():
            chosen = owner == group
            sides = self._sides[group].take(sources[chosen] - self._starts[group])
            parts.append((targets[chosen], algebra.scale(sides, factors[chosen], frame.take(targets[chosen]), span)))
        total = algebra.add_rows(parts, frame, span, rounding)
        return replace(piece, frame=frame, rows=self.substitution.apply(total, frame, span, rounding))

    @cached_property
    def _solved(self) -> set[Hashable]:
        used = ((group.piece.rows, np.flatnonzero(self.pivots(at) != ABSENT)) for at, group in enumerate(self._written))
        return {_key(rows, row) for rows, chosen in used for row in chosen.tolist()}

    def _is_repeated(self, rows: Rows, row: int) -> bool:
        """Whether an equation is one that is solved already. Nested sums of nodes would not be seen to cancel."""
        return _key(rows, row) in self._solved

    def _of(self, at: int) -> list[Equation]:
        return self._equations[self._starts[at] : self._starts[at + 1]]

    def _read(self, group: Equalities, barred: frozenset[int]) -> None:
        """Split each row into its terms in recourse variables with a constant coefficient, and the rest."""
        rows, recourse = group.piece.rows, np.append(self._variables.recourse, False)
        equations = [Equation({}, set(), int(group.is_in_event), barred) for _ in range(len(rows))]
        row, variable = uses(replace(only_terms(rows, rows.random != ABSENT), nonlinear=rows.nonlinear), self._graph)
        row, variable = row[recourse[variable]], variable[recourse[variable]]
        for number, unknown in zip(row.tolist(), variable.tolist(), strict=True):
            equations[number].nonlinear.add(unknown)
        is_linear = recourse[rows.variable]
        is_linear &= ~np.isin(rows.row * len(recourse) + rows.variable, row * len(recourse) + variable)
        terms = only_terms(rows, is_linear)
        for number, unknown, slope in zip(
            *(part.tolist() for part in (terms.row, terms.variable, terms.coefficient)), strict=True
        ):
            equations[number].linear[unknown] = slope
        self._equations += equations
        self._rests.append(replace(only_terms(rows, ~is_linear), nonlinear=rows.nonlinear))

    def _is_factor(self, number: int, unknown: int) -> bool:
        """Whether the unknown stands only in terms, whose random coefficient is zero with probability 0."""
        at = int(np.searchsorted(self._starts, number, side="right")) - 1
        rest = self._rests[at].take(np.array([number - self._starts[at]]))
        if unknown in uses(replace(as_rows(np.zeros(1)), nonlinear=rest.nonlinear), self._graph)[1]:
            return False
        slope = _slopes(rest, rest.variable == unknown)
        low, high = self._ranges.of(slope)[:, 0]
        if low > 0 or high < 0:
            return True
        graph, ids = self._graph, slope.random[slope.random != ABSENT]
        sources = graph.source_of[ids[graph.randoms[ids] & (RANDOM | DISCRETE) == RANDOM]]
        distributions = (graph.sources[source].distribution for source in sources.tolist() if source != DERIVED)
        return any(distribution.is_fully_known and not distribution.has_atoms for distribution in distributions)

    def _check_accuracy(self) -> None:
        if self._elimination.rounding > _LEAST_ACCURACY:
            number = self._elimination.order[-1]
            at = int(np.searchsorted(self._starts, number, side="right")) - 1
            piece = self._written[at].piece
            message = "these equations are so nearly dependent that rounding would decide their solution"
            hint = "remove one that follows from the others, or bring the coefficients closer together in size"
            raise piece.frame.error(number - self._starts[at], "bad-equations", message, piece.node.span, hint)

    def _side(self, at: int) -> Rows:
        """Each equation without its linear part, and without the equations that were added to it."""
        piece = self._written[at].piece
        known = _rows_of([equation.known for equation in self._of(at)])
        return algebra.add_rows([(None, self._rests[at]), (None, known)], piece.frame, piece.node.span)

    def _definitions(self, at: int) -> list[RecourseDefinitions]:
        piece, pivots, equations = self._written[at].piece, self.pivots(at), self._of(at)
        frame, span = piece.frame, piece.node.span
        added = _rows_of([{self._carriers[source]: factor for source, factor in row.added} for row in equations])
        total = algebra.add_rows([(None, self._sides[at]), (None, added)], frame, span)
        carriers = np.array([self._carriers.get(self._starts[at] + row, ABSENT) for row in range(len(frame))], np.int64)
        carried = np.flatnonzero(carriers != ABSENT)
        slopes = np.array([0.0 if row.pivot is None else row.linear.get(row.pivot, 0.0) for row in equations])
        others = _rows_of([{v: slope for v, slope in row.linear.items() if v != row.pivot} for row in equations])
        solved, factored = np.flatnonzero(slopes), np.flatnonzero((slopes == 0) & (pivots != ABSENT))
        sums = algebra.add_rows([(None, total.take(solved)), (None, others.take(solved))], frame.take(solved), span)
        return [
            RecourseDefinitions(carriers[carried], total.take(carried), frame.take(carried), span),
            RecourseDefinitions(
                pivots[solved],
                algebra.scale(sums, -1 / slopes[solved], frame.take(solved), span),
                frame.take(solved),
                span,
            ),
            _quotients(pivots[factored], total.take(factored), replace(piece, frame=frame.take(factored))),
        ]


def _key(rows: Rows, row: int) -> Hashable:
    terms = slice(*np.searchsorted(rows.row, [row, row + 1]))
    return rows.nonlinear.get(row), *(part[terms].tobytes() for part in (rows.random, rows.variable, rows.coefficient))


def _quotients(ids: Ints, rows: Rows, piece: EventComparison) -> RecourseDefinitions:
    """Each row solved for a variable whose coefficient is random."""
    frame, span, is_slope = piece.frame, piece.node.span, rows.variable == ids[rows.row]
    rest = algebra.negate(replace(only_terms(rows, ~is_slope), nonlinear=rows.nonlinear), frame, span)
    return RecourseDefinitions(ids, as_rows(algebra.divide(rest, _slopes(rows, is_slope), frame, span)), frame, span)


def _slopes(rows: Rows, chosen: Bools) -> Rows:
    """The coefficient of the one variable in the chosen terms of each row."""
    terms = only_terms(rows, chosen)
    return replace(terms, variable=np.full(len(terms.row), ABSENT))


def _rows_of(forms: Sequence[dict[int, float]]) -> Rows:
    row = np.repeat(np.arange(len(forms)), np.array([len(form) for form in forms], np.int64))
    variable = np.array([variable for form in forms for variable in form], np.int64)
    coefficient = np.array([coefficient for form in forms for coefficient in form.values()], float)
    return Rows.from_terms(len(forms), row, np.full(len(row), ABSENT), variable, coefficient)


def _units(equations: Sequence[Equation]) -> dict[int, float]:
    """A unit for each unknown that makes the coefficients comparable, by Ruiz's equilibration."""
    matrix = _rows_of([equation.linear for equation in equations])
    ids, column = np.unique(matrix.variable, return_inverse=True)
    units: Floats = np.ones(len(ids))
    sizes = np.abs(matrix.coefficient)
    for _ in range(_SCALING_SWEEPS):
        by_row, by_column = max_by(matrix.row, sizes, len(matrix)), max_by(column, sizes, len(ids))
        sizes = sizes / np.sqrt(by_row[matrix.row]) / np.sqrt(by_column[column])
        units = units / np.sqrt(by_column)
    return dict(zip(ids.tolist(), units.tolist(), strict=True))
