"""A copula with discrete marginals: solve with the jumps bridged, then choose among the atoms near that solution."""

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

    @property
    def algorithm(self) -> Algorithm | None:
        return super().algorithm if self.near is None else None

    def reformulate(self) -> Reformulation:
        return copula_reformulation(self.constraint, self.context, self.rectangles, self.near)

    def updated(self, solution: Floats) -> Treatment:
        return replace(self, near=solution[: self.context.width])


def under_copula(constraint: ChanceConstraint, context: Context) -> list[Treatment]:
    """The treatment of entries that pass `copula_entries`."""
    inequalities = AffineInequalities.of(constraint, context)
    rectangles = tuple(copula_rectangles(inequalities.where(inequalities.term_counts > 0)))
    if any(margin.is_stepped for rectangle in rectangles for margin in rectangle.margins):
        return [_RoundedToAtoms(constraint, context, rectangles)]
    return [Fixed(copula_reformulation(constraint, context, rectangles))]
