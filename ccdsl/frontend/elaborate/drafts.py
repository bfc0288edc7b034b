"""A constraint or an objective that is evaluated, but whose recourse variables may still be substituted away."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

from ccdsl.diagnostics import Span
from ccdsl.frontend.elaborate.comparisons import EventComparison
from ccdsl.frontend.elaborate.frame import Frame
from ccdsl.frontend.elaborate.graph import DEFERRED, RECOURSE
from ccdsl.model import ChanceConstraint, Objective, OrdinaryConstraint

Finished = OrdinaryConstraint | ChanceConstraint | Objective


@dataclass(frozen=True, eq=False)
class Draft:
    """The comparisons of one statement. The value of an objective is held as one, `value <= 0`."""

    kind: Literal["constraint", "event", "cost"]
    name: str
    frame: Frame  # a row for each entry of the statement
    pieces: list[EventComparison]
    span: Span
    finish: Callable[[list[EventComparison]], Finished]  # checks the final comparisons, and makes the model's part

    def has_recourse(self) -> bool:
        graph = self.frame.scope.graph
        return graph.has_recourse and any(
            (graph.content(piece.rows) & (RECOURSE | DEFERRED)).any() for piece in self.pieces
        )
