"""One suite for every solver. What a solver cannot take is listed, and it must refuse it."""

from dataclasses import replace
from math import e, inf, log, sqrt

import numpy as np
import pytest

from ccdsl.backends import check_solver, solve_program
from ccdsl.backends.request import Request
from ccdsl.budget import Budget
from ccdsl.diagnostics import InputError
from ccdsl.model import Linear, Power
from ccdsl.model.expressions import ABSENT, Affine, map_leaves
from ccdsl.program import Cones, ExponentialCones, Indicators, NonlinearConstraint, SemidefiniteCones
from tests.backends.programs import call, leaf, program, total

X, Y = leaf(1, 0, 0), leaf(0, 1, 0)
DISC = [(0, 0, 5), (1, 0, 0), (0, 1, 0)]
LINEAR, INTEGER, CONIC = {"highs", "clarabel", "scip", "scs"}, {"highs", "scip"}, {"clarabel", "scip", "scs"}

# name: the program, its optimum or its termination, and the solvers that take it
CASES = {
    "linear": (program((-3, -5, 1), 0, at_most=[(1, 0, -4), (0, 2, -12), (3, 2, -18)]), -35, LINEAR),
    "equality": (program((1, 2, 0), 0, (3, inf), equal=[(1, 1, -5)]), 7, LINEAR),
    "fixed variable": (program((1, 1, 0), (2, -inf), (2, inf), at_most=[(1, -1, 1)]), 5, LINEAR),
    "far bounds": (program((1, 1, 0), -1e12, 1e12, at_most=[(-1, -2, 3), (-2, -1, 3)]), 2, LINEAR),
    "far optimum": (program((-1, 0, 0), 0, at_most=[(1, 1, -1e11), (-1, 1, 1), (-1, 0, 2)]), -1e11, LINEAR),
    "near optimum": (program((-1, -1, 0), 0, 1e9, at_most=[(1, 2, -1e-5), (2, 1, -2e-5)]), -1e-5, LINEAR),
    "margin for a constant": (program((1, 0, 0), (-inf, 3), at_most=[(-1, 1, 1e-13)]), 3, LINEAR),
    "constant constraints": (
        program((1, 0), 1, at_most=[(0, -1), (0, 0), (0, 5e-17), (1, -inf)], equal=[(0, 0)]),
        1,
        LINEAR,
    ),
    "no constraints": (program((0, 4)), 4, LINEAR),
    "integer": (program((-5, -4, 0), 0, inf, True, at_most=[(6, 4, -24), (1, 2, -6)]), -20, INTEGER),
    "cone": (program((-3, -4, 0), cones=[DISC]), -25, CONIC),
    "cones of two sizes": (program((-3, -4, 0), cones=[DISC, [(0, 0, 3), (0, 1, 0)]]), -24, CONIC),
    "narrow cone": (program((-1, 0), 0, cones=[[(-1, 1), (1e-4, 0), (0, 1e-4)]]), -0.99985859, CONIC),
    "integer cone": (program((-1, -1, 0), integer=True, cones=[DISC]), -7, {"scip"}),
    "exponential": (program((-2, 1, 0), exponential=[[(1, 0, 0), (0, 0, 1), (0, 1, 0)]]), 2 - 2 * log(2), CONIC),
    "entropy": (program((-1, 0, 0), exponential=[[(1, 0, 0), (0, 1, 0), (0, 0, 1)]]), -1 / e, CONIC),
    "integer entropy": (
        program((-1, 0, 0), integer=(0, 1), exponential=[[(1, 0, 0), (0, 1, 0), (0, 0, 10)]]),
        -4 * log(2.5),
        {"scip"},
    ),
    "semidefinite": (program((1, 0), semidefinite=[[(1, -2), (0, -1), (0, -1), (1, -2)]]), 3, {"clarabel", "scs"}),
    "bounded indicator": (program((-1, 3, 0), 0, (10, 1), (0, 1), unless=[((1, 0, -2), 1)]), -7, INTEGER),
    "unbounded indicator": (
        program((1, 3, 0), 0, (inf, 1), (0, 1), unless=[((-1, 0, 2), 1), ((1, 0, -1), 1)]),
        3,
        {"scip"},
    ),
    "absolute value": (
        program((0, 0, 0), equal=[(1, 1, -1)], curved=total(call("abs", leaf(1, 0, -3)), (2, call("abs", Y)))),
        2,
        LINEAR,
    ),
    "ball": (program((1, 1, 0), nonlinear=[total(Power(X, 2), Power(Y, 2), leaf(0, 0, -2))]), -2, CONIC),
    "logarithms": (
        program((0, 0, 0), at_most=[(1, 1, -6)], curved=total((-1, call("log", X)), (-2, call("log", Y)))),
        -log(32),
        CONIC,
    ),
    "odd power": (program((-3, 0, 0), 0, (9, 1), curved=Power(X, 1.5)), -4, CONIC),
    "bilinear": (program((0, 0, 0), 0, at_most=[(1, 2, -4)], curved=total((-1, call("product", X, Y)))), -2, {"scip"}),
    "outside a disc": (
        program((1, 2, 0), 0, 5, nonlinear=[total((-1, Power(X, 2)), (-1, Power(Y, 2)), leaf(0, 0, 2))]),
        sqrt(2),
        {"scip"},
    ),
    "largest maximum": (
        program((0, 0, 0), 0, 3, curved=total((-1, call("max", X, leaf(-1, 2, 0), leaf(0, 0, 1))))),
        -6,
        {"scip"},
    ),
    "infeasible": (program((1, 1, 0), 0, at_most=[(1, 1, 1)]), "infeasible", LINEAR),
    "infeasible with a ray": (program((-1, 0, 0), at_most=[(0, 1, 1), (0, -1, 1)]), "infeasible", LINEAR),
    "false constant constraint": (program((1, 0), 0, at_most=[(0, 1e-6)]), "infeasible", LINEAR),
    "crossed bounds": (program((1, 0), 2, 1), "infeasible", LINEAR),
    "infeasible integers": (program((1, 0, 0), 0, 9, True, equal=[(2, 2, -3)]), "infeasible", INTEGER),
    "infeasible cone": (program((1, 0, 0), 4, cones=[DISC]), "infeasible", CONIC),
    "unbounded": (program((-1, 0, 0), 0, at_most=[(1, -1, 2)]), "unbounded", LINEAR),
    "unbounded integers": (program((-1, 0, 0), 0, inf, True, at_most=[(1, -1, 2)]), "unbounded", INTEGER),
    "unbounded cone": (program((-1, 0, 0), cones=[[(0, 1, 0), (1, 0, 0), (0, 0, 1)]]), "unbounded", CONIC),
}


