"""Approximates a smooth quantile bound by a second-order cone near an anchor point.

Source: b(x) + q(a(x)) <= 0, where q is positively homogeneous and has the gradient v at the anchor a0.
Target: b(x) + v . a(x) + k * (||F' a(x)|| - g . a(x)) <= 0, where g is the gradient of that norm at a0. It agrees
    with the source to first order along the ray through a0, and is curved as a normal distribution would make it.
Assumptions: q is differentiable at a0. Solving and anchoring again is a quasi-Newton iteration.
Guarantee: none by itself; the source's guarantee holds at a solution that is tested against q.
Reference: none; it follows from Euler's identity q(a0) = v . a0.
"""

import copy
from abc import abstractmethod

import numpy as np

from ccdsl import special
from ccdsl.arrays import Floats
from ccdsl.model import Linear
from ccdsl.reformulations.derivation import Derivation
from ccdsl.reformulations.individual.form import InequalityForm, InequalityWriter
from ccdsl.reformulations.individual.inequalities import CovarianceFactor
from ccdsl.reformulations.individual.safety_factor import write_norm_constraints

_LEAST_CURVATURE = 0.3  # the least k: with a flat cone the solutions would jump between vertices


class SmoothForm(InequalityForm):
    """A form whose quantile bound has a gradient."""

    centres: Floats  # per term: a rough location
    covariance: CovarianceFactor  # a rough scale

    @abstractmethod
    def gradient(self, coefficients: Floats, risks: Floats) -> Floats:
        """Per term: the gradient of the quantile bound in the coefficients. It is an outcome of `xi`."""

    def write_extra_constraints(self, writer: InequalityWriter) -> None:
        """Write any constraints that the form needs besides its quantile bound."""

    def surrogate(self) -> InequalityForm:
        return AnchoredForm(self)

    def write(self, writer: InequalityWriter, risks: Floats) -> None:
        self.surrogate().write(writer, risks)


class AnchoredForm(InequalityForm):
    """The cone for a smooth form at the latest solution. Its curvature doubles whenever the solutions oscillate."""

    adapts = anchored = True

    def __init__(self, smooth: SmoothForm) -> None:
        super().__init__(smooth.inequalities)
        self.smooth, self.summary = smooth, smooth.summary
        self.safe, self.exact, self.stepped = smooth.safe, smooth.exact, smooth.stepped
        self.anchor: Floats | None = None  # coefficients
        self.last_turn = np.zeros(len(smooth.covariance.row))
        self.damping = np.ones(len(self.inequalities))

    def quantile_bound(self, point: Floats, risks: Floats) -> Floats:
        return self.smooth.quantile_bound(point, risks)

    def _direction(self, coefficients: Floats) -> Floats:
        covariance = self.smooth.covariance
        return (covariance.mixing @ coefficients) / np.maximum(covariance.norms(coefficients), 1e-300)[covariance.row]

    def around(self, point: Floats, risks: Floats) -> InequalityForm:
        moved, covariance = copy.copy(self), self.smooth.covariance
        moved.anchor = self.inequalities.coefficients(point)
        if self.anchor is not None:
            # Coefficients that have vanished give no direction, so the old anchor stays.
            vanished = covariance.norms(moved.anchor) <= 1e-7 * covariance.norms(self.anchor)
            moved.anchor = np.where(vanished[self.inequalities.row], self.anchor, moved.anchor)
            moved.last_turn = self._direction(moved.anchor) - self._direction(self.anchor)
            onward, before = (
                np.bincount(covariance.row, turn * self.last_turn, len(self.inequalities))
                for turn in (moved.last_turn, self.last_turn)
            )
            moved.damping = self.damping * np.where(onward < -0.3 * before, 2.0, 1.0)
        return moved

    def write(self, writer: InequalityWriter, risks: Floats) -> None:
        inequalities, centres, covariance = self.inequalities, self.smooth.centres, self.smooth.covariance
        anchor = inequalities.coefficients.offset if self.anchor is None else self.anchor
        scale = covariance.norms(anchor)
        known = (scale > 0) & (self.anchor is not None or inequalities.has_constant_coefficients)
        factor = np.maximum(-special.ndtri(risks), 0.0)
        if known.any():
            gradient, scale = self.smooth.gradient(anchor, risks), np.where(known, scale, 1.0)
            excess = inequalities.total((gradient - centres) * anchor) / scale
            factor = np.where(known, self.damping * np.maximum(excess, _LEAST_CURVATURE), factor)
            tangent = covariance.covariances(anchor) / scale[inequalities.row]
            centres = np.where(known[inequalities.row], gradient - factor[inequalities.row] * tangent, centres)
        write_norm_constraints(writer, inequalities, centres, covariance, factor)
        self.smooth.write_extra_constraints(writer)

    def derivation(self, risks: Floats) -> Derivation | None:
        return self.smooth.derivation(risks)

    def write_for_display(self, writer: InequalityWriter, risks: Floats) -> None:
        """For constant coefficients, where the quantile bound is a number."""
        writer.linear(Linear.constant(self.quantile_bound(np.zeros(self.inequalities.context.width), risks)))
        self.smooth.write_extra_constraints(writer)
