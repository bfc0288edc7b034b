"""Random two-stage models, judged by an extensive form that is written directly for scipy."""

from dataclasses import dataclass

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from scipy.linalg import block_diag
from scipy.optimize import Bounds, LinearConstraint, milp

import ccdsl
from ccdsl.reformulations.two_stage import choice

FIRST, RECOURSE, ROWS = 2, 4, 3
LEVEL = 0.7


@dataclass
class Case:
    """Minimise `c @ x` plus a statistic of `q @ y`, where `W y + T x <= h`, with `==` in the first row if asked."""

    c: np.ndarray
    q: np.ndarray  # these four have an entry for each scenario
    W: np.ndarray
    T: np.ndarray
    h: np.ndarray
    upper: np.ndarray
    has_equation: bool
    weight: float  # of the CVaR, beside the mean
    is_integer: bool = False

    @staticmethod
    def of(seed: int, count: int, is_integer: bool = False) -> "Case":
        rng = np.random.default_rng(seed)

        def table(low, high, *shape):
            values = rng.uniform(low, high, shape) * (rng.random(shape) < 0.8)
            return (values * (1 + rng.integers(2) * rng.uniform(-0.3, 0.3, (count, *shape)))).round(2)

        units = np.ones((ROWS, 1)) if is_integer else 10.0 ** rng.integers(-3, 5, (ROWS, 1))
        W, T = table(-3, 3, ROWS, RECOURSE) * units, table(-3, 1, ROWS, FIRST) * units
        h = rng.uniform(-6, 9, (count, ROWS)).round(2) * units[:, 0]
        q = table(-2, 5, RECOURSE)
        upper = np.where((q.min(axis=0) < 0) | is_integer, 9.0, np.inf)
        has_equation = not is_integer and bool(rng.integers(2))
        return Case(
            rng.uniform(0.5, 3, FIRST).round(2), q, W, T, h, upper, has_equation, rng.choice([0, 0.5, 1]), is_integer
        )

    def text(self, objective: str = "", more: str = "") -> str:
        table = np.hstack([part.reshape(len(self.h), -1) for part in (self.q, self.W, self.T, self.h)])
        columns = iter(range(1, table.shape[1] + 1))

        def entry() -> str:
            values = table[:, (column := next(columns)) - 1]
            return f"xi[{column}]" if np.ptp(values) else f"({values[0]})"

        cost = " + ".join(f"{entry()} * y{j}" for j in range(RECOURSE))
        own = [" + ".join(f"{entry()} * y{j}" for j in range(RECOURSE)) for _ in range(ROWS)]
        shared = [" + ".join(f"{entry()} * x[{j + 1}]" for j in range(FIRST)) for _ in range(ROWS)]
        signs = ["==" if self.has_equation else "<=", *["<="] * (ROWS - 1)]
        bounds = [f", <= {bound}" * bool(bound < np.inf) + ", integer" * self.is_integer for bound in self.upper]
        objective = objective or f"{1 - self.weight} * E(cost) + {self.weight} * CVaR(cost, {LEVEL})"
        return "\n".join(
            [
                f"param table[1..{len(table)}, 1..{table.shape[1]}] = {table.tolist()}",
                f"random xi[1..{table.shape[1]}] ~ empirical(table)",
                f"var x[1..{FIRST}] >= 0, <= 20",
                *(f"var y{j} >= 0{bounds[j]}, recourse" for j in range(RECOURSE)),
                f"let cost = {cost}",
                f"minimize {self.c[0]} * x[1] + {self.c[1]} * x[2] + {objective}",
                *(f"constraint r{i}: {own[i]} + {shared[i]} {signs[i]} {entry()}" for i in range(ROWS)),
                more,
            ]
        )

    def optimum(self, excused: int = 0, limit: float = np.inf, x=None) -> float:
        """The variables are x, each scenario's y, a threshold, the excesses, and binaries that lift `y0 <= limit`."""
        count, scale = len(self.h), np.abs(np.concatenate([self.W, self.T], axis=2)).max(axis=(0, 2)) + 1e-9
        costs, first = block_diag(*self.q), block_diag(*[np.eye(1, RECOURSE)] * count)
        zeros, eye = lambda *shape: np.zeros(shape), np.eye(count)
        rows = np.hstack([np.vstack(self.T), block_diag(*self.W), zeros(count * ROWS, 1 + 2 * count)])
        upper = (self.h / scale).ravel()
        lower = np.where((np.arange(count * ROWS) % ROWS == 0) & self.has_equation, upper, -np.inf)
        constraints = [
            LinearConstraint(rows / np.tile(scale, count)[:, None], lower, upper),
            LinearConstraint(np.hstack([zeros(count, FIRST), costs, -np.ones((count, 1)), -eye, 0 * eye]), ub=0),
            LinearConstraint(np.hstack([zeros(count, FIRST), first, zeros(count, 1 + count), -9 * eye]), ub=limit),
            LinearConstraint(np.append(np.zeros(rows.shape[1] - count), np.ones(count)), ub=excused),
        ]
        mean, tail = (1 - self.weight) * self.q.ravel() / count, np.full(count, self.weight / (1 - LEVEL) / count)
        low = np.r_[np.zeros(FIRST) if x is None else x, np.zeros(count * RECOURSE), -np.inf, np.zeros(2 * count)]
        high = np.r_[
            np.full(FIRST, 20) if x is None else x,
            np.tile(self.upper, count),
            np.full(1 + count, np.inf),
            np.ones(count),
        ]
        whole = np.r_[np.zeros(FIRST), np.full(count * RECOURSE, self.is_integer), np.zeros(1 + count), np.ones(count)]
        cost = np.r_[self.c, mean, self.weight, tail, np.zeros(count)]
        best = milp(
            cost, constraints=constraints, bounds=Bounds(low, high), integrality=whole, options={"mip_rel_gap": 0}
        )
        return best.fun if best.success else np.inf


