"""A `constraint` that holds random variables, and so must hold for every outcome, as parts of the model."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ccdsl.arrays import Bools, Floats, Ints, any_by, distinct
from ccdsl.frontend.elaborate import algebra, chances
from ccdsl.frontend.elaborate.comparisons import EventComparison
from ccdsl.frontend.elaborate.drafts import Draft, Finished
from ccdsl.frontend.elaborate.graph import NONLINEAR, RANDOM, VARIABLE, Graph
from ccdsl.frontend.elaborate.labels import groups
from ccdsl.frontend.elaborate.places import stock_hint
from ccdsl.frontend.elaborate.value_ranges import ValueRanges, are_affine_in_randoms
from ccdsl.frontend.elaborate.values import constants, only_terms
from ccdsl.model import ABSENT, DERIVED, Rows, Variables
from ccdsl.model.distributions import Distribution

_SINGULAR = 1e-7  # of the largest: a direction with a smaller standard deviation has none
_CANCELLED = 1e-9  # of the sizes of its terms
_MOST_OUTCOMES = 2_000  # that `exact` lists for a nonlinear inequality
_LARGE = 1e9  # stands in for a missing bound, so that an infinite range is due to the random variables


class EveryOutcome:
    """Turns requirements on every outcome into ordinary constraints and chance constraints at the level 1."""

    def __init__(self, graph: Graph, variables: Variables, ranges: ValueRanges) -> None:
        self._graph, self._ranges = graph, ranges
        reach = _LARGE + np.abs(np.nan_to_num([variables.lower, variables.upper], posinf=0, neginf=0)).max(axis=0)
        self._finite_box = ValueRanges(graph, np.maximum(variables.lower, -reach), np.minimum(variables.upper, reach))

    def in_doubt(self, piece: EventComparison) -> EventComparison:
        """The rows of an inequality that interval arithmetic cannot show to hold."""
        return subset(piece, ~(self._ranges.of(piece.rows)[1] <= 0))

    def parts(self, draft: Draft, pieces: list[EventComparison], subject: str, hint: str) -> Iterator[Finished]:
        """`subject` and `hint` word the refusal of an inequality."""
        certain, uncertain = [], []
        for piece in pieces:
            is_random = self._graph.content(piece.rows) & RANDOM != 0
            certain.append(subset(piece, ~is_random))
            if not is_random.any():
                continue
            piece = subset(piece, is_random)
            if piece.relation == "==":
                is_affine = self._is_affine(piece.rows)
                certain.append(self._by_coefficients(subset(piece, is_affine)))
                sides = both_sides(subset(piece, ~is_affine))
                uncertain += [self._bounded(side, "this equation", _equation_hint(piece)) for side in sides]
            else:
                uncertain.append(self._bounded(piece, subject, hint))
        if any(len(piece.rows) for piece in certain):
            yield draft.finish(certain)
        # At the level 1, comparisons hold together if each does, and one at a time they have simpler exact forms.
        uncertain = [piece for piece in uncertain if len(piece.rows)]
        labels = [piece.side for piece in uncertain]
        for number, piece in enumerate(uncertain, 1):
            part = f"{piece.side} side" if piece.side and labels.count(piece.side) == 1 else f"part {number}"
            name = draft.name if len(uncertain) == 1 else f"{draft.name} ({part})"
            constraint = chances.assembled(name, [piece], draft.frame, draft.span)
            sure = replace(constraint, level=np.ones(len(constraint)), risk=np.zeros(len(constraint)))
            yield replace(sure.take(distinct(sure.owner)), taken=None, is_implied=True)

    def _bounded(self, piece: EventComparison, subject: str, hint: str) -> EventComparison:
        """The rows that need to be imposed. Those that no method can impose are refused."""
        piece = self.in_doubt(piece)
        for row in np.flatnonzero(self._finite_box.of(piece.rows)[1] == np.inf).tolist():
            if (name := self._unbounded_variable(piece.rows.take(np.array([row])))) is not None:
                message = f"{subject} must hold for every outcome, but it depends on `{name}`, which has no limit"
                raise piece.frame.error(row, "every-outcome", message, piece.node.span, hint)
        for row in np.flatnonzero(~are_affine_in_randoms(piece.rows, self._graph)).tolist():
            if not self._has_few_outcomes(piece.rows.take(np.array([row]))):
                message = f"{subject} must hold for every outcome, which cannot be imposed on a function that is "
                message += "nonlinear in random variables with so many outcomes"
                raise piece.frame.error(row, "every-outcome", message, piece.node.span, hint)
        return piece

    def _has_few_outcomes(self, rows: Rows) -> bool:
        randomness, count = self._graph.randomness(), 1
        for source, _, entries in randomness.by_source(randomness.underlying(rows.randoms())):
            for block in entries[:, None] if source.distribution.independent else [entries]:
                atoms = source.distribution.take(block).atoms()
                if atoms is None or (count := count * len(atoms.weights)) > _MOST_OUTCOMES:
                    return False
        return True

    def _unbounded_variable(self, rows: Rows) -> str | None:
        randomness = self._graph.randomness()
        ids = randomness.underlying(rows.randoms())
        for source, positions, entries in randomness.by_source(ids):
            if (endless := np.isinf(np.abs(source.distribution.support()).max(axis=0))[entries]).any():
                return randomness.name(int(ids[positions[endless.argmax()]]))
        return None

    def _is_affine(self, rows: Rows) -> Bools:
        """The rows that are affine in underived random variables."""
        graph = self._graph
        is_affine = ~any_by(rows.row, graph.source_of[rows.random] == DERIVED, len(rows))
        is_affine[[row for row, node in rows.nonlinear.items() if graph.contents[node] & RANDOM]] = False
        return is_affine

    def _by_coefficients(self, piece: EventComparison) -> EventComparison:
        """An affine function of random variables is always zero if it has no slope along any way that they vary."""
        rows, graph, span = piece.rows, self._graph, piece.node.span
        level = [(None, replace(only_terms(rows, rows.random == ABSENT), nonlinear=rows.nonlinear))]
        owners, slopes = [np.arange(len(rows))], []
        uncertain = only_terms(rows, rows.random != ABSENT)
        for group in groups(graph.source_of[uncertain.random]):
            source = graph.sources[graph.source_of[uncertain.random[group[0]]]]
            row, variable, coefficient = uncertain.row[group], uncertain.variable[group], uncertain.coefficient[group]
            entries, direction = np.unique(uncertain.random[group] - source.ids[0], return_inverse=True)
            if (flat := _affine_hull(source.distribution.take(entries))) is not None:
                centre, basis = flat
                level.append((None, _terms(len(rows), row, variable, coefficient * centre[direction])))
                coefficient = (coefficient[:, None] * basis[direction]).ravel()
                direction = np.tile(np.arange(basis.shape[1]), len(row))
                row, variable = np.repeat(row, basis.shape[1]), np.repeat(variable, basis.shape[1])
            pairs, pair = np.unique(row * len(entries) + direction, return_inverse=True)
            owners.append(pairs // len(entries))
            slopes.append(_terms(len(pairs), pair, variable, coefficient))
        frame, starts = piece.frame.take(np.concatenate(owners)), np.cumsum(list(map(len, owners)))
        placed = [(start + np.arange(len(part)), part) for start, part in zip(starts, slopes, strict=False)]
        total = algebra.add_rows([*level, *placed], frame, span, _CANCELLED)
        is_fixed = graph.content(total) & (VARIABLE | NONLINEAR) == 0
        message = (
            "this equation must hold for every outcome, but no recourse variable is left to follow the random ones"
        )
        frame.refuse(is_fixed & (constants(total) != 0), "every-outcome", message, span, _equation_hint(piece))
        return subset(replace(piece, frame=frame, rows=total, measured=None), ~is_fixed)


def subset(piece: EventComparison, chosen: Bools) -> EventComparison:
    return piece if chosen.all() else piece.take(np.flatnonzero(chosen))


def both_sides(equality: EventComparison) -> list[EventComparison]:
    upper = replace(equality, relation="<=", side="upper")
    return [upper, replace(upper, rows=upper.opposite(), side="lower")]


def _equation_hint(piece: EventComparison) -> str:
    return stock_hint(piece.node, piece.frame.scope, only_if_clear=True) or (
        "the other equations already determine its recourse variables; add one that takes up the difference, "
        "or ask for a range in a chance constraint: `P(low <= ... <= high) >= 0.95`"
    )


def _terms(count: int, row: Ints, variable: Ints, coefficient: Floats) -> Rows:
    return Rows.from_terms(count, row, np.full(len(row), ABSENT), variable, coefficient, rounding=_CANCELLED)


def _affine_hull(distribution: Distribution) -> tuple[Floats, Floats] | None:
    """A point and directions that span all outcomes, if the entries are linearly dependent, as shares are."""
    if distribution.independent:
        return None
    centre, factor = distribution.mean(), distribution.covariance_factor()
    if (elliptical := distribution.elliptical()) is not None:
        centre, factor = elliptical.centre, elliptical.factor
    if factor is None or factor.ndim < 2 or not np.isfinite(factor).all():
        return None
    from scipy.linalg import qr

    lengths = np.linalg.norm(factor, axis=1)
    triangle, order = qr(factor / np.where(lengths > 0, lengths, 1.0)[:, None], mode="r", pivoting=True)
    rank = int((np.abs(np.diag(triangle)) > _SINGULAR * abs(triangle[0, 0])).sum()) if factor.size else 0
    return (centre, factor[:, order[:rank]]) if rank < distribution.size else None
