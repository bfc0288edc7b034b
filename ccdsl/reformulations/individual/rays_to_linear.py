"""Bounds the quantile by linear interpolation between its values on chosen rays.

Source: P(a(x) . xi + b(x) <= 0) >= 1 - risk, that is b(x) + Q(y) <= 0, where y = |a(x)| and Q is the quantile.
Target: the linear constraints b(x) + sum_r w_r * Q(r) <= 0, sum_r w_r * r = y and w >= 0. The rays r are the axes
    (order 1), also (1, ..., 1) (order 2), all vectors of zeros and ones (order 3), or those near earlier solutions.
Assumptions: coefficients of known sign; risk > 0.
Guarantee: safe if Q is proved convex and not sampled, since Q is positively homogeneous; else none.
Reference: Bitran and Leong, section 3.
"""

import copy
from collections.abc import Iterable

import numpy as np
from scipy import sparse

from ccdsl.arrays import Floats, max_by
from ccdsl.model import Linear
from ccdsl.reformulations.derivation import Derivation, Fact
from ccdsl.reformulations.individual.form import InequalityForm, InequalityWriter
from ccdsl.reformulations.individual.inequalities import AffineInequalities
from ccdsl.reformulations.quantiles.choice import best_quantiles, has_convex_quantile

_MOST_TERMS = 200  # in an inequality, for order 3 and `adaptive`, which need that many quantiles for each cut
_LEAST_RADIUS = 0.03  # the distance from a solution to its neighbouring rays, relative to its greatest coefficient


class AxisRays(InequalityForm):
    """Order 1: the axes alone, so `Q(y) <= sum_j Q(e_j) * y_j`."""

    rays_used = "the axes"
    formula = "b + sum_j q_j * abs(a_j) <= 0"

    def __init__(self, inequalities: AffineInequalities) -> None:
        inequalities.require_positive_risk()
        super().__init__(inequalities)
        self.signs = inequalities.require_signs()
        self.quantiles = list(map(best_quantiles, inequalities.one_by_one()))
        self.magnitudes = inequalities.coefficients * self.signs
        is_convex = has_convex_quantile(inequalities) | (inequalities.term_counts == 1)
        self.safe = np.array([quantiles.exact for quantiles in self.quantiles]) & is_convex
        self.max_risks[:] = 0.5
        how = " and ".join(dict.fromkeys(quantiles.computed_by for quantiles in self.quantiles))
        caveat = "; convexity or the quantiles are unproved, so nothing is promised in advance" * (not self.safe.all())
        self.summary = f"planes through {self.rays_used}, with quantiles {how}{caveat}"

    def quantiles_along(self, row: int, rays: Floats, risks: Floats) -> Floats:
        """The quantile along each ray, for each risk."""
        signs = self.signs[self.inequalities.terms_of(row)]
        return np.array([self.quantiles[row].upper_bound(signs * ray, risks) for ray in rays])

    def planes(self, row: int, magnitudes: Floats, risks: Floats) -> Floats:
        """For each risk, the coefficients of the plane that is active at these magnitudes."""
        return self.quantiles_along(row, np.eye(len(magnitudes)), risks)

    def quantile_bound(self, point: Floats, risks: Floats) -> Floats:
        return self._by_inequality(self.magnitudes(point), risks, lambda row, y, risk: y @ self.planes(row, y, risk))

    def on_axes(self, risks: Floats) -> Floats:
        return self.on_rays(map(np.eye, self.inequalities.term_counts.tolist()), risks)

    def on_rays(self, rays: Iterable[Floats], risks: Floats) -> Floats:
        """The quantiles along the given rays of each inequality, end to end."""
        return np.concatenate([self.quantiles_along(row, r, risks[[row]])[:, 0] for row, r in enumerate(rays)])

    def write(self, writer: InequalityWriter, risks: Floats) -> None:
        writer.linear(self.inequalities.weighted(self.signs * self.on_axes(risks)))

    def derivation(self, risks: Floats) -> Derivation:
        reason = (
            "The quantile Q of the random part, as a function of the absolute coefficients, grows in proportion "
            f"along any ray. Where it is convex, planes through some rays lie over it. Here: {self.summary}."
        )
        return Derivation(reason, self.formula, (Fact("q_j", self.on_axes(risks), "Q for each random variable alone"),))


class CentralRay(AxisRays):
    """Order 2: also the central ray, which adds `Q(1, ..., 1) - sum_j Q(e_j)` for each unit of `min_j y_j`."""

    rays_used = "the axes and the central ray"
    formula = "b + sum_j q_j * abs(a_j) + (Q(1, ..., 1) - sum_j q_j) * min_j abs(a_j) <= 0"

    def planes(self, row: int, magnitudes: Floats, risks: Floats) -> Floats:
        planes = super().planes(row, magnitudes, risks)
        central = self.quantiles_along(row, np.ones((1, len(magnitudes))), risks)[0]
        planes[np.argmin(magnitudes)] += np.minimum(central - planes.sum(axis=0), 0)
        return planes

    def write(self, writer: InequalityWriter, risks: Floats) -> None:
        inequalities, axes = self.inequalities, self.on_axes(risks)
        central = self.on_rays((np.ones((1, count)) for count in inequalities.term_counts.tolist()), risks)
        least = writer.builder.variables(len(inequalities), 0.0)
        writer.builder.at_most_zero(least[inequalities.row] - self.magnitudes)
        writer.linear(inequalities.weighted(self.signs * axes) + least * (central - inequalities.total(axes)))


