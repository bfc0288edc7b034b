"""The convex hull of `slack >= factor(usage) * scale` over a range of scales.

For any multiplier, the minimum of `slack + multiplier * usage` is concave in the scale, so it lies above its chord
across the range. These cuts describe the hull, and their error falls with the square of the range. Everything is
multiplied by the entry's volume, a positive combination of the variables in its scales. The range then applies to
`scale / volume`, which in a blending problem depends on the recipe alone, and not on the amount.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ccdsl.arrays import Bools, Floats, Ints, any_by, max_by, members, sum_by
from ccdsl.bounds.relaxations.budget import RiskBudget
from ccdsl.bounds.relaxations.pieces import Pieces
from ccdsl.bounds.relaxations.risk_curves import RiskCurve
from ccdsl.model import Linear
from ccdsl.program import Builder
from ccdsl.reformulations.base import Context

_FIRST_TANGENTS = np.linspace(1, 0.06, 10) ** 3  # usages; denser near zero, where the curve is steepest
_NEARBY_TANGENTS = np.array([0.75, 1.0, 1.3])  # multiples of the usage at which a piece becomes active
_TANGENT_SPACING = 0.02  # the relative distance from the others at which a tangent is worth adding
_ACTIVE_FRACTION = 2e-4  # a piece is active, and is written, once it has used this fraction of its entry's risk


class HullVariables(NamedTuple):
    """The volume of each entry, and the slack, the scale and the usage times volume of each active piece."""

    volumes: Linear
    slacks: Linear
    scales: Linear
    usages: Linear


@dataclass(frozen=True, eq=False)
class Hull:
    """The ranges and tangents of a budget's pieces. The ranges need hold only where the objective beats a cutoff."""

    budget: RiskBudget
    pieces: Pieces  # the budget's, scaled to order one
    volumes: Linear  # per entry
    most_volume: Floats
    least_scale: Floats  # per piece and unit of volume, as are the next two
    most_scale: Floats
    least_slack: Floats
    tangent_points: tuple[Floats, ...]  # per piece: the usages at which it has tangents; none until it is active

    @staticmethod
    def of(budget: RiskBudget, context: Context, sizes: Floats) -> Hull:
        """`sizes` are the typical magnitudes of the variables."""
        pieces, entry, entries = budget.pieces, budget.entry, len(budget.risk)
        size = sum_by(*_columns(pieces, context.width, np.append(sizes, 1.0))[::2], len(pieces))
        weight = 1 / np.where(size > 0, size, 1.0)
        pieces = replace(pieces, slack=pieces.slack * weight, components=pieces.components * weight[pieces.owner])

        piece, column, norm = _columns(pieces, context.width, np.ones(context.width + 1))
        sign = np.append(np.where(context.lower >= 0, 1.0, np.where(context.upper <= 0, -1.0, 0.0)), 1.0)
        varies = any_by(entry[piece], column < context.width, entries)
        unit_volume = any_by(entry[piece], sign[column] == 0, entries) | ~varies
        mean_norm = norm / np.bincount(entry)[entry[piece]]
        terms = sparse.csr_array((mean_norm, (entry[piece], column)), shape=(entries, context.width + 1))
        signed = sparse.csr_array(terms * sign * ~unit_volume[:, None])
        signed.eliminate_zeros()
        volumes = Linear(signed[:, :-1], signed[:, [-1]].toarray()[:, 0] + unit_volume)

        low, high = pieces.components.bounds(context.lower, context.upper)
        nearest, farthest = np.maximum(np.maximum(low, -high), 0), np.maximum(-low, high)
        least, most = (np.sqrt(sum_by(pieces.owner, ends**2, len(pieces))) for ends in (nearest, farthest))
        by_triangle = max_by(piece, norm / terms[entry[piece], column], len(pieces)) if len(piece) else most
        least, most = np.where(unit_volume[entry], least, 0.0), np.where(unit_volume[entry], most, by_triangle)
        most_volume, unknown = volumes.bounds(context.lower, context.upper)[1], np.full(len(pieces), -np.inf)
        return Hull(budget, pieces, volumes, most_volume, least, most, unknown, (np.zeros(0),) * len(pieces))

    @property
    def active(self) -> Ints:
        """The active pieces."""
        return np.flatnonzero([len(points) for points in self.tangent_points])

    @property
    def has_unit_volume(self) -> Bools:
        """Per entry: whether its volume is 1."""
        return self.volumes.is_constant()

    def curve(self, piece: int) -> RiskCurve:
        """The piece's risk curve, without the factors that its ranges rule out."""
        slack = self.least_slack[piece]
        scale = self.most_scale[piece] if slack >= 0 else self.least_scale[piece]
        curve = self.budget.curves[piece]
        return curve.at_least(slack / scale) if scale > 0 else curve

    def usages_at(self, point: Floats) -> Floats:
        pieces = self.pieces
        slack = pieces.slack(point) + 1e-9 * pieces.slack.magnitude(point)
        factors = slack / np.maximum(pieces.scales(point), 1e-100)
        usages = [curve.usages[curve.step_at(k)] for curve, k in zip(self.budget.curves, factors.tolist(), strict=True)]
        return np.where((self.volumes(point) > 1e-7)[self.budget.entry], usages, 0.0)

    def refined(self, point: Floats) -> Hull:
        """With the pieces that use risk at the point active, and tangents there; itself if that adds nothing."""
        budget, usages, tangent_points = self.budget, self.usages_at(point), list(self.tangent_points)
        fractions = usages * budget.most * self.pieces.weight / budget.risk[budget.entry]
        # Many small risks can add up to a large one.
        enough = np.minimum(_ACTIVE_FRACTION, 20 * _ACTIVE_FRACTION / np.bincount(budget.entry))[budget.entry]
        for piece in np.flatnonzero(fractions > enough).tolist():
            usage, points = usages[piece], tangent_points[piece]
            spacing = _TANGENT_SPACING * min(usage, 1.1 - usage)
            if not len(points):
                tangent_points[piece] = np.append(_FIRST_TANGENTS, usage * _NEARBY_TANGENTS)
            elif fractions[piece] > _ACTIVE_FRACTION and np.abs(points - usage).min() > spacing:
                tangent_points[piece] = np.append(points, usage)
        unchanged = all(new is old for new, old in zip(tangent_points, self.tangent_points, strict=True))
        return self if unchanged else replace(self, tangent_points=tuple(tangent_points))

    def with_all_active(self) -> Hull:
        tangent_points = tuple(points if len(points) else _FIRST_TANGENTS for points in self.tangent_points)
        return replace(self, tangent_points=tangent_points)

    def write(self, builder: Builder) -> HullVariables:
        active = self.active
        pieces, count = self.pieces.take(active), len(active)
        volumes = builder.variables(len(self.volumes), 0.0)
        slacks, scales, usages = builder.variables(count), builder.variables(count, 0.0), builder.variables(count, 0.0)
        builder.equal_to_zero(Linear.stack([volumes - self.volumes, slacks - pieces.slack]))

        fixed = ~any_by(pieces.owner, ~pieces.components.is_constant(), count)
        builder.equal_to_zero((scales - pieces.scales(np.zeros(builder.width)))[fixed])
        linear = pieces.signed & ~fixed
        builder.equal_to_zero(scales[linear] - pieces.components[linear[pieces.owner]])
        if len(conic := np.flatnonzero(~fixed & ~linear)):
            components, owner = members(pieces.owner, conic)
            builder.norm_at_most(pieces.components[components], owner, scales[conic])

        volume = volumes[self.budget.entry[active]]
        least, most = self.least_scale[active], self.most_scale[active]
        varies = ~(fixed & self.has_unit_volume[self.budget.entry[active]])
        capped = varies & np.isfinite(most)
        builder.at_most_zero((volume * least - scales)[varies & (least > 0)])
        builder.at_most_zero(scales[capped] - volume[capped] * most[capped])
        if count:
            cuts = [self._cuts(piece) for piece in active.tolist()]
            owners = np.repeat(np.arange(count), [cut.shape[1] for cut in cuts])
            intercepts, slopes, multipliers = np.hstack(cuts)
            chords = volume[owners] * intercepts + scales[owners] * slopes
            shortfalls = chords - slacks[owners] - usages[owners] * multipliers
            builder.at_most_zero(shortfalls * (1 / np.sqrt(1 + multipliers)))
        self.budget.write(builder, active, usages, volumes)
        return HullVariables(volumes, slacks, scales, usages)

    def multipliers(self, piece: int) -> Floats:
        """The multipliers whose cuts touch the risk curve at the tangent points, in the middle of the range."""
        curve, least, most = self.curve(piece), self.least_scale[piece], self.most_scale[piece]
        steps = curve.steps_with(self.tangent_points[piece])
        typical = (least + most) / 2 if np.isfinite(most) else least
        return np.unique([0.0, *np.minimum(typical * curve.multipliers(steps, steps + 1), 1e6)])

    def _cuts(self, piece: int) -> Floats:
        """Intercepts, slopes and multipliers of `slack + multiplier * usage >= intercept * volume + slope * scale`."""
        curve, least = self.curve(piece), self.least_scale[piece]
        if curve.may_always_fail:
            return np.zeros((3, 0))
        most, multipliers = max(self.most_scale[piece], least + 1e-6), self.multipliers(piece)
        at_least = curve.least(least, multipliers)
        if np.isfinite(most):
            slopes = (curve.least(most, multipliers) - at_least) / (most - least)
        else:
            slopes = np.full(len(multipliers), curve.factors[0])
        return np.array([at_least - slopes * least, slopes, multipliers])


def _columns(pieces: Pieces, width: int, sizes: Floats) -> tuple[Ints, Ints, Floats]:
    """The scale of each piece when one variable has its size and the rest are zero. The last column is the constant."""
    matrix = sparse.hstack([pieces.components.widened(width), pieces.components.offset[:, None]], format="coo")
    squares = sparse.csr_array((matrix.data**2, (pieces.owner[matrix.row], matrix.col)), (len(pieces), width + 1))
    squares.eliminate_zeros()
    terms = squares.tocoo()
    return terms.row, terms.col, np.sqrt(terms.data) * sizes[terms.col]
