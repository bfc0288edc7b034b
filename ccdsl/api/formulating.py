"""The deterministic problem behind a model, for another solver."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from ccdsl.api.result import Progress
from ccdsl.api.summary import ChancePlan
from ccdsl.diagnostics import Diagnostic, InputError

if TYPE_CHECKING:
    from ccdsl.model import Model
    from ccdsl.output.export.pieces import Named
    from ccdsl.output.export.stating import Stated
    from ccdsl.solving import Settings


@dataclass(frozen=True, eq=False)
class Formulation:
    """A deterministic problem, in the model's own sense of the objective. A form that cannot hold it is refused."""

    chance: tuple[ChancePlan, ...]  # each guarantee is that of this problem, whoever solves it
    notes: tuple[str, ...]  # the comment at the top of a file
    warnings: tuple[Diagnostic, ...] = field(repr=False)
    _model: Model = field(repr=False)
    _settings: Settings = field(repr=False)
    _stated: Stated = field(repr=False)

    def to_text(self, format: str) -> str:
        """The text of a file in the format "lp", "mps" or "cip"."""
        from ccdsl.output.export.targets import FILE_FORMATS, file_text

        if not isinstance(format, str) or format.lower() not in FILE_FORMATS:
            hint = f"the formats are {', '.join(FILE_FORMATS)}"
            raise InputError(Diagnostic("unknown-format", f"there is no format {format!r}", hint=hint))
        return file_text(self._named(format.lower()), format.lower(), self.notes)

    def to_cvxpy(self) -> tuple[Any, Mapping[str, Any]]:
        """A new `cvxpy.Problem`, and its variables by name and label, nested as in a result."""
        from ccdsl.output.export.targets import cvxpy_problem

        problem, vector = cvxpy_problem(self._named("cvxpy"))
        return problem, self._by_name(vector)

    def to_scip(self) -> tuple[Any, Mapping[str, Any]]:
        """A new `pyscipopt.Model`, and its variables by name and label. They are valid only while the model lives."""
        from ccdsl.output.export.targets import scip_model

        model, variables = scip_model(self._named("scip"))
        return model, self._by_name(variables)

    def _by_name(self, variables: Any) -> Mapping[str, Any]:
        from ccdsl.api.conversion import nested

        own = self._model.variables
        return {
            family.name: nested(family.index, [variables[number] for number in family.ids.tolist()])
            for family in own.families
            if not own.recourse[family.ids].any()
        }

    def _named(self, wanted: str) -> Named:
        from ccdsl.output.export.pieces import named
        from ccdsl.output.export.targets import TARGETS

        target = TARGETS[wanted]
        pieces = target.rewritten(self._stated.pieces)
        if obstacle := target.first_obstacle(pieces):
            able = [own.title for own in TARGETS.values() if not own.first_obstacle(own.rewritten(self._stated.pieces))]
            hints = [
                f"it fits {' or '.join(able[:2])}" if able else "",
                _other_methods(self._model, self._settings, wanted),
            ]
            message = f"{target.title} cannot hold {obstacle}"
            raise InputError(Diagnostic("unsuitable-format", message, hint="; ".join(filter(None, hints))))
        return named(self._stated.model, pieces)


def formulate(
    path_or_text: str | os.PathLike[str],
    method: str | None = None,
    params: Mapping[str, Any] | None = None,
    seed: int | None = None,
    time_limit: float | None = None,
    on_progress: Callable[[Progress], None] | None = None,
) -> Formulation:
    """The deterministic problem that the methods make of a model. The arguments are as in `solve`.

    If a method needs a search, as for optimal shares of risk, the model is solved, and the problem is the one that gave
    the answer. If no problem stands for the model, that is an `InputError`, which names methods that would do.
    """
    from ccdsl.api.arguments import check_on_progress, load_model, settings_from
    from ccdsl.api.conversion import summary_of
    from ccdsl.model.wasserstein import require_radii
    from ccdsl.output.export.stating import NoProblem, state

    check_on_progress(on_progress)
    settings = settings_from(method, seed=seed, time_limit=time_limit)
    model = load_model(path_or_text, params)
    require_radii(model, "an export")
    if model.objective and model.objective.event:
        message = "a probability as the objective takes a problem for each level, so there is no one problem to export"
        hint = "solve the model, then state the level that it reaches in a `chance` constraint, and export that"
        raise InputError(Diagnostic("not-exportable", message, model.objective.span, hint))
    if not len(model.variables):
        raise InputError(Diagnostic("not-exportable", "the model has no variables, so there is no problem to export"))
    relay = None if on_progress is None else lambda progress: on_progress(Progress(**vars(progress)))
    try:
        stated = state(model, settings, relay)
    except NoProblem as reason:
        hint = _other_methods(model, settings, "lp") or _other_methods(model, settings, "cip")
        raise InputError(Diagnostic("not-exportable", str(reason), hint=hint)) from None
    replaced = "".join(f", with {name} = {value}" for name, value in model.replaced)
    origin = f"Made by ccdsl from {os.path.basename(model.source.name) if model.source else 'a model'}{replaced}."
    chance = summary_of(model, stated.chances).chance
    return Formulation(chance, (origin, *stated.notes), model.warnings, model, settings, stated)


def _other_methods(model: Model, settings: Settings, wanted: str) -> str:
    from ccdsl.output.export.advice import methods_that_fit
    from ccdsl.output.export.targets import TARGETS

    found = methods_that_fit(model, settings, TARGETS[wanted])
    return f"the method {' or '.join(f'`{each}`' for each in found)} fits {TARGETS[wanted].title}" if found else ""
