"""Bitran and Leong's ray approximations: planes through the points where chosen rays leave the feasible set.

With `y` the absolute loadings, the fractile `phi(y)` is positively homogeneous. Where it is also convex,
`phi(y) <= sum of w_r * phi(r)` whenever `y = sum of w_r * r` with `w >= 0`, so every order is safe.
"""

from __future__ import annotations

import copy

import numpy as np
from scipy import sparse

from ccdsl.arrays import Bools, Floats, max_by
from ccdsl.model import Linear
from ccdsl.reformulations.derivation import Derivation, Fact
from ccdsl.reformulations.individual.assumptions import need_risk, need_signs
from ccdsl.reformulations.individual.form import InequalityForm
from ccdsl.reformulations.individual.inequalities import AffineInequalities
from ccdsl.reformulations.individual.writer import InequalityWriter
from ccdsl.reformulations.quantiles.choice import convex_rows, quantiles_of

MOST_NUMBERS = 200  # in a row, for order 3 and `adaptive`, which need that many fractiles for each cut
_LEAST_REACH = 0.03  # how far from the solution the neighbouring rays lie, as a share of its greatest loading


class AxisRays(InequalityForm):
    """Order 1: the axes alone. `phi(y) <= sum of phi(e_j) * y_j`."""

    rays_used = "the axes"
    formula = "b + sum_j q_j * abs(a_j) <= 0"

    def __init__(self, rows: AffineInequalities) -> None:
        need_risk(rows)
        self.rows, self.signs = rows, need_signs(rows)
        self.quantiles = quantiles_of(rows)
        self.sizes = rows.loading * self.signs
        ways = " and ".join(dict.fromkeys(own.way for own in self.quantiles))
        doubt = (
            "" if self.safe.all() else "; convexity or the fractiles are not proved, so only the check speaks for it"
        )
        self.summary = f"planes through {self.rays_used}, with fractiles {ways}{doubt}"

    @property
    def safe(self) -> Bools:
        exact = np.array([own.exact for own in self.quantiles])
        return exact & (convex_rows(self.rows) | (self.rows.slot_counts == 1))

    @property
    def loosest(self) -> Floats:
        return np.full(len(self.rows), 0.5)

    def along(self, row: int, rays: Floats, risks: Floats) -> Floats:
        """The fractile along each ray, for each risk."""
        signs = self.signs[self.rows.slots_of(row)]
        return np.array([self.quantiles[row].ceiling(signs * ray, risks) for ray in rays])

    def planes(self, row: int, sizes: Floats, risks: Floats) -> Floats:
        """For each risk, the coefficients of the plane that counts at these sizes."""
        return self.along(row, np.eye(len(sizes)), risks)

    def allowance(self, point: Floats, risks: Floats) -> Floats:
        sizes, each = self.sizes(point), risks.reshape(-1, len(self.rows))
        own = [sizes[self.rows.slots_of(row)] for row in range(len(self.rows))]
        return np.transpose([y @ self.planes(row, y, each[:, row]) for row, y in enumerate(own)]).reshape(risks.shape)

    def on_axes(self, risks: Floats) -> Floats:
        counts = enumerate(self.rows.slot_counts.tolist())
        return np.concatenate([self.along(row, np.eye(count), risks[[row]])[:, 0] for row, count in counts])

    def write(self, demands: InequalityWriter, risks: Floats) -> None:
        demands.linear(self.rows.weighted(self.signs * self.on_axes(risks)))

    def derivation(self, risks: Floats) -> Derivation:
        reason = (
            "The quantile Q of the random part, as a function of the sizes of the coefficients, grows in proportion "
            f"along any ray. Where it is convex, planes through some rays lie over it. Here: {self.summary}."
        )
        return Derivation(reason, self.formula, (Fact("q_j", self.on_axes(risks), "Q for each random number alone"),))


class CentralRay(AxisRays):
    """Order 2: the central ray too, which takes `phi(1) - sum of phi(e_j)` off for each unit of the least size."""

    rays_used = "the axes and the central ray"
    formula = "b + sum_j q_j * abs(a_j) + (Q(1, ..., 1) - sum_j q_j) * min_j abs(a_j) <= 0"

    def planes(self, row: int, sizes: Floats, risks: Floats) -> Floats:
        planes = super().planes(row, sizes, risks)
        planes[np.argmin(sizes)] += np.minimum(
            self.along(row, np.ones((1, len(sizes))), risks)[0] - planes.sum(axis=0), 0
        )
        return planes

    def write(self, demands: InequalityWriter, risks: Floats) -> None:
        rows, axes = self.rows, self.on_axes(risks)
        counts = enumerate(rows.slot_counts.tolist())
        central = np.array([self.along(row, np.ones((1, count)), risks[[row]])[0, 0] for row, count in counts])
        least = demands.builder.variables(len(rows), 0.0)
        demands.builder.at_most_zero(least[rows.row] - self.sizes)
        demands.linear(rows.weighted(self.signs * axes) + least * (central - rows.total(axes)))


