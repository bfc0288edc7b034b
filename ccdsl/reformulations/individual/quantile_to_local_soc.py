"""A cone that stands in for an allowance which no cone describes.

An allowance is positively homogeneous in the loadings `a`, so its gradient `v` at some loadings `a0` has
`allowance(a0) = v . a0`. The stand-in is `v . a + k * (||F'a|| - the tangent of that norm at a0)`: right to first order
on the ray through `a0`, and curved as a normal row would be. Solving and anchoring again is a quasi-Newton iteration.
"""

from __future__ import annotations

import copy
from abc import abstractmethod

import numpy as np

from ccdsl import special
from ccdsl.arrays import Bools, Floats
from ccdsl.model import Linear
from ccdsl.reformulations.derivation import Derivation
from ccdsl.reformulations.individual.form import InequalityForm
from ccdsl.reformulations.individual.inequalities import CovarianceFactor
from ccdsl.reformulations.individual.safety_factor import write_spread_rows
from ccdsl.reformulations.individual.writer import InequalityWriter

_LEAST_CURVATURE = 0.3


class SmoothForm(InequalityForm):
    """A form that can give the gradient of its allowance."""

    centres: Floats  # per slot: where the law is, roughly
    spread: CovarianceFactor  # and how wide

    @abstractmethod
    def critical(self, loadings: Floats, risks: Floats) -> Floats:
        """Per slot: the gradient of the allowance in the loadings, which is the outcome that the row is guarded at."""

    def write_side_rows(self, demands: InequalityWriter) -> None:
        """Whatever must hold besides the allowance."""

    def sketch(self) -> InequalityForm:
        return AnchoredForm(self)

    def write(self, demands: InequalityWriter, risks: Floats) -> None:
        self.sketch().write(demands, risks)


class AnchoredForm(InequalityForm):
    adapts = anchored = True

    def __init__(self, true: SmoothForm) -> None:
        self.true, self.rows, self.summary = true, true.rows, true.summary
        self.anchor: Floats | None = None  # loadings
        self.last_turn = np.zeros(len(true.spread.row))
        self.stiffness = np.ones(len(self.rows))

    @property
    def safe(self) -> Bools:
        return self.true.safe

    @property
    def exact(self) -> Bools:
        return self.true.exact

    @property
    def stepped(self) -> Bools:
        return self.true.stepped

    def allowance(self, point: Floats, risks: Floats) -> Floats:
        return self.true.allowance(point, risks)

    def _direction(self, loadings: Floats) -> Floats:
        spread = self.true.spread
        return (spread.mixing @ loadings) / np.maximum(spread.norms(loadings), 1e-300)[spread.row]

    def around(self, point: Floats, risks: Floats) -> InequalityForm:
        moved, spread = copy.copy(self), self.true.spread
        moved.anchor = self.rows.loading(point)
        if self.anchor is not None:
            # A row whose spread has vanished says nothing of its direction.
            vanished = spread.norms(moved.anchor) <= 1e-7 * spread.norms(self.anchor)
            moved.anchor = np.where(vanished[self.rows.row], self.anchor, moved.anchor)
            moved.last_turn = self._direction(moved.anchor) - self._direction(self.anchor)
            onward, before = (
                np.bincount(spread.row, turn * self.last_turn, len(self.rows))
                for turn in (moved.last_turn, self.last_turn)
            )
            moved.stiffness = self.stiffness * np.where(onward < -0.3 * before, 2.0, 1.0)
        return moved

    def write(self, demands: InequalityWriter, risks: Floats) -> None:
        rows, centres, spread = self.rows, self.true.centres, self.true.spread
        anchor = rows.loading.offset if self.anchor is None else self.anchor
        width = spread.norms(anchor)
        known = (width > 0) & (self.anchor is not None or ~rows.any(~rows.loading.is_constant()))
        factor = np.maximum(-special.ndtri(risks), 0.0)
        if known.any():
            critical, width = self.true.critical(anchor, risks), np.where(known, width, 1.0)
            excess = rows.total((critical - centres) * anchor) / width
            factor = np.where(known, self.stiffness * np.maximum(excess, _LEAST_CURVATURE), factor)
            tangent = spread.covariances(anchor) / width[rows.row]
            centres = np.where(known[rows.row], critical - factor[rows.row] * tangent, centres)
        write_spread_rows(demands, rows, centres, spread, factor)
        self.true.write_side_rows(demands)

    def derivation(self, risks: Floats) -> Derivation | None:
        return self.true.derivation(risks)

    def write_plainly(self, demands: InequalityWriter, risks: Floats) -> None:
        """For constant loadings, whose allowance is a number."""
        demands.linear(Linear.constant(self.allowance(np.zeros(self.rows.context.width), risks)))
        self.true.write_side_rows(demands)
