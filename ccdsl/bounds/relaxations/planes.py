"""Cutting planes on the log-probability of dependent normal inequalities, each relaxed by the integration error."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ccdsl.arrays import Floats, any_by
from ccdsl.model import Linear
from ccdsl.program import Builder
from ccdsl.reformulations.individual.inequalities import AffineInequalities
from ccdsl.reformulations.joint.normal_to_log_concave import Rectangle, fits_rectangle, rectangles_of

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
        inside = fits_rectangle(inequalities)
        planes = [TangentPlanes(rectangle) for rectangle in rectangles_of(inequalities.where(inside))]
        uncovered = any_by(inequalities.entry, ~inside, int(inequalities.entry.max(initial=0)) + 1)
        return planes, inequalities.where(uncovered[inequalities.entry])

    def with_first_plane(self) -> TangentPlanes:
        """With a plane at the limits where every inequality takes the whole risk."""
        return self._with_plane(np.full(self.rectangle.direction.max() + 1, self.rectangle.limit_range[0]))[0]

    def refined(self, point: Floats) -> TangentPlanes:
        """With planes at the point; itself if they would add nothing."""
        limits = np.maximum(self.rectangle.limits_at(point), self.rectangle.limit_range[0])
        more, feasible = self._with_plane(limits)
        if feasible:
            known = self.centre is not None and np.allclose(limits, self.centre)
            return self if known else replace(more, centre=limits)
        if more.slopes[-1] @ limits >= more.floors[-1] - 1e-6:
            return self
        if self.centre is None:
            return more
        return more._with_plane(self.centre + _SECOND_PLANE_STEP * (limits - self.centre))[0]

    def _with_plane(self, limits: Floats) -> tuple[TangentPlanes, bool]:
        """With a plane at the limits, and whether those are feasible. The floor makes up for overestimated slopes."""
        rectangle = self.rectangle
        at, integral = rectangle.integral.measured(limits)
        slopes = integral.slopes + integral.slope_errors
        error = integral.cost_error + 2 * integral.slope_errors @ (at - rectangle.limit_range[0])
        floor = integral.cost - error - rectangle.budget + slopes @ at
        unit = rectangle.budget + slopes.max()
        more = replace(self, slopes=(*self.slopes, slopes / unit), floors=(*self.floors, float(floor / unit)))
        return more, integral.cost <= rectangle.budget and at[0] == limits[0]

    def write(self, builder: Builder) -> None:
        limits = Linear.variables(self.rectangle.write_limits(builder))
        if self.floors:
            builder.at_most_zero(np.array(self.floors) - limits.combined(np.array(self.slopes)))
