"""Cutting planes on the log-probability of dependent normal rows, each moved out by the error of integration."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ccdsl.arrays import Floats, any_by
from ccdsl.model import Linear
from ccdsl.program import Builder
from ccdsl.reformulations.individual.inequalities import AffineInequalities
from ccdsl.reformulations.joint.normal_to_log_concave import Rectangle, rectangle_rows, rectangles_of

_TOWARDS = 0.3  # of the way from the best limits known to a solution's, for a second plane


@dataclass(frozen=True, eq=False)
class Planes:
    """Every feasible point has `slopes @ limits >= floor` for each plane."""

    rectangle: Rectangle
    slopes: tuple[Floats, ...] = ()
    floors: tuple[float, ...] = ()
    centre: Floats | None = None  # the latest limits that were feasible, as far as the integral can tell

    @staticmethod
    def of(rows: AffineInequalities) -> tuple[list[Planes], AffineInequalities]:
        """Also the rows of the entries that these do not cover whole."""
        inside = rectangle_rows(rows)
        planes = [Planes(own) for own in rectangles_of(rows.take(np.flatnonzero(inside)))]
        uncovered = any_by(rows.entry, ~inside, int(rows.entry.max(initial=0)) + 1)
        return planes, rows.take(np.flatnonzero(uncovered[rows.entry]))

    def with_first_plane(self) -> Planes:
        """Where every row takes the whole risk."""
        slopes, floor, _ = self._plane(np.full(self.rectangle.side.max() + 1, self.rectangle.span[0]))
        return replace(self, slopes=(*self.slopes, slopes), floors=(*self.floors, floor))

    def learnt(self, point: Floats) -> Planes:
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
        slopes, floor, _ = self._plane(self.centre + _TOWARDS * (limits - self.centre))
        return replace(more, slopes=(*more.slopes, slopes), floors=(*more.floors, floor))

    def _plane(self, limits: Floats) -> tuple[Floats, float, bool]:
        """The steepest that the slopes may be is safe above the limits; below them it is paid for in the floor."""
        rectangle = self.rectangle
        at, found = rectangle.measured(limits)
        slopes = found.slopes + found.slope_errors
        allowance = found.cost_error + 2 * found.slope_errors @ (at - rectangle.span[0])
        floor = found.cost - allowance - rectangle.budget + slopes @ at
        unit = rectangle.budget + slopes.max()
        return slopes / unit, float(floor / unit), found.cost <= rectangle.budget and at[0] == limits[0]

    def write(self, builder: Builder) -> None:
        limits = Linear.variables(self.rectangle.write_limits(builder))
        if self.floors:
            builder.at_most_zero(np.array(self.floors) - limits.combined(np.array(self.slopes)))
