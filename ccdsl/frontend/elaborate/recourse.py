"""Substitutes away the recourse variables that equations determine, and finishes the statements that hold them.

Whatever else the equations implied is kept: the bounds of those variables, their integrality, and the domains of the
functions in the equations. The constraints on recourse variables that stay free are the second stage.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ccdsl.arrays import Bools, Ints, any_by
from ccdsl.diagnostics import Diagnostic, InputError
from ccdsl.frontend.elaborate import constraints, implied_limits, inequalities
from ccdsl.frontend.elaborate.comparisons import EventComparison
from ccdsl.frontend.elaborate.drafts import Draft, Finished
from ccdsl.frontend.elaborate.equations import Equalities, SolvedEquations
from ccdsl.frontend.elaborate.every_outcome import EveryOutcome, both_sides, subset
from ccdsl.frontend.elaborate.frame import Frame
from ccdsl.frontend.elaborate.graph import RANDOM, RECOURSE, STATISTIC, Graph
from ccdsl.frontend.elaborate.kept_equations import are_outcomes_of_choice, in_wide_second_stage
from ccdsl.frontend.elaborate.scope import nodes_in
from ccdsl.frontend.elaborate.substitution import uses
from ccdsl.frontend.elaborate.value_ranges import ValueRanges, are_whole
from ccdsl.frontend.syntax import tree
from ccdsl.model import ABSENT, Rows, Variables

_MOVE = "move it into a chance constraint, `P(...) >= 0.95`; if it does always hold, leave it out"


@dataclass(frozen=True, eq=False)
class Settled:
    """The parts of the model that the drafts became, the errors in them, and the variables that are gone."""

    parts: list[Finished]
    faults: list[Diagnostic]
    substituted: Bools
    determined: tuple[Ints, Rows] | None = None


def settle(drafts: Sequence[Draft], variables: Variables, frames: Sequence[Frame], graph: Graph) -> Settled:
    """`frames` has the entries of each `var` statement."""
    parts: list[Finished] = []
    faults: list[Diagnostic] = []
    try:
        finisher = _Finisher(drafts, variables, graph)
    except InputError as failure:
        return Settled([], list(failure.diagnostics), np.zeros(len(variables), bool))
    jobs = [finisher.finished(draft) for draft in drafts]
    for job in [*jobs, *(finisher.bounds(number, frame) for number, frame in enumerate(frames))]:
        try:
            parts += job
        except InputError as failure:
            faults += failure.diagnostics
    return Settled(parts, faults, finisher.defined, finisher.closed_forms)


class _Finisher:
    """The model's equations, solved, and what that makes of each draft."""

    def __init__(self, drafts: Sequence[Draft], variables: Variables, graph: Graph) -> None:
        self._variables, self._graph = variables, graph
        ranges = ValueRanges(graph, variables.lower, variables.upper)
        self._every_outcome = EveryOutcome(graph, variables, ranges)
        self._ranges = ranges
        self._solve(drafts, np.zeros(len(variables) + 1, bool))
        if (kept := self._to_keep(drafts)).any():
            self._solve(drafts, kept)
        self._by_event = np.zeros(len(variables) + 1, bool)  # the variables that an equation in an event determines
        self._in_constraint = np.zeros(len(variables) + 1, bool)  # those in the equation of a `constraint`
        for at, group in enumerate(self._written):
            self._by_event[self._solution.pivots(at)] |= group.is_in_event
            if not group.is_in_event:
                self._in_constraint[uses(group.piece.rows, graph)[1]] = True
        self._by_event[ABSENT] = False
        self._is_local = self._by_event & ~self._shared(drafts) if self._by_event.any() else self._by_event

    def _solve(self, drafts: Sequence[Draft], kept: Bools) -> None:
        """The equations of a `constraint` that hold a `kept` variable stay as they are."""
        graph, variables = self._graph, self._variables
        self._written: list[Equalities] = []
        self._groups: dict[EventComparison, tuple[int, EventComparison]] = {}  # its number, and its other rows
        in_constraints = np.zeros(len(variables) + 1, bool)
        for piece in (piece for draft in drafts if draft.kind == "constraint" for piece in draft.pieces):
            in_constraints[uses(piece.rows, graph)[1]] = True
        in_constraints &= np.append(variables.recourse, False)
        for draft in drafts:
            is_event = draft.kind == "event"
            for piece in () if is_event and are_outcomes_of_choice(draft, in_constraints, graph) else draft.pieces:
                if piece.relation != "==":
                    continue
                holds = graph.content(piece.rows) & RECOURSE != 0
                if kept.any() and not is_event:
                    holds &= ~piece.rows.have_variables(kept[:-1])
                if holds.any():
                    self._groups[piece] = len(self._written), subset(piece, ~holds)
                    self._written.append(Equalities(subset(piece, holds), is_event))
        self._solution = SolvedEquations(self._written, variables, self._ranges, integers=True)
        if any(group.is_in_event and self._is_fractional(at).any() for at, group in enumerate(self._written)):
            self._solution = SolvedEquations(self._written, variables, self._ranges, integers=False)
        self.defined = self._solution.substitution.defined[: len(variables)]

    def _to_keep(self, drafts: Sequence[Draft]) -> Bools:
        variables, is_chosen = self._variables, np.zeros(len(self._variables), bool)
        stated = [self._solution.pivots(at) for at, group in enumerate(self._written) if not group.is_in_event]
        if not stated or not (variables.recourse & ~self.defined).any():
            return np.zeros(len(variables) + 1, bool)
        for piece in (piece for draft in drafts if draft.kind != "event" for piece in draft.pieces):
            rest = self._groups[piece][1] if piece in self._groups else piece
            is_chosen[self._substituted(rest).rows.variables()] = True
        is_bounded = np.append(np.isfinite(variables.lower) | np.isfinite(variables.upper), False)
        pivots = np.concatenate(stated)
        is_chosen[self._solution.substitution.closed_forms(pivots[is_bounded[pivots]]).variables()] = True
        return in_wide_second_stage(self._solution, is_chosen, variables, self._graph)

    @property
    def closed_forms(self) -> tuple[Ints, Rows] | None:
        """Of the variables that are gone, if others are free; but not those that hold a statistic."""
        if not (self.defined.any() and (self._variables.recourse & ~self.defined).any()):
            return None
        ids = np.flatnonzero(self.defined & ~self._is_local[:-1])
        forms = self._solution.substitution.closed_forms(ids)
        plain = np.flatnonzero(self._graph.content(forms) & STATISTIC == 0)
        return ids[plain], forms.take(plain)

    def finished(self, draft: Draft) -> Iterator[Finished]:
        pieces, domains = list[EventComparison](), list[EventComparison]()
        for piece in draft.pieces:
            if piece in self._groups:
                at, piece = self._groups[piece]
                pieces += self._left_of(at)
                domains += self._domains(at)
            pieces.append(self._substituted(piece))
        if draft.kind == "event":
            # `!=` is read again from its text, which names the variables that are gone.
            pieces = [
                self._substituted(part) if piece.relation == "!=" else part
                for piece in pieces
                for part in (inequalities.as_inequalities(piece) if piece.relation == "!=" else [piece])
            ]
            self._warn_of_free(pieces)
            yield draft.finish(pieces + domains)
        elif draft.kind == "cost":
            self._refuse_free(pieces[0])
            yield draft.finish(pieces)
        else:
            yield from self._parts(draft, pieces, "this constraint", _MOVE)
            subject = "the condition that keeps the argument of its root or logarithm from being negative"
            named = constraints.draft_of(f"domain of {draft.name}", draft.frame, domains, draft.span)
            yield from self._parts(named, domains, subject, "write `max(..., 0)` as that argument")

    def bounds(self, number: int, frame: Frame) -> Iterator[Finished]:
        """The bounds of those variables of a `var` statement that are gone, and belong to no event."""
        statement = self._variables.statements[number]
        if not len(entries := np.flatnonzero((self.defined & ~self._is_local[:-1])[statement.ids])):
            return
        pieces = self._limits(statement.ids[entries], frame.take(entries))
        draft = constraints.draft_of(f"bounds of {statement.name}", frame, pieces, statement.span)
        hint = f"move the bound into a chance constraint, as in `P({statement.name}{{}} >= 0) >= 0.95`"
        hint = hint.format("[...]" if frame.shape.sets else "") + "; if it does always hold, leave it out"
        yield from self._parts(draft, pieces, f"a bound of `{statement.name}`", hint)

    def _parts(self, draft: Draft, pieces: list[EventComparison], subject: str, hint: str) -> Iterator[Finished]:
        """The rows with a free recourse variable make a constraint of their own."""
        marked = [(piece, self._graph.content(piece.rows) & RECOURSE != 0) for piece in pieces]
        yield from self._every_outcome.parts(draft, [subset(piece, ~free) for piece, free in marked], subject, hint)
        if second_stage := [replace(subset(piece, free), measured=None) for piece, free in marked if free.any()]:
            yield draft.finish(second_stage)

    def _substituted(self, piece: EventComparison) -> EventComparison:
        if not self.defined.any():
            return piece
        apply = partial(self._solution.substitution.apply, frame=piece.frame, span=piece.node.span)
        return replace(
            piece, rows=apply(piece.rows), measured=None if piece.measured is None else apply(piece.measured)
        )

    def _limits(self, ids: Ints, frame: Frame) -> list[EventComparison]:
        pieces = implied_limits.bounds(ids, frame, self._variables)
        return [self._every_outcome.in_doubt(self._substituted(piece)) for piece in pieces]

    def _domains(self, at: int) -> list[EventComparison]:
        used = subset(self._written[at].piece, self._solution.pivots(at) != ABSENT)
        return [self._every_outcome.in_doubt(self._substituted(piece)) for piece in implied_limits.domains(used)]

    def _left_of(self, at: int) -> list[EventComparison]:
        """What a group of equalities still demands, once it has determined its variables."""
        group, pivots = self._written[at], self._solution.pivots(at)
        piece, span = group.piece, group.piece.node.span
        if (fractional := self._is_fractional(at)).any():
            first = int(fractional.argmax())
            message = f"this determines the integer variable `{self._variables.name(pivots[first])}`, "
            hint = (
                "leave out `integer`, or use only whole coefficients, integer variables and whole-valued distributions"
            )
            raise piece.frame.error(first, "bad-equations", message + "whose value may then not be whole", span, hint)
        rest = self._solution.remainder(at)
        content = self._graph.content(rest.rows)
        has_terms = any_by(rest.rows.row, np.ones(len(rest.rows.row), bool), len(content)) | (content != 0)
        if not group.is_in_event:
            message = "this contradicts the other equations, which give its recourse variables other values"
            rest.frame.refuse(
                has_terms & (content == 0), "bad-equations", message, span, "correct or remove one of them"
            )
            return [subset(rest, has_terms)]
        row, variable = uses(piece.rows.take(np.flatnonzero(pivots == ABSENT)), self._graph)
        if (clashes := has_terms[row] & (self._by_event & ~self._is_local)[variable]).any():
            name = self._variables.name(variable[clashes.argmax()])
            message = (
                f"the recourse variable `{name}` is used outside this event, and two equations differ on its value"
            )
            hint = "give each event its own variable, or state the one equation that defines it in a `constraint`"
            raise rest.frame.error(int(row[clashes.argmax()]), "shared-recourse", message, span, hint)
        # With the variable that absorbed it gone, an equation of the event may be left between random expressions.
        is_split = any_by(row, self._by_event[variable], len(content)) & (content & RANDOM != 0)
        local = np.flatnonzero(self._is_local[pivots])
        limits = self._limits(pivots[local], piece.frame.take(local))
        return [subset(rest, has_terms & ~is_split), *both_sides(subset(rest, is_split)), *limits]

    def _is_fractional(self, at: int) -> Bools:
        """The equations that determine an integer variable as something that may not be whole."""
        pivots = self._solution.pivots(at)
        is_integer = np.append(self._variables.integer, False)[pivots]
        if is_integer.any():
            forms = self._solution.substitution.closed_forms(pivots[is_integer])
            is_integer[is_integer.copy()] = ~are_whole(forms, self._variables.integer, self._graph)
        return is_integer

    def _shared(self, drafts: Sequence[Draft]) -> Bools:
        """The variables that are written in two entries or statements, or in an expectation."""
        first, last = np.full(len(self._by_event), np.iinfo(np.int64).max), np.full(len(self._by_event), -1)
        start = 0
        for draft in drafts:
            for piece in draft.pieces:
                row, variable = uses(piece.rows, self._graph)
                np.minimum.at(first, variable, start + piece.frame.entry[row])
                np.maximum.at(last, variable, start + piece.frame.entry[row])
            start += len(draft.frame)
        shared = first < last
        shared[self._graph.averaged_variables()] = True
        return shared

    def _warn_of_free(self, pieces: list[EventComparison]) -> None:
        """Too few equations are more often a slip than a choice that is meant."""
        is_open = self._in_constraint[:-1] & self._variables.recourse & ~self.defined
        is_open[self._graph.averaged_variables()] = False  # one that has a cost is meant as a choice
        for piece in pieces if is_open.any() else ():
            if len(ids := np.intersect1d(piece.rows.variables(), np.flatnonzero(is_open))):
                name = self._variables.name(int(ids[0]))
                message = (
                    f"the equations leave `{name}` free, so it is chosen to suit this event, knowing the whole outcome"
                )
                hint = "if it should follow from the outcome, add an equation, such as that of a starting value"
                piece.frame.scope.warn("free-recourse", message, piece.node.span, hint)

    def _refuse_free(self, piece: EventComparison) -> None:
        """An objective is one number, so it can hold a free recourse variable only through a statistic."""
        if self._graph.content(piece.rows)[0] & RECOURSE:
            ids = piece.rows.variables()
            name = self._variables.name(int(ids[self._variables.recourse[ids]][0]))
            message = f"the recourse variable `{name}` depends on the outcome, so the objective has no single value"
            written = (node for node in nodes_in(piece.node, tree.Name) if node.name == name.partition("[")[0])
            hint = "take its mean with `E(...)`, or another statistic such as `CVaR(..., 0.95)`"
            raise piece.frame.error(0, "recourse-outside-chance", message, next(written, piece.node).span, hint)
