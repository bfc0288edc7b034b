"""The outer approximation of all of a model's chance constraints, which a proof refines point by point."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ccdsl.arrays import Floats
from ccdsl.bounds.relaxations.branching import write_partitions, write_products
from ccdsl.bounds.relaxations.budget import RiskBudget
from ccdsl.bounds.relaxations.copula_planes import CopulaPlanes
from ccdsl.bounds.relaxations.hull import Hull
from ccdsl.bounds.relaxations.individual import affine_inequalities
from ccdsl.bounds.relaxations.planes import TangentPlanes
from ccdsl.model import ChanceConstraint
from ccdsl.program import Builder, Program
from ccdsl.reformulations.base import Context

_MOST_PIECES = 3000  # more would take seconds just to write down


@dataclass(frozen=True, eq=False)
class OuterApproximation:
    """Constraints that every feasible point satisfies, beyond `individual_relaxation`."""

    width: int
    hulls: tuple[Hull, ...]
    planes: tuple[TangentPlanes | CopulaPlanes, ...]

    @staticmethod
    def of(constraints: Sequence[ChanceConstraint], context: Context, sizes: Floats) -> OuterApproximation:
        hulls, planes, left = [], list[TangentPlanes | CopulaPlanes](), _MOST_PIECES
        for constraint in constraints:
            inequalities = affine_inequalities(constraint, context)
            coupled, rest = CopulaPlanes.of(inequalities)
            normal, rest = TangentPlanes.of(rest)
            planes += [*coupled, *normal]
            if (budget := RiskBudget.of(rest)) is not None and len(budget.pieces) <= left:
                left -= len(budget.pieces)
                hulls.append(Hull.of(budget, context, sizes))
        return OuterApproximation(context.width, tuple(hulls), tuple(planes))

    def __bool__(self) -> bool:
        return bool(self.hulls or self.planes)

    def refined(self, point: Floats, has_time: Callable[[], bool]) -> OuterApproximation:
        """Refined at the point; itself if that adds nothing."""
        hulls = tuple(hull.refined(point) for hull in self.hulls)
        planes = tuple(cuts.refined(point) if has_time() else cuts for cuts in self.planes)
        return self if (hulls, planes) == (self.hulls, self.planes) else replace(self, hulls=hulls, planes=planes)

    def with_all_active(self) -> OuterApproximation:
        """With every piece active, for when there is no point to refine at."""
        planes = tuple(cuts.with_first_plane() for cuts in self.planes)
        return replace(self, hulls=tuple(hull.with_all_active() for hull in self.hulls), planes=planes)

    def program(self, step: float = np.inf, with_products: bool = False) -> Program:
        """Convex by default. A finite `step` partitions each range into intervals of at most that log-ratio."""
        builder = Builder(self.width)
        for hull in self.hulls:
            variables = hull.write(builder)
            if np.isfinite(step):
                write_partitions(builder, hull, variables, step)
            if with_products:
                write_products(builder, hull, variables)
        for planes in self.planes:
            planes.write(builder)
        return builder.build()
