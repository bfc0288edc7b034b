"""`ccdsl.plot`: validates its arguments, and hands the subject to the code that draws it."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from ccdsl.api.result import Result
from ccdsl.api.studies import Comparison, Sweep
from ccdsl.diagnostics import Diagnostic, InputError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

KINDS = ("rows", "shares", "region", "cost")


def plot(
    subject: str | os.PathLike[str] | Result | Comparison | Sweep,
    kind: str | None = None,
    methods: Sequence[str] | None = None,
    params: Mapping[str, Any] | None = None,
    solver: str | None = None,
    seed: int | None = None,
    time_limit: float | None = None,
    gap: float | None = None,
) -> Figure:
    """Plot a result, a comparison or a sweep; or solve a model and plot its answer.

    The arguments after `kind` are only for a model.

    Args:
        subject: A `Result`, a `Comparison` or a `Sweep`; or the path or the text of a model.
        kind: "rows" (the distribution of each random inequality's slack at the answer), "shares" (the risk allocation
            of a joint constraint), "region" (the feasible region of a model with two variables) or "cost" (the
            distribution behind a statistic, with its mean, VaR and CVaR). By default a model or a result with such a
            statistic gets "cost", a model with two variables "region", any other model or result "rows", and a
            comparison or a sweep its own chart.
        methods: The methods to solve by, each as written after `using`. Only a region takes more than one.
        params: New values for the model's params, by name, as in `solve`.
        solver: The solver. By default each problem gets one that suits it.
        seed: The seed of all random sampling. By default the model's `option seed`, or 0.
        time_limit: The seconds for each method. By default the model's `option time_limit`, or 20.
        gap: The relative optimality gap within which an answer counts as optimal.

    Returns:
        A matplotlib figure, made without pyplot.

    Raises:
        InputError: The model or an argument is invalid, or there is nothing of this kind to plot.
        SolverError: A solver failed, and left no answer to plot.
    """
    if kind is not None and kind not in KINDS:
        raise InputError(Diagnostic("bad-argument", f"the kind must be one of {', '.join(KINDS)}, not {kind!r}"))
    solved = isinstance(subject, Result | Comparison | Sweep)
    if solved and any(given is not None for given in (methods, params, solver, seed, time_limit, gap)):
        message = "this has been solved already, so only `kind` can be chosen"
        raise InputError(Diagnostic("bad-argument", message, hint="to solve it another way, plot the model itself"))
    from ccdsl.output.pictures.canvas import add_fallback_fonts, house_style
    from ccdsl.output.pictures.subjects import picture_of_model, picture_of_solved

    with house_style():
        if isinstance(subject, Result | Comparison | Sweep):
            picture = picture_of_solved(subject, kind)
        else:
            picture = picture_of_model(subject, kind, methods, params, (solver, seed, time_limit, gap))
        add_fallback_fonts(picture)
    return picture