def assert_solved(text: str, optimum: float) -> ccdsl.Result:
    result = ccdsl.solve(text)
    assert result.status == ("infeasible" if optimum == np.inf else "optimal"), result.message
    if optimum < np.inf:
        assert result.objective == pytest.approx(optimum, rel=1e-5, abs=1e-5)
    return result


seeds = st.integers(0, 10**6)


@settings(max_examples=12)
@given(seeds, st.booleans())
def test_the_extensive_form_is_exact(seed, is_integer):
    case = Case.of(seed, 5, is_integer)
    assert_solved(case.text(), case.optimum())


@settings(max_examples=20)
@given(seeds)
@example(1083)  # infeasible, and without a cost
def test_the_l_shaped_method_is_exact(seed):
    case = Case.of(seed, 12)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(choice, "_WRITTEN_TERMS", 0)
        assert_solved(case.text(), case.optimum())


@settings(max_examples=10)
@given(seeds)
def test_a_chance_constraint_shares_its_recourse_with_the_cost(seed):
    case = Case.of(seed, 5)
    case.upper[0] = 9.0
    result = assert_solved(case.text(more="chance small: P(y0 <= 0.5) >= 0.6"), case.optimum(2, 0.5))
    if result.scenarios:
        met = sum(one.probability for one in result.scenarios if one.recourse["y0"] <= 0.5 + 1e-6)
        assert result.chance[0].probability == pytest.approx(met)


@settings(max_examples=12)
@given(seeds, st.booleans())
def test_a_given_plan_is_judged_with_its_best_recourse(seed, has_chance):
    case, x = Case.of(seed, 5), np.array([7.0, 3.0])
    case.upper[0] = 9.0
    text = case.text(more="chance small: P(y0 <= 0.5) >= 0.6" * has_chance)
    optimum, found = case.optimum(2, 0.5 if has_chance else np.inf, x), ccdsl.verify_plan(text, {"x": {1: 7, 2: 3}})
    assert found.verdict == ("violated" if optimum == np.inf else "met")
    if optimum < np.inf:
        assert found.objective == pytest.approx(optimum, rel=1e-5, abs=1e-5)
