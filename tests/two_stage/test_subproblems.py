"""The simplex method on many programs at once, against scipy on each."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog

from ccdsl.reformulations.two_stage.simplex import Bases, Programs, Simplex

HEIGHT, WIDTH, COUNT = 4, 7, 8


@settings(max_examples=25)
@given(st.integers(0, 10**6), st.booleans())
def test_each_program_ends_at_its_optimum_or_with_a_proof_that_it_has_none(seed, is_fixed):
    rng = np.random.default_rng(seed)
    own = rng.integers(-2, 3, (1 if is_fixed else COUNT, HEIGHT, WIDTH))  # small integers, so that ties are common
    matrices = np.concatenate([own, np.broadcast_to(np.eye(HEIGHT), (len(own), HEIGHT, HEIGHT))], axis=2)
    lower = np.append(rng.choice([0.0, 0.0, -2.0, -np.inf], WIDTH), np.zeros(HEIGHT))
    upper = np.append(rng.choice([3.0, 3.0, np.inf], WIDTH), rng.choice([0.0, np.inf], HEIGHT))
    costs = np.hstack([rng.integers(-2, 4, (COUNT, WIDTH)), np.zeros((COUNT, HEIGHT))])
    bases = Bases(np.tile(np.arange(WIDTH, WIDTH + HEIGHT), (COUNT, 1)), np.zeros((COUNT, WIDTH + HEIGHT), bool))
    for _ in range(2):  # the second time from the bases of the first
        sides = rng.integers(-9, 9, (COUNT, HEIGHT)) * 1.0
        programs = Programs(matrices[0] if is_fixed else matrices, costs, sides, np.abs(sides), lower, upper)
        simplex = Simplex(programs, bases)
        is_optimal, bases = simplex.solve(), simplex.bases
        for k, matrix in enumerate(np.broadcast_to(matrices, (COUNT, *matrices.shape[1:]))):
            best = linprog(
                costs[k],
                A_eq=matrix,
                b_eq=sides[k],
                bounds=np.column_stack([lower, upper]),
                options={"presolve": False},
            )
            assert (is_optimal[k], simplex.shortfalls[k] > 0) == (best.status == 0, best.status == 2)
            if is_optimal[k]:
                assert costs[k] @ simplex.values[k] == pytest.approx(best.fun, abs=1e-7)
