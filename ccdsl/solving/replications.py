"""A statistical bound for a model whose statistics were sampled or searched locally (Mak, Morton and Wood, 1999).

The optimum on a sample is on average no worse than the true one, so a lower confidence limit on that average, from
independent replications, bounds it. A constraint on a sampled statistic would spoil that, and so moves into the
objective at a fixed price, which is a relaxation at any price.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ccdsl import special
from ccdsl.algorithms.interface import is_equivalent, phases_of
from ccdsl.arrays import Bools, Floats
from ccdsl.backends.request import Request
from ccdsl.diagnostics import InputError
from ccdsl.model import Model, Statistic
from ccdsl.model.expressions import variables_in
from ccdsl.program import Program, join
from ccdsl.reformulations.problem import Problem
from ccdsl.reformulations.statistics.base import Sampling
from ccdsl.reformulations.statistics.outcome_sets import REPLICATIONS
from ccdsl.solving.incumbent import Answer
from ccdsl.solving.registry import treatments_for
from ccdsl.solving.session import Session
from ccdsl.solving.statistics import FEW_NODES, FEW_SAMPLES, relaxed, variant

STAGE = "bounding by replications"

_FEWEST = 5  # replications, if the time allows no more
_FEWER = 4  # times the samples of the search
_GAP, _NONCONVEX_GAP = 1e-4, 1e-2


def bound_by_replication(session: Session, model: Model) -> None:
    problem, answer = session.problem, session.incumbent.answer
    if answer is None or not answer.passed or problem.written.objective is None:
        return
    is_explicit = bool(problem.base.smooth)
    count = FEW_SAMPLES if is_explicit else max(max(form.samples for form in problem.forms) // _FEWER, FEW_SAMPLES)
    request = Request(gap=_NONCONVEX_GAP if is_explicit else _GAP, node_limit=FEW_NODES, for_bound=True)
    bounds = list[float]()
    with session.proving(STAGE):
        for number in range(1, REPLICATIONS + 1):
            if not session.budget.has_time():
                break
            try:
                replica = variant(session, model, Sampling(number, count, is_explicit))
            except InputError:  # a table has too few rows to share out
                return
            if replica.base.smooth or (program := _relaxation(replica, answer)) is None:
                return
            is_sampled = any(form.fidelity == "sampled" for form in replica.forms)
            with session.stage(STAGE, 1 / max(_FEWEST + 1 - number, 1) if is_sampled else 1.0):
                solution = session.solve(
                    program, replace(request, start=answer.iterate.solution.point if program.oracles else None)
                )
                if len(bounds) >= _FEWEST and not session.budget.has_time():
                    break
            if not is_sampled:
                return
            bounds.append(solution.bound if solution.termination != "infeasible" else -np.inf)
    if len(bounds) >= _FEWEST and np.isfinite(bounds).all():
        error = np.std(bounds, ddof=1) / math.sqrt(len(bounds))
        session.incumbent.raise_statistical_bound(
            np.mean(bounds) - special.stdtrit(len(bounds) - 1, problem.confidence) * error
        )
        session.note(
            f"The bound comes from {len(bounds)} independent replications, and rests on the central limit theorem."
        )


def _relaxation(problem: Problem, answer: Answer) -> Program | None:
    """None if a sampled statistic is used in a way that might bias the optimum upwards."""
    model, sampled = problem.context.model, np.zeros(problem.context.width, bool)
    for form in problem.forms:
        if form.fidelity == "safe" or (form.fidelity == "sampled" and not all(map(_is_optimistic, form.statistics))):
            return None
        sampled[[one.variable for one in form.statistics]] = form.fidelity == "sampled"
    assert model.objective is not None
    statements = [model.objective.value, *(one.rows for one in model.constraints)]
    others = [one.rows for one in model.chances] + [one.rows for one in model.second_stage]
    others += [one.argument for one in model.statistics]
    is_curved = sampled[variables_in(root for rows in statements for root in rows.nonlinear.values())].any()
    if is_curved or any(rows.have_variables(sampled).any() for rows in others):
        return None
    if any(one.rows.nonlinear and one.rows.have_variables(sampled).any() for one in model.constraints):
        return None
    treatments = treatments_for(problem)
    parts = [treatment.reformulation.program for treatment in treatments]
    is_plain = is_equivalent(treatments) and not phases_of(treatments) and not any(part.smooth for part in parts)
    return _priced(join(problem.base, parts) if is_plain else relaxed(problem), model, sampled, answer)


def _is_optimistic(statistic: Statistic) -> bool:
    """Whether its value on a sample errs, on average, to the side that helps."""
    return statistic.kind in ("mean", "probability") or (statistic.kind != "quantile" and statistic.side == 1)


def _priced(program: Program, model: Model, sampled: Bools, answer: Answer) -> Program | None:
    """The model's linear inequalities come first in every program, so the answer's duals are their prices."""
    count = sum(
        int((~one.equality).sum()) - sum(not one.equality[row] for row in one.rows.nonlinear)
        for one in model.constraints
    )
    if any((one.rows.have_variables(sampled) & one.equality).any() for one in model.constraints):
        return None
    rows, duals = program.inequalities, answer.iterate.solution.duals
    is_moved = abs(rows.widened(program.width)[:, : len(sampled)]) @ sampled > 0
    is_moved[count:] = False
    prices: Floats = (
        np.zeros(is_moved.sum()) if duals is None else np.maximum(duals.inequalities[:count][is_moved[:count]], 0.0)
    )
    return replace(
        program, inequalities=rows[~is_moved], objective=program.objective + (rows[is_moved] * prices).total()
    )