class SubsetRays(AxisRays):
    """Order 3: the central ray of every subset of the axes. Of its n! planes, sorting finds the one that counts."""

    rays_used = "the central ray of every set of axes"
    formula = "b + sum_j (Q(S_j) - Q(S_j without j)) * abs(a_j) <= 0, where S_j = (all i: abs(a_i) >= abs(a_j))"

    def __init__(self, rows: AffineInequalities) -> None:
        _need_short_rows(rows)
        super().__init__(rows)
        self._known: dict[tuple[int, bytes, bytes], Floats] = {}

    def _of_subset(self, row: int, ray: Floats, risks: Floats) -> Floats:
        key = row, ray.tobytes(), risks.tobytes()
        if key not in self._known:
            self._known[key] = self.along(row, ray[None], risks)[0]
        return self._known[key]

    def planes(self, row: int, sizes: Floats, risks: Floats) -> Floats:
        rank = np.argsort(np.argsort(-sizes, kind="stable"))
        chain = [self._of_subset(row, (rank <= last).astype(float), risks) for last in range(len(sizes))]
        return np.diff(chain, axis=0, prepend=0.0)[rank]

    def write(self, demands: InequalityWriter, risks: Floats) -> None:
        rows, builder = self.rows, demands.builder
        allowance = builder.variables(len(rows))
        demands.linear(allowance)

        def planes_at(sizes: Floats) -> Linear:
            each = [self.planes(row, sizes[rows.slots_of(row)], risks[[row]])[:, 0] for row in range(len(rows))]
            return rows.weighted(self.signs * np.concatenate(each))

        def separate(point: Floats) -> Linear:
            planes = planes_at(self.sizes(point))
            whole = demands.certain + planes
            return (planes - allowance)[whole(point) > 1e-9 * whole.magnitude(point)]

        builder.at_most_zero(planes_at(np.zeros(len(rows.row))) - allowance)
        builder.lazily(separate)


class AdaptiveRays(AxisRays):
    """The axes, and then the ray through each solution, with neighbours about as far off as its last move."""

    rays_used = "the axes and rays near the solution"
    formula = "b + sum_r u_r * Q(r) <= 0, where sum_r u_r * r = abs(a) and u_r >= 0"
    adapts = True

    def __init__(self, rows: AffineInequalities) -> None:
        _need_short_rows(rows)
        super().__init__(rows)
        self.lasting = [np.vstack([np.eye(count), np.ones(count)]) for count in rows.slot_counts.tolist()]
        self.nearby = [np.zeros((0, count)) for count in rows.slot_counts.tolist()]

    def allowance(self, point: Floats, risks: Floats) -> Floats:
        sizes, each = np.maximum(self.sizes(point), 0), risks.reshape(-1, len(self.rows))
        found = [
            self.along(row, sizes[None, self.rows.slots_of(row)], each[:, row])[0] for row in range(len(self.rows))
        ]
        return np.transpose(found).reshape(risks.shape)

    def around(self, point: Floats, risks: Floats) -> InequalityForm:
        moved, sizes = copy.copy(self), np.maximum(self.sizes(point), 0)
        sizes = sizes / np.maximum(max_by(self.rows.row, sizes, len(self.rows)), 1e-300)[self.rows.row]
        moved.lasting, moved.nearby = [], []
        for row, before in enumerate(self.lasting):
            ray = sizes[self.rows.slots_of(row)]
            moved.lasting.append(np.vstack([before, ray]) if ray.any() else before)
            reach = np.clip(2 * np.abs(ray - before[-1]).sum(), _LEAST_REACH, 1.0)
            steps = np.vstack([np.diag(reach * step * (ray + 0.2)) for step in (1, 0.12, -0.12, -1)])
            moved.nearby.append(np.maximum(ray + steps, 0))
        return moved

    def write(self, demands: InequalityWriter, risks: Floats) -> None:
        rays = [np.vstack(both) for both in zip(self.lasting, self.nearby, strict=True)]
        quantiles = np.concatenate([self.along(row, own, risks[[row]])[:, 0] for row, own in enumerate(rays)])
        weights = demands.builder.variables(len(quantiles), 0.0)
        demands.builder.equal_to_zero(weights.combined(sparse.block_diag([own.T for own in rays])) - self.sizes)
        owner = np.repeat(np.arange(len(rays)), [len(own) for own in rays])
        demands.linear((weights * quantiles).sum_by(owner, len(rays)))


def _need_short_rows(rows: AffineInequalities) -> None:
    complaint = f"the row of {{}} has more random numbers than this order's limit of {MOST_NUMBERS}"
    claim = f"a row has at most {MOST_NUMBERS} random numbers"
    rows.require((rows.slot_counts <= MOST_NUMBERS)[rows.row], complaint, "`ray(order = 2)` has no limit", claim=claim)


RAY_ORDERS: dict[int | str, type[AxisRays]] = {1: AxisRays, 2: CentralRay, 3: SubsetRays, "adaptive": AdaptiveRays}
