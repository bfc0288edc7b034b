"""`formulate`: builds a model's deterministic equivalent or approximation, for another solver."""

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
    from ccdsl.output.export.pieces import NamedProgram
    from ccdsl.output.export.stating import Stated
    from ccdsl.solving.settings import Settings


@dataclass(frozen=True, eq=False)
class Formulation:
    """The deterministic equivalent or approximation of a model, with the model's own objective sense.

    Attributes:
        chance: The method and guarantee of each chance constraint. They hold for this problem, whoever solves it.
        notes: The sentences of the comment at the top of an exported file.
        warnings: The warnings about the model and its data.
    """

    chance: tuple[ChancePlan, ...]
    notes: tuple[str, ...]
    warnings: tuple[Diagnostic, ...] = field(repr=False)
    _model: Model = field(repr=False)
    _settings: Settings = field(repr=False)
    _stated: Stated = field(repr=False)

    def to_text(self, format: str) -> str:
        """Write the problem in a solver's file format.

        Args:
            format: "lp", "mps" or "cip".

        Returns:
            The content of the file.

        Raises:
            InputError: The format is unknown, or cannot express this problem.
        """
        from ccdsl.output.export.targets import FILE_FORMATS, file_text

        if not isinstance(format, str) or format.lower() not in FILE_FORMATS:
            hint = f"the formats are {', '.join(FILE_FORMATS)}"
            raise InputError(Diagnostic("unknown-format", f"there is no format {format!r}", hint=hint))
        return file_text(self._named(format.lower()), format.lower(), self.notes)

    def to_cvxpy(self) -> tuple[Any, Mapping[str, Any]]:
        """Build the problem in cvxpy.

        Returns:
            A new `cvxpy.Problem`, and its variables by name and label, nested as in a `Result`.

        Raises:
            InputError: The problem has nonconvex terms, or indicator constraints without a finite big-M.
        """
        from ccdsl.output.export.targets import cvxpy_problem

        problem, vector = cvxpy_problem(self._named("cvxpy"))
        return problem, self._by_name(vector)

    def to_scip(self) -> tuple[Any, Mapping[str, Any]]:
        """Build the problem in SCIP.

        Returns:
            A new `pyscipopt.Model`, and its variables by name and label. They are valid only while the model lives.

        Raises:
            InputError: The problem has semidefinite cones.
        """
        from ccdsl.output.export.targets import scip_model

        model, variables = scip_model(self._named("scip"))
        return model, self._by_name(variables)

    def _by_name(self, variables: Any) -> Mapping[str, Any]:
        from ccdsl.api.conversion import nested_by_label

        declared = self._model.variables
        return {
            variable.name: nested_by_label(variable.index, [variables[number] for number in variable.ids.tolist()])
            for variable in declared.statements
            if not declared.recourse[variable.ids].any()
        }

    def _named(self, wanted: str) -> NamedProgram:
        """The problem rewritten for a target, with names. If the target cannot express it, the error says what can."""
        from ccdsl.output.export.pieces import named_program
        from ccdsl.output.export.targets import TARGETS

        target = TARGETS[wanted]
        pieces = target.rewritten(self._stated.pieces)
        if obstacle := target.first_obstacle(pieces):
            alternatives = [
                other.title
                for other in TARGETS.values()
                if not other.first_obstacle(other.rewritten(self._stated.pieces))
            ]
            hints = [
                f"it fits {' or '.join(alternatives[:2])}" if alternatives else "",
                _other_methods(self._model, self._settings, wanted),
            ]
            message = f"{target.title} cannot express {obstacle}"
            raise InputError(Diagnostic("unsuitable-format", message, hint="; ".join(filter(None, hints))))
        return named_program(self._stated.model, pieces, self._stated.undeclared)


def formulate(
    path_or_text: str | os.PathLike[str],
    method: str | None = None,
    params: Mapping[str, Any] | None = None,
    seed: int | None = None,
    time_limit: float | None = None,
    on_progress: Callable[[Progress], None] | None = None,
) -> Formulation:
    """Build the deterministic equivalent or approximation of a model, for another solver.

    If the method is iterative, as optimal risk allocation is, the model is solved first, and the problem is the one
    that gave the answer.

    Args:
        path_or_text: The path of a model file, or the text of a model.
        method: The method for every chance constraint, as written after `using`. By default, as the model says.
        params: New values for the model's params, by name, as in `solve`.
        seed: The seed of all random sampling. By default the model's `option seed`, or 0.
        time_limit: The seconds for an iterative method. By default the model's `option time_limit`, or 120.
        on_progress: A function that is called with a `Progress` while an iterative method runs.

    Returns:
        The problem, which can be written as LP, MPS or CIP text, or built in cvxpy or SCIP.

    Raises:
        InputError: The input is invalid, or the method yields no single problem. The hint names methods that do.
        SolverError: A solver failed during an iterative method.
    """
    from ccdsl.api.arguments import check_on_progress, load_model, settings_from
    from ccdsl.api.conversion import summary_of
    from ccdsl.model.wasserstein import require_radii
    from ccdsl.output.export.stating import NoProblem, state
    from ccdsl.output.export.statistics import written_out

    check_on_progress(on_progress)
    settings = settings_from(method, seed=seed, time_limit=time_limit)
    model = load_model(path_or_text, params)
    require_radii(model, "an export")
    if model.objective and model.objective.event:
        message = "a probability objective is solved level by level, so there is no single problem to export"
        hint = "solve the model, then state the level that it reaches in a `chance` constraint, and export that"
        raise InputError(Diagnostic("not-exportable", message, model.objective.span, hint))
    if not model.variables.declared:
        raise InputError(Diagnostic("not-exportable", "the model has no variables, so there is no problem to export"))
    relay = None if on_progress is None else lambda progress: on_progress(Progress(**vars(progress)))
    settings = written_out(model, settings)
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
    """A hint that names the methods whose reformulation the target can express."""
    from ccdsl.output.export.advice import methods_that_fit
    from ccdsl.output.export.targets import TARGETS

    methods = methods_that_fit(model, settings, TARGETS[wanted])
    names = " or ".join(f"`{method}`" for method in methods)
    return f"the method {names} fits {TARGETS[wanted].title}" if methods else ""
