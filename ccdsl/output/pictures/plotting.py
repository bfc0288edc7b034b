"""`ccdsl.plot`: which picture to draw, and of what."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from ccdsl.api.result import Result
from ccdsl.api.studies import Comparison, Sweep
from ccdsl.diagnostics import Diagnostic, InputError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

KINDS = ("rows", "shares", "region")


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
    """Draw a result, a comparison or a sweep; or solve a model by each of the methods, and draw that.

    `kind` is "rows" (the distribution of each random row at the answer), "shares" (of a joint constraint's risk) or
    "region" (the plane of a model with two variables). By default a model with two variables gets its region, and
    any other model or result its rows. The other arguments are for a model, and are as in `compare`.
    Bad input raises `InputError`, and so does a result that has nothing of this kind to draw.
    """
    if kind is not None and kind not in KINDS:
        raise InputError(Diagnostic("bad-argument", f"the kind must be one of {', '.join(KINDS)}, not {kind!r}"))
    solved = isinstance(subject, Result | Comparison | Sweep)
    if solved and any(given is not None for given in (methods, params, solver, seed, time_limit, gap)):
        message = "this has been solved already, so only `kind` can be chosen"
        raise InputError(Diagnostic("bad-argument", message, hint="to solve it another way, plot the model itself"))
    from ccdsl.output.pictures.canvas import house_style, lend_fonts
    from ccdsl.output.pictures.subjects import picture_of_found, picture_of_model

    with house_style():
        if isinstance(subject, Result | Comparison | Sweep):
            picture = picture_of_found(subject, kind)
        else:
            picture = picture_of_model(subject, kind, methods, params, (solver, seed, time_limit, gap))
        lend_fonts(picture)
    return picture
