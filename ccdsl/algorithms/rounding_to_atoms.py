"""A copula with discrete marginals, in three solves.

The first bridges the jumps, the second chooses among the atoms near that solution, and the third keeps those atoms and
settles the continuous marginals, if there are any.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

from ccdsl.algorithms.interface import Algorithm, Fixed, Treatment
from ccdsl.algorithms.successive_approximation import Refinable
from ccdsl.arrays import Floats
from ccdsl.model import ChanceConstraint
from ccdsl.reformulations.base import Context, Reformulation
from ccdsl.reformulations.individual.inequalities import AffineInequalities
from ccdsl.reformulations.joint.copula_rectangle import CopulaRectangle, copula_rectangles
from ccdsl.reformulations.joint.copula_to_smooth import copula_reformulation


@dataclass(frozen=True, eq=False)
class _RoundedToAtoms(Refinable):
    constraint: ChanceConstraint
    context: Context
    rectangles: tuple[CopulaRectangle, ...]
    near: Floats | None = None
    chooses: bool = False
    choices_left: int = 2  # a second one may mend a first that missed the level

    @property
    def algorithm(self) -> Algorithm | None:
        is_mixed = not all(margin.is_stepped for rectangle in self.rectangles for margin in rectangle.margins)
        return super().algorithm if self.near is None or (self.chooses and is_mixed) else None

    def reformulate(self) -> Reformulation:
        return copula_reformulation(self.constraint, self.context, self.rectangles, self.near, self.chooses)

    def updated(self, solution: Floats) -> Treatment:
        chooses = self.choices_left > 0 and not (self.chooses and self.algorithm)
        near = solution[: self.context.width]
        return replace(self, near=near, chooses=chooses, choices_left=self.choices_left - chooses)


def under_copula(constraint: ChanceConstraint, context: Context) -> list[Treatment]:
    """The treatment of entries that pass `copula_entries`."""
    inequalities = AffineInequalities.of(constraint, context)
    rectangles = tuple(copula_rectangles(inequalities.where(inequalities.term_counts > 0)))
    if any(margin.is_stepped for rectangle in rectangles for margin in rectangle.margins):
        return [_RoundedToAtoms(constraint, context, rectangles)]
    return [Fixed(copula_reformulation(constraint, context, rectangles))]