class SubsetRays(AxisRays):
    """Order 3: the central ray of every subset of the axes. Its n! planes are separated lazily, by sorting."""

    rays_used = "the central ray of every set of axes"
    formula = "b + sum_j (Q(S_j) - Q(S_j without j)) * abs(a_j) <= 0, where S_j = (all i: abs(a_i) >= abs(a_j))"

    def __init__(self, inequalities: AffineInequalities) -> None:
        _require_few_terms(inequalities)
        super().__init__(inequalities)
        self._cache: dict[tuple[int, bytes, bytes], Floats] = {}

    def _of_subset(self, row: int, ray: Floats, risks: Floats) -> Floats:
        key = row, ray.tobytes(), risks.tobytes()
        if key not in self._cache:
            self._cache[key] = self.quantiles_along(row, ray[None], risks)[0]
        return self._cache[key]

    def planes(self, row: int, magnitudes: Floats, risks: Floats) -> Floats:
        rank = np.argsort(np.argsort(-magnitudes, kind="stable"))
        nested = [self._of_subset(row, (rank <= last).astype(float), risks) for last in range(len(magnitudes))]
        return np.diff(nested, axis=0, prepend=0.0)[rank]

    def write(self, writer: InequalityWriter, risks: Floats) -> None:
        inequalities, builder = self.inequalities, writer.builder
        bound = builder.variables(len(inequalities))
        writer.linear(bound)

        def planes_at(magnitudes: Floats) -> Linear:
            parts = enumerate(magnitudes[inequalities.terms_of(row)] for row in range(len(inequalities)))
            planes = [self.planes(row, y, risks[[row]])[:, 0] for row, y in parts]
            return inequalities.weighted(self.signs * np.concatenate(planes))

        def separate(point: Floats) -> Linear:
            planes = planes_at(self.magnitudes(point))
            left_side = writer.certain + planes
            return (planes - bound)[left_side(point) > 1e-9 * left_side.magnitude(point)]

        builder.at_most_zero(planes_at(np.zeros(len(inequalities.row))) - bound)
        builder.lazily(separate)


class AdaptiveRays(AxisRays):
    """The axes, the ray through each earlier solution, and rays around the latest, as far off as its last move."""

    rays_used = "the axes and rays near the solution"
    formula = "b + sum_r u_r * Q(r) <= 0, where sum_r u_r * r = abs(a) and u_r >= 0"
    adapts = True

    def __init__(self, inequalities: AffineInequalities) -> None:
        _require_few_terms(inequalities)
        super().__init__(inequalities)
        self.kept_rays = [np.vstack([np.eye(count), np.ones(count)]) for count in inequalities.term_counts.tolist()]
        self.nearby_rays = [np.zeros((0, count)) for count in inequalities.term_counts.tolist()]

    def quantile_bound(self, point: Floats, risks: Floats) -> Floats:
        magnitudes = np.maximum(self.magnitudes(point), 0)
        return self._by_inequality(magnitudes, risks, lambda row, y, risk: self.quantiles_along(row, y[None], risk)[0])

    def around(self, point: Floats, risks: Floats) -> InequalityForm:
        moved, magnitudes = copy.copy(self), np.maximum(self.magnitudes(point), 0)
        greatest = max_by(self.inequalities.row, magnitudes, len(self.inequalities))
        magnitudes = magnitudes / np.maximum(greatest, 1e-300)[self.inequalities.row]
        moved.kept_rays, moved.nearby_rays = [], []
        for row, before in enumerate(self.kept_rays):
            ray = magnitudes[self.inequalities.terms_of(row)]
            moved.kept_rays.append(np.vstack([before, ray]) if ray.any() else before)
            radius = np.clip(2 * np.abs(ray - before[-1]).sum(), _LEAST_RADIUS, 1.0)
            steps = np.vstack([np.diag(radius * step * (ray + 0.2)) for step in (1, 0.12, -0.12, -1)])
            moved.nearby_rays.append(np.maximum(ray + steps, 0))
        return moved

    def write(self, writer: InequalityWriter, risks: Floats) -> None:
        rays = [np.vstack(both) for both in zip(self.kept_rays, self.nearby_rays, strict=True)]
        quantiles = self.on_rays(rays, risks)
        weights = writer.builder.variables(len(quantiles), 0.0)
        writer.builder.equal_to_zero(weights.combined(sparse.block_diag([r.T for r in rays])) - self.magnitudes)
        owner = np.repeat(np.arange(len(rays)), list(map(len, rays)))
        writer.linear((weights * quantiles).sum_by(owner, len(rays)))


def _require_few_terms(inequalities: AffineInequalities) -> None:
    complaint = f"the inequality with {{}} has more random variables than this order's limit of {_MOST_TERMS}"
    hint, claim = "`ray(order = 2)` has no limit", f"an inequality has at most {_MOST_TERMS} random variables"
    inequalities.require((inequalities.term_counts <= _MOST_TERMS)[inequalities.row], complaint, hint, claim=claim)


RAY_ORDERS: dict[int | str, type[AxisRays]] = {1: AxisRays, 2: CentralRay, 3: SubsetRays, "adaptive": AdaptiveRays}
