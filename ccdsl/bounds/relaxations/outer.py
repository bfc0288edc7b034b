"""The relaxation of all of a model's chance constraints, as far as it has been worked out."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ccdsl.arrays import Floats
from ccdsl.bounds.relaxations.alone import linear_random_rows
from ccdsl.bounds.relaxations.budget import Budget
from ccdsl.bounds.relaxations.hull import Hull
from ccdsl.bounds.relaxations.partitions import write_partitions
from ccdsl.bounds.relaxations.planes import Planes
from ccdsl.bounds.relaxations.products import write_products
from ccdsl.model import ChanceConstraint
from ccdsl.program import Builder, Program
from ccdsl.reformulations.base import Context

_MOST_PIECES = 3000  # more would take seconds just to write down


@dataclass(frozen=True, eq=False)
class OuterApproximation:
    """What holds besides each row alone."""

    width: int
    hulls: tuple[Hull, ...]
    planes: tuple[Planes, ...]

    @staticmethod
    def of(families: Sequence[ChanceConstraint], context: Context, sizes: Floats) -> OuterApproximation:
        hulls, planes, left = [], [], _MOST_PIECES
        for constraint in families:
            rows = linear_random_rows(constraint, context)
            own, rest = Planes.of(rows)
            planes += own
            if (budget := Budget.of(rest)) is not None and len(budget.pieces) <= left:
                left -= len(budget.pieces)
                hulls.append(Hull.of(budget, context, sizes))
        return OuterApproximation(context.width, tuple(hulls), tuple(planes))

    def __bool__(self) -> bool:
        return bool(self.hulls or self.planes)

    def learnt(self, point: Floats, has_time: Callable[[], bool]) -> OuterApproximation:
        """Truer near the point. Itself, if there was nothing to learn."""
        hulls = tuple(hull.learnt(point) for hull in self.hulls)
        planes = tuple(own.learnt(point) if has_time() else own for own in self.planes)
        return self if (hulls, planes) == (self.hulls, self.planes) else replace(self, hulls=hulls, planes=planes)

    def counting_all(self) -> OuterApproximation:
        """For want of a point to learn from."""
        planes = tuple(own.with_first_plane() for own in self.planes)
        return replace(self, hulls=tuple(hull.counting_all() for hull in self.hulls), planes=planes)

    def program(self, step: float = np.inf, with_products: bool = False) -> Program:
        """Convex by default. A `step` divides each range into stretches whose ends have this log-ratio at most."""
        builder = Builder(self.width)
        for hull in self.hulls:
            written = hull.write(builder)
            if np.isfinite(step):
                write_partitions(builder, hull, written, step)
            if with_products:
                write_products(builder, hull, written)
        for planes in self.planes:
            planes.write(builder)
        return builder.build()
