"""Statistics where only data may stand, as in `param reserve = quantile(demand, 0.95)`."""

from __future__ import annotations

import numpy as np

from ccdsl.arrays import Floats
from ccdsl.diagnostics import Span
from ccdsl.frontend.elaborate.frame import Frame
from ccdsl.frontend.elaborate.scope import Value
from ccdsl.frontend.elaborate.statistic_variables import with_statistic_variables
from ccdsl.model import Index, Model, OrdinaryConstraint, Rows, Variables
from ccdsl.model.wasserstein import sources_of


def as_numbers_in_data(value: Value, frame: Frame, span: Span) -> Floats:
    """They must have exact values, since a model that rested on a sample of its own data could prove nothing."""
    if not isinstance(value, Rows):
        return value
    numbers, model = _exact_values(value, frame, span)
    kinds = {one.kind for one in model.statistics}
    if "probability" in kinds:
        code = "misplaced-probability"
    elif kinds != {"mean"}:
        code = "unsupported-statistic"
    elif _is_fully_known(value, frame):
        code = "nonlinear-expectation"
    else:
        code = "unknown-mean"
    message = f"this has no exact value that is known in advance, so it cannot be in {frame.place.name}"
    hint = "use it in a constraint or the objective, or take a table as the whole distribution with `empirical(...)`"
    frame.refuse(~np.isfinite(numbers), code, message, span, hint)
    return numbers


def as_numbers_if_exact(value: Value, frame: Frame, span: Span) -> Value:
    if not isinstance(value, Rows) or len(value.variables()) or not _is_fully_known(value, frame):
        return value
    numbers = _exact_values(value, frame, span)[0]
    return numbers if np.isfinite(numbers).all() else value


def _is_fully_known(value: Rows, frame: Frame) -> bool:
    return all(one.distribution.is_fully_known for one in sources_of(frame.scope.graph.randomness(), value.randoms()))


def _exact_values(value: Rows, frame: Frame, span: Span) -> tuple[Floats, Model]:
    """NaN where there is none. The model holds the statistics."""
    from ccdsl.verify.statistics import exact_figures

    graph, no = frame.scope.graph, np.zeros(len(value), bool)
    holder = OrdinaryConstraint("", Index.scalar(), value, np.zeros(len(value), int), ~no, no, span)
    variables = Variables((), np.zeros(0), np.zeros(0), np.zeros(0, bool), np.zeros(0, bool))
    model = with_statistic_variables(Model(variables, graph.randomness(), None, (holder,), ()), graph)
    point = np.array([np.nan if figure is None else figure.value for figure in exact_figures(model)])
    return model.constraints[0].rows.evaluate(point), model
