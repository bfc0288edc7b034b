"""The fertilizer sample problem: ccdsl's form, and the plain big-M one in Pyomo, on the same draws and on HiGHS."""

import time
from pathlib import Path

from ccdsl.api.arguments import load_model, settings_from
from ccdsl.backends import solve_program
from ccdsl.backends.request import Request
from ccdsl.reformulations.sampled.scenario_sets import sample
from ccdsl.solving.driver import Driver
from ccdsl.solving.registry import treatments_for
from ccdsl.solving.session import Session

PERCENT = 5


def _problem(draws):
    method = f"saa(samples = {draws}, risk = {PERCENT}%)"
    return settings_from(method).problem_of(load_model(Path("models/fertilizer.ccm"), None))


def by_ccdsl(draws):
    """With its warm start."""
    problem = _problem(draws)
    solve_program(problem.base, Request("highs"))  # neither side pays for starting the solver
    started = time.perf_counter()
    driver, treatments = Driver(Session(problem, settings_from(None))), treatments_for(problem)
    found = driver.drive(lambda search: search.run(treatments, None)).solution
    return {"seconds": time.perf_counter() - started, "objective": found.objective, "bound": found.bound}


def by_pyomo(draws, cap):
    import pyomo.environ as pyo

    context = _problem(draws).context
    (family,) = context.model.chances
    a, b = sample(context, family.rows.randoms(), draws, f"sample of {family.name}").values.T.tolist()
    solver = pyo.SolverFactory("appsi_highs")
    started = time.perf_counter()
    model = pyo.ConcreteModel()
    model.x = pyo.Var([1, 2], within=pyo.NonNegativeReals)
    model.fails = pyo.Var(range(draws), within=pyo.Binary)
    model.weight = pyo.Objective(expr=model.x[1] + model.x[2])
    model.first = pyo.Constraint(range(draws), rule=lambda m, k: a[k] * m.x[1] + m.x[2] >= 7 * (1 - m.fails[k]))
    model.second = pyo.Constraint(range(draws), rule=lambda m, k: b[k] * m.x[1] + m.x[2] >= 4 * (1 - m.fails[k]))
    model.few = pyo.Constraint(expr=sum(model.fails.values()) <= draws * PERCENT // 100)
    ends = solver.solve(model, timelimit=cap, options={"mip_rel_gap": 1e-6, "threads": 1}).problem
    return {"seconds": time.perf_counter() - started, "objective": ends.upper_bound, "bound": ends.lower_bound}
