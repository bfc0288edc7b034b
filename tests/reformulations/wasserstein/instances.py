"""Small random Wasserstein models, and their worst case worked out from the definition with cvxpy."""

from dataclasses import dataclass, replace

import cvxpy as cp
import numpy as np

SUPPORTS = {
    "none": ("", lambda d: []),
    "box": (", low = -1.5, high = 2", lambda d: [d >= -1.5, d <= 2]),
    "polyhedron": (
        ", low = -2, where = d[1] + d[2] <= 3.2 and d[1] - d[2] <= 4",
        lambda d: [d >= -2, d[0] + d[1] <= 3.2, d[0] - d[1] <= 4],
    ),
    "ellipsoid": (", where = (d[1] - 0.2)^2 + 2 * d[2]^2 <= 9", lambda d: [(d[0] - 0.2) ** 2 + 2 * d[1] ** 2 <= 9]),
}
CONVEX_TERMS = {
    "none": ("0", lambda d, x: 0),
    "length": ("0.2 * sqrt(d[1]^2 + (d[2] - 1)^2)", lambda d, x: 0.2 * cp.norm(d - np.array([0, 1]))),
    "sizes": (
        "0.1 * abs(d[1]) + 0.2 * max(abs(d[1]), d[2])",
        lambda d, x: 0.1 * cp.abs(d[0]) + 0.2 * cp.maximum(cp.abs(d[0]), d[1]),
    ),
    "square": ("0.1 * (d[1] - d[2])^2", lambda d, x: 0.1 * (d[0] - d[1]) ** 2),
    "form": (
        "0.02 * (5 + x[1]) * (d[1]^2 + d[1] * d[2] + d[2]^2)",
        lambda d, x: 0.02 * (5 + x[0]) * cp.quad_form(d, np.eye(2) / 2 + 0.5),
    ),
}


@dataclass(frozen=True)
class Instance:
    """Inequality t is `(slopes[t] @ x + shifts[t]) @ d + plain[t] @ x <= limits[t] + convex_term`."""

    table: np.ndarray
    slopes: np.ndarray
    shifts: np.ndarray
    plain: np.ndarray
    limits: np.ndarray
    gains: np.ndarray
    risk: float
    radius: float
    norm: float
    support: str = "none"
    convex_term: str = "none"
    domain: str = ">= -3, <= 3"

    def but(self, **changes):
        return replace(self, **changes)

    @property
    def text(self):
        count, size, width = self.slopes.shape
        return f"""
            set N = 1..{len(self.table)}  set T = 1..{count}  set J = 1..{size}  set K = 1..{width}
            param seen[N, J] = {self.table.tolist()}
            param slopes[T, J, K] = {self.slopes.tolist()}
            param shifts[T, J] = {self.shifts.tolist()}
            param plain[T, K] = {self.plain.tolist()}
            param limits[T] = {self.limits.tolist()}
            param gains[K] = {self.gains.tolist()}
            random d[J] ~ wasserstein(seen, radius = {self.radius}, norm = {self.norm:g}{SUPPORTS[self.support][0]})
            var x[K] {self.domain}
            maximize sum(gains[k] * x[k] for k in K)
            chance holds: P(all(
                sum((sum(slopes[t, j, k] * x[k] for k in K) + shifts[t, j]) * d[j] for j in J)
                + sum(plain[t, k] * x[k] for k in K) <= limits[t] + {CONVEX_TERMS[self.convex_term][0]} for t in T
            )) >= {1 - self.risk:.6g}
        """

    def slacks(self, x):
        return self.limits - self.plain @ x - self.table @ (self.slopes @ x + self.shifts).T

    def distances(self, x):
        coefficients = self.slopes @ x + self.shifts
        if self.support == self.convex_term == "none":
            norms = np.linalg.norm(coefficients, {1: np.inf, 2: 2, np.inf: 1}[self.norm], axis=1)
            slacks, sure = self.slacks(x), norms < 1e-7
            separate = np.where(sure, np.where(slacks > -1e-6, np.inf, 0), slacks / np.where(sure, 1, norms))
            return separate.clip(0).min(axis=1)
        nearest = np.full(len(self.table), np.inf)
        for a, slack in zip(coefficients, self.limits - self.plain @ x, strict=True):
            moved, one = cp.Variable(self.table.shape), cp.Variable(len(a))

            def excess(d, a=a, slack=slack):
                return a @ d - slack - CONVEX_TERMS[self.convex_term][1](d, x)

            inside = SUPPORTS[self.support][1]
            if cp.Problem(cp.Maximize(cp.minimum(excess(one), 1)), inside(one)).solve(cp.CLARABEL) > 1e-6:
                lengths = cp.norm(moved - self.table, self.norm, axis=1)
                violated = [constraint for d in moved for constraint in (excess(d) >= 0, *inside(d))]
                cp.Problem(cp.Minimize(cp.sum(lengths)), violated).solve(cp.CLARABEL)
                nearest = np.minimum(nearest, lengths.value)
        return nearest

    def worst_risk(self, x):
        """By duality: the least over p >= 0 of `p * radius + mean(max(1 - p * distance, 0))`, at a breakpoint."""
        distances = self.distances(x)
        reachable = distances[np.isfinite(distances)]
        multipliers = np.append(0.0, 1 / reachable[reachable > 1e-12])
        return min(p * self.radius + np.maximum(1 - p * reachable, 0).sum() / len(distances) for p in multipliers)


def instance(seed, kind, count=10):
    """`kind` is "one" inequality, right-hand "sides", inequalities whose norms "agree", or "any"."""
    rng = np.random.default_rng(seed)
    joint_size = 1 if kind == "one" else 2
    slopes, shifts = (
        rng.normal(size=(joint_size, 2, 2)).round(2),
        rng.normal(size=(joint_size, 2)).round(2) * rng.integers(2),
    )
    if kind == "sides":
        slopes, shifts = 0 * slopes, rng.permutation(np.diag(rng.choice([-2.0, 0.5, 1.0], 2)))
    if kind == "agree":
        slopes[1], shifts[1] = -2 * slopes[0, ::-1], -2 * shifts[0, ::-1]
    return Instance(
        rng.uniform(-1.5, 1.5, (count, 2)).round(2),
        slopes,
        shifts,
        rng.normal(size=(joint_size, 2)).round(2),
        rng.uniform(1, 4, joint_size).round(2),
        rng.normal(size=2).round(2),
        float(rng.choice([0.05, 0.2, 0.25, 0.6])),
        float(rng.choice([0.003, 0.03, 0.15])),
        float(rng.choice([1, 2, np.inf])),
    )


def knapsack(seed, items, count, bags, shared=True):
    """Each bag has its own weights. Unless they are `shared`, the bags count the items by different factors."""
    rng = np.random.default_rng(seed)
    slopes = np.zeros((bags, bags * items, items))
    for bag in range(bags):
        slopes[bag, bag * items : (bag + 1) * items] = np.diag(
            np.ones(items) if shared else rng.integers(1, 4, items) / 2
        )
    table = (rng.uniform(1, 5, (count, bags * items)) * np.tile(rng.uniform(0.5, 1.5, items), bags)).round(2)
    zeros, gains = np.zeros((bags, items)), rng.uniform(1, 9, items).round(2)
    radius, norm = float(rng.choice([0.01, 0.1, 0.3])), float(rng.choice([1, 2, np.inf]))
    limits = np.full(bags, 2.0 * items)
    return Instance(table, slopes, slopes[..., 0] * 0, zeros, limits, gains, 0.2, radius, norm, domain="binary")


def point(result):
    return np.array(list(result["x"].values()), float)