def in_other_units(original, variable, row):
    """The program with its continuous variables, and its constraints and objective, multiplied by these factors."""
    unit = np.where(original.integer, 1.0, variable)

    def moved(rows):
        return Linear(rows.matrix.multiply(1 / unit[: rows.width]).tocsr(), rows.offset) * row

    def expression(root):
        def change(old):
            return Affine(
                old.random, old.variable, old.coefficient / np.where(old.variable == ABSENT, 1, unit[old.variable])
            )

        return total((row, map_leaves([root], change)[0]))

    triples = original.exponential_cones
    return replace(
        original,
        lower=original.lower * unit,
        upper=original.upper * unit,
        objective=moved(original.objective),
        nonlinear_objective=original.nonlinear_objective and expression(original.nonlinear_objective),
        inequalities=moved(original.inequalities),
        equalities=moved(original.equalities),
        cones=Cones(moved(original.cones.heads), moved(original.cones.tails), original.cones.owner),
        exponential_cones=ExponentialCones(*map(moved, (triples.exponent, triples.scale, triples.limit))),
        indicators=Indicators(moved(original.indicators.rows), original.indicators.violation_indicator),
        nonlinear=tuple(NonlinearConstraint(expression(constraint.expression)) for constraint in original.nonlinear),
        semidefinite=tuple(SemidefiniteCones(moved(batch.entries), batch.size) for batch in original.semidefinite),
    )


def assert_solves(problem, expected, solver, unit=1.0, accuracy=2e-6):
    solution = solve_program(problem, Request(solver, time_limit=300))
    if isinstance(expected, str):
        assert solution.termination == expected, solution
        assert (solution.point is not None) == (expected == "unbounded")
        assert solution.bound == -inf
        return
    assert solution.termination == "optimal", solution
    assert solution.objective / unit == pytest.approx(expected, rel=accuracy)
    assert solution.bound / unit == pytest.approx(expected, rel=accuracy)
    assert solution.bound <= solution.objective
    assert len(solution.point) == problem.width


@pytest.mark.parametrize("solver", [None, "highs", "clarabel", "scip", "scs"])
@pytest.mark.parametrize("name", CASES)
def test_a_solver_is_right_or_refuses(name, solver):
    problem, expected, able = CASES[name]
    if solver is None or solver in able:
        assert_solves(problem, expected, solver)
    else:
        with pytest.raises(InputError, match=f"`{solver}` cannot take this problem"):
            solve_program(problem, Request(solver))


@pytest.mark.parametrize(("variable", "row"), [(1e-6, 1e-6), (1e6, 1e6), (1e-6, 1e6), (1e6, 1e-6)])
@pytest.mark.parametrize("name", [name for name in CASES if "constant" not in name])
def test_units_do_not_change_the_answer(name, variable, row):
    problem, expected, able = CASES[name]
    for solver in able - {"scs"}:
        assert_solves(in_other_units(problem, variable, row), expected, solver, row)


