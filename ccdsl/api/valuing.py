"""The part of `compare` that measures a stochastic model against its plan for the mean, and against foresight."""

from __future__ import annotations

import math
from collections.abc import Callable

from ccdsl.api.conversion import finite_interval, result_of
from ccdsl.api.frozen import FrozenDict
from ccdsl.api.result import Result
from ccdsl.api.studies import OBJECTIVE_TOLERANCE, Amount, StochasticValue
from ccdsl.diagnostics import InputError
from ccdsl.model import Model
from ccdsl.solving.settings import Settings
from ccdsl.solving.stochastic_value import mean_plan, wait_and_see
from ccdsl.verify import Figure


def stochastic_value(
    model: Model, with_means: Callable[[], Model], best: Result | None, settings: Settings
) -> StochasticValue:
    """`with_means` reads the model again, without working out any mean that holds a decision."""
    plan = mean_plan(model, settings)
    try:
        foresight, remark = wait_and_see(with_means(), settings)
    except InputError:
        foresight, remark = None, "The model cannot be stated with the outcome known in advance."
    own = None
    if best is not None and best.objective is not None:
        ends = best.objective_interval or ((-math.inf, math.inf) if best._is_estimate else (best.objective,) * 2)
        own = Figure(best.objective, ends[0], ends[1], "")
    sign = -1 if model.objective and model.objective.sense == "maximize" else 1
    return StochasticValue(
        mean_plan=result_of(model, plan.outcome, 0.0).variables if plan.outcome else FrozenDict(),
        mean_plan_promise=plan.outcome.objective if plan.outcome else None,
        mean_plan_result=_amount(plan.result),
        stochastic_result=_amount(own),
        wait_and_see=_amount(foresight),
        stochastic_solution=_gain(plan.result, own, sign) if plan.is_feasible else None,
        perfect_information=_gain(own, foresight, sign),
        notes=tuple(filter(None, (plan.remark, remark))),
    )


def _amount(figure: Figure | None, size: float = 0.0) -> Amount | None:
    if figure is None:
        return None
    is_exact = figure.high - figure.low <= OBJECTIVE_TOLERANCE * max(abs(figure.value), size)
    return Amount(float(figure.value) + 0.0, None if is_exact else finite_interval((figure.low, figure.high)))


def _gain(worse: Figure | None, better: Figure | None, sign: int) -> Amount | None:
    if worse is None or better is None:
        return None
    low, high = sorted([sign * (worse.low - better.high), sign * (worse.high - better.low)])
    value, size = sign * (worse.value - better.value), abs(worse.value) + abs(better.value)
    return _amount(Figure(0.0 if abs(value) <= 1e-9 * size else value, low, high, ""), size)
