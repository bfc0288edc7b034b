"""Strict inequalities that can tie with positive probability.

The methods solve the closure of an event. That relaxes the model, so its bounds hold, but its answer or its ray may
rest on a tie. The event with a small margin on each such inequality is a restriction, and does not.
"""

from dataclasses import replace

import numpy as np

from ccdsl import verify
from ccdsl.arrays import Floats
from ccdsl.model import ABSENT, ChanceConstraint, Model, Rows
from ccdsl.reformulations.problem import Problem
from ccdsl.reformulations.sampled.scales import reference_point, standard_deviations
from ccdsl.solving.checking import check
from ccdsl.solving.session import Run
from ccdsl.solving.stages import bound, seek

_MARGINS = (1e-4, 1e-2)  # of an inequality's standard deviation at a typical point
_ON_A_TIE = "The best point of the event's closure rests on a tie, which fails a strict inequality"


def seek_without_ties(run: Run, model: Model) -> None:
    """After `seek` on the closure."""
    is_unbounded = run.ending is not None and run.ending[0] == "unbounded"
    if not any(verify.may_tie(model, constraint).any() for constraint in model.chances):
        return
    if not is_unbounded and (run.is_settled or run.is_optimal or (run.has_answer and model.objective is None)):
        return
    was_refuted = is_unbounded or (run.best is not None and not run.has_answer)
    run.ending = None if is_unbounded else run.ending
    run.accept_nonconvex_gap()
    for margin in _MARGINS:
        inner = run.within(Problem.of(_with_margins(run, model, margin), run.problem.settings))
        seek(inner, restrictions := inner.problem.reformulations())
        if inner.best is None:
            bound(inner, restrictions)  # its relaxations give other starts
        run.resume_after(inner)
        if inner.ending is not None and inner.ending[0] == "unbounded":
            run.best, run.ending = None, inner.ending
            return
        if inner.best is None:
            break
        found = inner.best.attempt
        reformulations = tuple(
            replace(own, local=True, guarantees=tuple("safe" if kind == "exact" else kind for kind in own.guarantees))
            for own in found.reformulations
        )
        if (answer := check(run, replace(found, reformulations=reformulations))) is not None and answer.passed:
            if answer is run.best:
                run.ending = None
                run.note("A tie fails a strict inequality, so the answer keeps a small margin from it.")
            return
    if was_refuted and not run.has_answer:
        run.note(f"{_ON_A_TIE}, and no point was found that keeps a margin from it.")


def _with_margins(run: Run, model: Model, margin: float) -> Model:
    point = reference_point(run.problem.context)

    def separated(constraint: ChanceConstraint) -> ChanceConstraint:
        margins = margin * standard_deviations(run.problem.context, run.problem.searched, constraint, point)
        rows = _plus(constraint.rows, margins * verify.may_tie(model, constraint))
        return replace(constraint, rows=rows, strict=np.zeros(len(rows), bool))

    return replace(model, chances=tuple(map(separated, model.chances)))


def _plus(rows: Rows, constants: Floats) -> Rows:
    none = np.full(len(rows), ABSENT)
    terms = zip((rows.row, rows.random, rows.variable), (np.arange(len(rows)), none, none), strict=True)
    row, random, variable = (np.append(old, new) for old, new in terms)
    return Rows.from_terms(len(rows), row, random, variable, np.append(rows.coefficient, constants), rows.nonlinear)