@pytest.mark.parametrize("unit", [1e-5, 1.0, 1e5])
@pytest.mark.parametrize(
    ("solver", "conic"), [("highs", False), ("clarabel", False), ("clarabel", True), ("scs", True)]
)
def test_duals_match_finite_differences(solver, conic, unit):
    """SCIP is left out: it gives no duals."""
    cones = [[(0, 0, 0, 9), (1, 0, 0, 0)], [(0, 0, 0, 2), (1, 0, 0, 0), (0, 1, 0, 0)]] if conic else []
    problem = program(
        (-3, -2, 1, 0), 0, at_most=[(0, 0, 0, -1), (2, 0, 0, -3), (1, 1, 0, -4)], equal=[(0, 1, -4, 2)], cones=cones,
        nonlinear=[total(call("abs", leaf(1, 0, 0, 0)), leaf(0, 0, 0, -50))],
    )  # fmt: skip
    problem = in_other_units(problem, 1 / unit, unit)
    solution, step = solve_program(problem, Request(solver)), 1e-4 * unit

    def slopes(count, changed):
        values = [solve_program(changed(step * row), Request(solver)).objective for row in np.eye(count)]
        return pytest.approx((np.array(values) - solution.objective) / step, abs=2e-3)

    duals, heads = solution.duals, problem.cones.heads
    assert duals.inequalities == slopes(3, lambda shift: replace(problem, inequalities=problem.inequalities + shift))
    assert duals.equalities == slopes(1, lambda shift: replace(problem, equalities=problem.equalities + shift))
    assert duals.cones == slopes(
        len(heads), lambda shift: replace(problem, cones=replace(problem.cones, heads=heads - shift))
    )


@pytest.mark.parametrize("solver", ["clarabel", "scip"])
@pytest.mark.parametrize(
    ("problem", "expected"),
    [
        (program((0.5, 0), 1e-3, curved=call("divide", leaf(0, 2e8), leaf(1, 0))), 2e4),
        (program((-1, 0), nonlinear=[total(call("exp", leaf(1, 0)), leaf(0, -1e9))]), -log(1e9)),
        (program((1, 0), nonlinear=[total(call("exp", leaf(-1, 0)), leaf(0, -1e-9))]), log(1e9)),
        (program((0, 0), 20, curved=call("exp", leaf(1, 0))), e**20),
        (
            program(
                (0, 0, 0),
                0,
                at_most=[(1, 1, -2999)],
                curved=total(Power(leaf(1, 0, -1e3), 2), Power(leaf(0, 1, -2e3), 2)),
            ),
            0.5,
        ),
        (program((1e-3, 1e9, 0), 0, at_most=[(-1, -1, 4)], cones=[DISC]), 4e-3),
    ],
)
def test_a_misleading_first_guess_of_sizes_is_corrected(problem, expected, solver):
    assert_solves(problem, expected, solver, accuracy=1e-4)


def test_an_optimum_that_is_never_reached_gets_no_false_bound():
    assert solve_program(program((0, 0), 1, curved=Power(leaf(1, 0), -1)), Request()).bound <= 0


def test_cones_of_many_sizes_are_padded():
    cones = [[(0, 10), *[(1, 0)] * size] for size in range(1, 10)]
    solution = solve_program(program((-1, 0), cones=cones), Request())
    assert solution.objective == pytest.approx(-10 / 3)
    assert solution.duals.cones == pytest.approx([0] * 8 + [1 / 3], abs=1e-6)


@pytest.mark.parametrize("solver", ["clarabel", "scip"])
@pytest.mark.parametrize("growth", [call("log", leaf(1, 0)), Power(leaf(1, 0), 0.5)])
def test_slow_growth_without_limit_is_never_optimal(solver, growth):
    solution = solve_program(
        program((0, 0), 1, curved=total((-1, growth))), Request(solver), budget=Budget.start().limited_to(2)
    )
    assert solution.termination != "optimal"
    assert solution.bound == -inf


@pytest.mark.parametrize(
    ("name", "solver"),
    [
        ("linear", "highs"),
        ("integer", "highs"),
        ("ball", "clarabel"),
        ("bounded indicator", "highs"),
        ("bilinear", "scip"),
    ],
)
def test_the_solver_is_chosen_by_need(name, solver):
    assert solve_program(CASES[name][0], Request()).solver == solver


def test_solver_names():
    check_solver("SCIP")
    check_solver("Scs")
    with pytest.raises(InputError, match=r"installed solvers are clarabel, .*highs, .*scip"):
        check_solver("clarable")


def test_semidefinite_cones_with_integers_are_refused():
    with pytest.raises(InputError, match="semidefinite cones together with integer variables"):
        solve_program(replace(CASES["semidefinite"][0], integer=np.array([True])), Request())
