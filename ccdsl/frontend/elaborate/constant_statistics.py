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
    from ccdsl.verify.statistics import exact_figures

    graph, no = frame.scope.graph, np.zeros(len(value), bool)
    holder = OrdinaryConstraint("", Index.scalar(), value, np.zeros(len(value), int), ~no, no, span)
    variables = Variables((), np.zeros(0), np.zeros(0), np.zeros(0, bool), np.zeros(0, bool))
    model = with_statistic_variables(Model(variables, graph.randomness(), None, (holder,), ()), graph)
    point = np.array([np.nan if figure is None else figure.value for figure in exact_figures(model)])
    numbers = model.constraints[0].rows.evaluate(point)
    message = f"this has no exact value that is known in advance, so it cannot be in {frame.place.name}"
    hint = "use it in a `let`, a constraint or the objective, where it can be estimated"
    sources = sources_of(model.randomness, np.concatenate([one.argument.randoms() for one in model.statistics]))
    code = "nonlinear-expectation" if all(one.distribution.is_fully_known for one in sources) else "unknown-mean"
    code = code if all(one.kind == "mean" for one in model.statistics) else "unsupported-statistic"
    frame.refuse(~np.isfinite(numbers), code, message, span, hint)
    return numbers
