"""What cvxpy leaves to each solver: the names of its limits, its bound, its status and its error messages."""

import math
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass
from importlib import import_module
from typing import Any

from ccdsl.backends.request import Request

Options = dict[str, Any]

_ACCURATE: Options = {"eps_abs": 1e-9, "eps_rel": 1e-9}  # first-order solvers stop far too early by default
_FEASIBILITY = 1e-8  # also of integrality, which a big-M multiplies
_NO_LIMIT = 2**31 - 1
_GUROBI_TIME_LIMIT, _CPLEX_TIME_LIMITS, _XPRESS_TIME_LIMIT = 9, (11, 107, 108), 1  # their status codes


@dataclass(frozen=True)
class SolverLimits:
    """The stopping criteria of a request, within the ranges that every solver accepts."""

    seconds: float
    gap: float
    nodes: int
    seed: int
    has_integers: bool

    @staticmethod
    def of(request: Request, seconds: float, has_integers: bool) -> "SolverLimits":
        nodes = request.node_limit or _NO_LIMIT
        return SolverLimits(min(max(seconds, 0.01), 1e6), request.gap, nodes, request.seed % 2**30, has_integers)


def _model_in(answer: Any) -> Any:
    return answer.get("model") if isinstance(answer, dict) else None


@dataclass(frozen=True)
class SolverAdapter:
    """How to give one solver its limits and read its outcome. One that gets no time limit is killed at the limit."""

    options: Callable[[SolverLimits], Options] = lambda _: {}
    bound: Callable[[Any], float] | None = None  # of branch and bound, from the solver's own model
    timed_out: Callable[[Any], bool] | None = None  # by its status; without this, by the time that it took
    solve_again: str = ""  # the model's method that raises the error which cvxpy has swallowed
    model: Callable[[Any], Any] = _model_in  # from the answer that cvxpy got
    recording: Callable[[list[Any]], AbstractContextManager[None]] = lambda _: nullcontext()  # if that lacks it
    closes_gap: bool = False  # it tells no bound, but stops early only once the gap is reached


@contextmanager
def _replaced(module: Any, name: str, replacement: Any) -> Iterator[None]:
    original = getattr(module, name)
    setattr(module, name, replacement)
    try:
        yield
    finally:
        setattr(module, name, original)


def _recording_xpress(models: list[Any]) -> AbstractContextManager[None]:
    xpress = import_module("xpress")
    make = xpress.problem

    def recorded(*arguments: Any, **options: Any) -> Any:
        models.append(make(*arguments, **options))
        return models[-1]

    return _replaced(xpress, "problem", recorded)


def _recording_cbc(models: list[Any]) -> AbstractContextManager[None]:
    cylp = import_module("cylp.cy")

    class Recorded(cylp.CyClpSimplex):  # type: ignore[name-defined, misc]
        def getCbcModel(self) -> Any:
            models.append(super().getCbcModel())
            return models[-1]

    return _replaced(cylp, "CyClpSimplex", Recorded)


def _gurobi(limits: SolverLimits) -> Options:
    stops = {"TimeLimit": limits.seconds, "MIPGap": limits.gap, "NodeLimit": limits.nodes, "Seed": limits.seed}
    return stops | dict.fromkeys(("FeasibilityTol", "OptimalityTol", "IntFeasTol", "BarQCPConvTol"), _FEASIBILITY)


def _cplex(limits: SolverLimits) -> Options:
    tolerances = {"mipgap": limits.gap, "absmipgap": 1e-10, "integrality": _FEASIBILITY}
    stops = {"timelimit": limits.seconds, "mip.limits.nodes": limits.nodes, "randomseed": limits.seed}
    simplex = {f"simplex.tolerances.{name}": _FEASIBILITY for name in ("feasibility", "optimality")}
    return {"cplex_params": stops | simplex | {f"mip.tolerances.{name}": value for name, value in tolerances.items()}}


def _xpress(limits: SolverLimits) -> Options:
    stops = {"timelimit": limits.seconds, "miprelstop": limits.gap, "maxnode": limits.nodes, "randomseed": limits.seed}
    return stops | {"feastol": _FEASIBILITY, "miptol": _FEASIBILITY, "miprelcutoff": 0.0, "mipaddcutoff": -1e-10}


def _cbc(limits: SolverLimits) -> Options:
    stops = {"maximumSeconds": limits.seconds, "allowableFractionGap": limits.gap, "maximumNodes": limits.nodes}
    return stops | {"integerTolerance": _FEASIBILITY} if limits.has_integers else {}


def _mosek(limits: SolverLimits) -> Options:
    return {"mosek_params": {"MSK_DPAR_OPTIMIZER_MAX_TIME": limits.seconds, "MSK_DPAR_MIO_TOL_REL_GAP": limits.gap}}


def _mosek_bound(task: Any) -> float:
    return task.getdouinf(import_module("mosek").dinfitem.mio_obj_bound)


def _scipy(limits: SolverLimits) -> Options:
    gap = {"mip_rel_gap": limits.gap} if limits.has_integers else {}
    return {"scipy_options": {"method": "highs", "time_limit": limits.seconds, **gap}}


def _named(seconds: str, gap: str = "", **fixed: Any) -> Callable[[SolverLimits], Options]:
    return lambda limits: {
        seconds: limits.seconds,
        **({gap: limits.gap} if gap and limits.has_integers else {}),
        **fixed,
    }


ADAPTERS = {
    "gurobi": SolverAdapter(
        _gurobi, lambda model: model.ObjBound, lambda model: model.Status == _GUROBI_TIME_LIMIT, "optimize"
    ),
    "cplex": SolverAdapter(
        _cplex,
        lambda model: model.solution.MIP.get_best_objective(),
        lambda model: model.solution.get_status() in _CPLEX_TIME_LIMITS,
        "solve",
    ),
    "xpress": SolverAdapter(
        _xpress,
        lambda model: model.attributes.bestbound,
        lambda model: model.attributes.stopstatus == _XPRESS_TIME_LIMIT,
        "optimize",
        recording=_recording_xpress,
    ),
    "cbc": SolverAdapter(
        _cbc,
        lambda model: model.bestPossibleObjValue,
        lambda model: model.status == "stopped on time",
        recording=_recording_cbc,
    ),
    "copt": SolverAdapter(
        _named("TimeLimit", "RelGap", AbsGap=1e-10, IntTol=1e-8), lambda model: model.BestBnd, solve_again="solve"
    ),
    "mosek": SolverAdapter(_mosek, _mosek_bound, model=lambda answer: answer.get("task")),
    "scipy": SolverAdapter(_scipy, lambda answer: answer["mip_dual_bound"], model=lambda answer: answer),
    "glpk_mi": SolverAdapter(
        lambda limits: {"tm_lim": math.ceil(1000 * limits.seconds), "mip_gap": limits.gap}, closes_gap=True
    ),
    "knitro": SolverAdapter(_named("maxtime", "mip_opt_gap_rel")),
    "cuopt": SolverAdapter(_named("time_limit", "mip_relative_gap")),
    "nag": SolverAdapter(lambda limits: {"nag_params": {"Time Limit": limits.seconds}}),
    "glop": SolverAdapter(_named("time_limit_sec")),
    "pdlp": SolverAdapter(_named("time_limit_sec")),
    "cosmo": SolverAdapter(_named("time_limit")),
    "qpalm": SolverAdapter(_named("time_limit", **_ACCURATE)),
    "scs": SolverAdapter(_named("time_limit_secs", **_ACCURATE)),
    "osqp": SolverAdapter(_named("time_limit", max_iter=200_000, **_ACCURATE)),
}
