"""`exact` and `cvar` under finite laws, against the enumeration of every set of outcomes that may fail."""

from dataclasses import dataclass
from fractions import Fraction
from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog

import ccdsl


@dataclass(frozen=True)
class Finite:
    """Rows `slopes[k, r] . x + constants[k, r] <= 0` on outcome k."""

    slopes: np.ndarray
    constants: np.ndarray
    counts: tuple
    risk: Fraction
    boxes: tuple
    costs: tuple
    scale: float

    def text(self, method):
        outcomes, rows, width = self.slopes.shape
        table = np.concatenate([self.slopes, self.constants[..., None] * self.scale], axis=2)
        lines = [
            f"set K = 1..{outcomes} set J = 1..{rows * (width + 1)}",
            f"param seen[K, J] = {table.reshape(outcomes, -1).tolist()}",
            f"random w[J] ~ empirical(seen, weights = {list(self.counts)})",
        ]
        for k, (low, high) in enumerate(self.scaled_boxes):
            bounds = [f"{sign} {end}" for sign, end in ((">=", low), ("<=", high)) if end is not None]
            lines.append(f"var x{k} {', '.join(bounds)}")
        events = []
        for r, first in enumerate(range(1, rows * (width + 1), width + 1)):
            fixed = np.all(self.slopes[:, r] == self.slopes[0, r])
            terms = [f"{self.slopes[0, r, k] if fixed else f'w[{first + k}]'} * x{k}" for k in range(width)]
            events.append(f"{' + '.join(terms)} + w[{first + width}] <= 0")
        lines.append("minimize " + " + ".join(f"{cost} * x{k}" for k, cost in enumerate(self.costs)))
        return "\n".join([*lines, f"chance c: P({' and '.join(events)}) >= {float(1 - self.risk)} using {method}"])

    @property
    def scaled_boxes(self):
        return [tuple(None if end is None else end * self.scale for end in box) for box in self.boxes]

    def optimum(self):
        best = np.inf
        for fails in product([False, True], repeat=len(self.counts)):
            spare = self.risk * sum(self.counts) - int(np.dot(fails, self.counts))
            kept = ~np.array(fails)
            if spare >= 0 and not any(count <= spare for count in np.array(self.counts)[kept].tolist()):
                rows = self.slopes[kept].reshape(-1, len(self.costs))
                sides = -self.constants[kept].ravel()
                found = linprog(self.costs, rows, sides, bounds=self.boxes, options={"presolve": False})
                best = min(best, {0: found.fun, 2: np.inf, 3: -np.inf}[found.status])
        return best * self.scale

    def failure(self, result):
        point = np.array([result.variables[f"x{k}"] for k in range(len(self.costs))]) / self.scale
        fails = (self.slopes @ point + self.constants > 1e-7).any(axis=1)
        return Fraction(int(fails @ np.array(self.counts)), sum(self.counts))


@st.composite
def finite_models(draw):
    rng = np.random.default_rng(draw(st.integers(0, 10**6)))
    outcomes, rows, width = int(rng.integers(3, 8)), int(rng.integers(1, 4)), int(rng.integers(1, 4))
    slopes = rng.choice([-3, -2, -1, -1, -0.5, 0, 1], (outcomes, rows, width))
    fixed = rng.random(rows) < 0.4
    slopes[:, fixed] = slopes[0, fixed]
    boxes = [(0, None), (0, 9), (-4, 6), (None, None), (-2, None)]
    return Finite(
        slopes,
        rng.integers(-3, 6, (outcomes, rows)).astype(float),
        tuple(rng.integers(1, draw(st.sampled_from([2, 5])), outcomes).tolist()),
        Fraction(draw(st.sampled_from([25, 40, 20, 50, 70, 0])), 100),
        tuple(boxes[k] for k in rng.integers(0, len(boxes), width)),
        tuple(rng.integers(1, 4, width).tolist()),
        draw(st.sampled_from([1.0, 1e-4, 1e6])),
    )


@pytest.mark.slow
@settings(max_examples=100)
@given(finite_models())
def test_exact_finds_the_optimum_that_enumeration_does(model):
    optimum, result = model.optimum(), ccdsl.solve(model.text("exact"))
    if np.isinf(optimum):
        assert result.status == ("infeasible" if optimum > 0 else "unbounded")
    else:
        assert (result.status, result.chance[0].guarantee) == ("optimal", "exact")
        assert result.objective == pytest.approx(optimum, rel=1e-5, abs=1e-6 * model.scale)
        assert model.failure(result) <= model.risk


@pytest.mark.slow
@settings(max_examples=40)
@given(finite_models())
def test_cvar_is_safe_and_its_bound_is_true(model):
    optimum, result = model.optimum(), ccdsl.solve(model.text("cvar"))
    assert result.chance[0].guarantee == "safe"
    if result.objective is not None:
        assert result.status in ("feasible", "optimal")
        assert model.failure(result) <= model.risk
    if result.status in ("infeasible", "unbounded"):
        assert optimum == (np.inf if result.status == "infeasible" else -np.inf)
    if result.bound_confidence == 1:
        assert result.bound <= optimum + 1e-6 * model.scale
