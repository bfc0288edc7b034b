"""Integer cones, indicators and nonconvex programs, through PySCIPOpt."""

import time
from typing import Any

import numpy as np
import pyscipopt

from ccdsl.arrays import Floats
from ccdsl.backends.messages import KEPT_POINTS, UPDATE_SECONDS, Claim, Ending, Job, Notify, Update
from ccdsl.backends.scip_model import write_model
from ccdsl.model.expressions import pole_argument, walk

_ENDINGS: dict[str, Ending] = {
    "optimal": "optimal",
    "gaplimit": "optimal",
    "infeasible": "infeasible",
    "unbounded": "no optimum",
    "inforunbd": "no optimum",
    "unknown": "failed",
}
_PARAMETERS = {
    "numerics/feastol": 1e-8,
    "limits/absgap": 1e-9,
    "misc/catchctrlc": False,
    "heuristics/completesol/maxunknownrate": 1.0,
    "heuristics/trivial/freq": -1,  # it tries huge values for free variables
    "timing/clocktype": 2,  # wall clock
}
_FOR_BOUND = {"separating/aggregation/freq": -1, "separating/gomory/freq": -1, "presolving/maxrestarts": 0}


def solve(job: Job, notify: Notify) -> Claim:
    request, deadline = job.request, time.monotonic() + job.request.time_limit
    model = pyscipopt.Model()
    model.hideOutput()
    variables = write_model(model, job.program)
    if request.for_bound:
        model.setHeuristics(pyscipopt.SCIP_PARAMSETTING.OFF)
        model.setParams(_FOR_BOUND)
    model.setParams(_PARAMETERS)
    model.setParam("limits/gap", request.gap)
    model.setParam("randomization/randomseedshift", request.seed % 2**30)
    model.setParam("nlp/disable", job.without_nlp)
    if any(map(pole_argument, walk(job.program.expressions))):
        model.setParam("misc/allowstrongdualreds", False)  # they fix a variable at its bound, though that is a pole
    if np.isfinite(request.good_enough_bound):
        model.setParam("limits/dual", request.good_enough_bound)
    if request.node_limit is not None:
        model.setParam("limits/totalnodes", request.node_limit)
    if request.start is not None:
        _add_start(model, variables, np.clip(request.start, job.program.lower, job.program.upper))
    model.includeEventhdlr(_ProgressHandler(variables, notify), "watcher", "streams incumbents and bounds")
    model.setParam("limits/time", min(max(deadline - time.monotonic(), 0.0), 1e20))
    model.optimizeNogil()

    status = model.getStatus()
    ending = _ENDINGS.get(status, "limit")
    points = tuple(_point(model, solution, variables) for solution in model.getSols()[:KEPT_POINTS])
    bound = _number(model, model.getDualbound()) if ending in ("optimal", "limit") else -np.inf
    model.free()
    message = "" if ending == "optimal" else f"SCIP stopped with status {status}"
    return Claim(ending, points, bound, message=message, timed_out=status == "timelimit")


def _add_start(model: Any, variables: list[Any], start: Floats) -> None:
    known = np.flatnonzero(np.isfinite(start))
    if not len(known):
        return
    solution = model.createSol() if len(known) == model.getNVars() else model.createPartialSol()
    for position in known:
        model.setSolVal(solution, variables[position], start[position])
    model.addSol(solution)


def _point(model: Any, solution: Any, variables: list[Any]) -> Floats:
    return np.array([model.getSolVal(solution, variable) for variable in variables])


def _number(model: Any, value: float) -> float:
    return float(np.copysign(np.inf, value)) if model.isInfinity(abs(value)) else value


class _ProgressHandler(pyscipopt.Eventhdlr):  # type: ignore[misc]
    def __init__(self, variables: list[Any], notify: Notify) -> None:
        self._variables = variables
        self._notify = notify
        self._reported = 0.0

    def eventinit(self) -> None:
        events = pyscipopt.SCIP_EVENTTYPE
        for event in (events.BESTSOLFOUND, events.DUALBOUNDIMPROVED):
            self.model.catchEvent(event, self)

    def eventexec(self, event: Any) -> None:
        model, improved = self.model, event.getType() == pyscipopt.SCIP_EVENTTYPE.BESTSOLFOUND
        if not improved and time.monotonic() < self._reported + UPDATE_SECONDS:
            return
        self._reported = time.monotonic()
        best = model.getBestSol() if model.getNSols() else None
        value = np.inf if best is None else model.getSolObjVal(best)
        bound = _number(model, model.getDualbound()) if model.getStage() == pyscipopt.SCIP_STAGE.SOLVING else -np.inf
        point = _point(model, best, self._variables) if improved else None
        self._notify(Update(value, min(bound, value) if bound < np.inf else -np.inf, point))
