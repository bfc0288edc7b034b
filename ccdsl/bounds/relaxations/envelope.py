"""A piecewise-linear function that lies above a margin's limit at every threshold, and can be made closer."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ccdsl.arrays import Floats
from ccdsl.model import Linear
from ccdsl.program import Builder
from ccdsl.reformulations.joint.margin import Margin

_EDGES = 96  # over the whole table; leaving out the others only relaxes
_FARTHEST = 1e4  # a threshold from which the limit counts as the cap, for the sake of scaling


@dataclass(frozen=True, eq=False)
class Envelope:
    """The table is cut into parts, each with the least concave function above it. A binary variable selects the part.

    Where the limit is concave in the threshold one part is already tight, so convexity is used but never assumed.
    """

    margin: Margin
    thresholds: Floats
    limits: Floats  # none is above the cap, which is the last
    starts: tuple[int, ...] = (0,)

    @staticmethod
    def of(margin: Margin, cap: float) -> Envelope:
        last = int(np.argmax((margin.greatest_limits >= cap) | (margin.thresholds > _FARTHEST)))
        thresholds = np.minimum(margin.thresholds[: last + 1], max(2 * _FARTHEST, margin.thresholds[max(last - 1, 0)]))
        return Envelope(margin, thresholds, np.append(margin.greatest_limits[:last], cap))

    @cached_property
    def _stops(self) -> tuple[int, ...]:
        return (*self.starts[1:], len(self.thresholds))

    @cached_property
    def _hull_slopes(self) -> list[Floats]:
        """Per part: the slope of its concave hull after each threshold, which is zero after the last."""
        from scipy.optimize import isotonic_regression

        widths, rises = np.diff(self.thresholds), np.diff(self.limits)
        slopes = []
        for steps in (slice(start, stop - 1) for start, stop in zip(self.starts, self._stops, strict=True)):
            secants = rises[steps] / widths[steps]
            hull = isotonic_regression(secants, weights=widths[steps], increasing=False).x if len(secants) else secants
            slopes.append(np.append(hull, 0.0))
        return slopes

    def _intercepts(self, part: int, slopes: Floats) -> Floats:
        """Of the lowest lines that lie above the whole part."""
        rows = slice(self.starts[part], self._stops[part])
        return (self.limits[rows] - slopes[:, None] * self.thresholds[rows]).max(axis=1)

    @cached_property
    def _lines(self) -> list[Floats]:
        """Per part: the intercepts and the slopes of some edges of its hull."""
        stride = max(len(self.thresholds) // _EDGES, 1)
        chosen = [np.unique(np.append(slopes[::stride], slopes[-2:])) for slopes in self._hull_slopes]
        return [np.array([self._intercepts(part, slopes), slopes]) for part, slopes in enumerate(chosen)]

    def _step_at(self, threshold: float) -> int:
        return min(self.margin.step_at(threshold), len(self.thresholds) - 1)

    def allowed(self, threshold: float) -> tuple[float, float]:
        """The greatest limit that it allows at a threshold, and the least to which a cut there can bring that."""
        step, threshold = self._step_at(threshold), max(threshold, self.thresholds[0])
        part = int(np.searchsorted(self.starts, step, side="right")) - 1
        intercepts, slopes = self._lines[part]
        greatest = float(np.min(intercepts + slopes * threshold))
        if self.margin.is_stepped:
            return greatest, float(self.limits[step])
        # Only a gap under the hull itself is worth a binary variable: not an edge that was left out, or a single step.
        slope = self._hull_slopes[part][[step - self.starts[part]]]
        hull = float(self._intercepts(part, slope)[0] + slope[0] * threshold)
        return greatest, greatest - max(hull - float(self.limits[step : step + 2][-1]), 0.0)

    def cut_at(self, threshold: float) -> Envelope:
        """With a part that ends at the threshold."""
        start = self._step_at(threshold) + 1
        if start in self._stops:
            return self
        return replace(self, starts=tuple(sorted((*self.starts, start))))

    def write(self, builder: Builder) -> tuple[Linear, Linear]:
        """A threshold, and the greatest limit that goes with it."""
        count = len(self.starts)
        chosen = Linear.variables(builder.binaries(count)) if count > 1 else Linear.constant(np.ones(1))
        if count > 1:
            builder.equal_to_zero(chosen.total() - 1.0)
        first, last = self.thresholds[list(self.starts)], self.thresholds[np.array(self._stops) - 1]
        thresholds, limits = builder.variables(count, 0.0), builder.variables(count)
        builder.at_most_zero(Linear.stack([chosen * first - thresholds, thresholds - chosen * last]))
        part = np.repeat(np.arange(count), [lines.shape[1] for lines in self._lines])
        intercepts, slopes = np.hstack(self._lines)
        builder.at_most_zero(
            (limits[part] - chosen[part] * intercepts - thresholds[part] * slopes) * (1 / (1 + slopes))
        )
        return thresholds.total(), limits.total()
