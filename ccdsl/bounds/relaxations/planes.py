"""Cutting planes on the log-probability of dependent normal inequalities, each relaxed by the integration error."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ccdsl.arrays import Floats, any_by
from ccdsl.model import Linear
from ccdsl.program import Builder
from ccdsl.reformulations.individual.inequalities import AffineInequalities
from ccdsl.reformulations.joint.normal_to_log_concave import Rectangle, rectangle_rows, rectangles_of

_SECOND_PLANE_STEP = 0.3  # a second plane touches this far along the way from the last feasible limits to a solution's


@dataclass(frozen=True, eq=False)
class TangentPlanes:
    """Every feasible point satisfies `slopes @ limits >= floor` for each plane."""

    rectangle: Rectangle
    slopes: tuple[Floats, ...] = ()
    floors: tuple[float, ...] = ()
    centre: Floats | None = None  # the latest limits that were feasible, as far as the integral can tell

    @staticmethod
    def of(inequalities: AffineInequalities) -> tuple[list[TangentPlanes], AffineInequalities]:
        """The planes of each entry, and the inequalities of the entries that planes do not cover entirely."""
        inside = rectangle_rows(inequalities)
        planes = [TangentPlanes(rectangle) for rectangle in rectangles_of(inequalities.take(np.flatnonzero(inside)))]
        uncovered = any_by(inequalities.entry, ~inside, int(inequalities.entry.max(initial=0)) + 1)
        return planes, inequalities.take(np.flatnonzero(uncovered[inequalities.entry]))

    def with_first_plane(self) -> TangentPlanes:
        """With a plane at the limits where every inequality takes the whole risk."""
        slopes, floor, _ = self._plane(np.full(self.rectangle.side.max() + 1, self.rectangle.span[0]))
        return replace(self, slopes=(*self.slopes, slopes), floors=(*self.floors, floor))

    def refined(self, point: Floats) -> TangentPlanes:
        """With planes at the point; itself if they would add nothing."""
        limits = np.maximum(self.rectangle.limits_at(point), self.rectangle.span[0])
        slopes, floor, feasible = self._plane(limits)
        more = replace(self, slopes=(*self.slopes, slopes), floors=(*self.floors, floor))
        if feasible:
            known = self.centre is not None and np.allclose(limits, self.centre)
            return self if known else replace(more, centre=limits)
        if slopes @ limits >= floor - 1e-6:
            return self
        if self.centre is None:
            return more
        slopes, floor, _ = self._plane(self.centre + _SECOND_PLANE_STEP * (limits - self.centre))
        return replace(more, slopes=(*more.slopes, slopes), floors=(*more.floors, floor))

    def _plane(self, limits: Floats) -> tuple[Floats, float, bool]:
        """Slopes, floor and feasibility at the limits. The slopes are overestimated, which the floor makes up for."""
        rectangle = self.rectangle
        at, integral = rectangle.measured(limits)
        slopes = integral.slopes + integral.slope_errors
        error = integral.cost_error + 2 * integral.slope_errors @ (at - rectangle.span[0])
        floor = integral.cost - error - rectangle.budget + slopes @ at
        unit = rectangle.budget + slopes.max()
        return slopes / unit, float(floor / unit), integral.cost <= rectangle.budget and at[0] == limits[0]

    def write(self, builder: Builder) -> None:
        limits = Linear.variables(self.rectangle.write_limits(builder))
        if self.floors:
            builder.at_most_zero(np.array(self.floors) - limits.combined(np.array(self.slopes)))
