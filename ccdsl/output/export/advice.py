"""What to try when a problem cannot be exported as it was asked for."""

from dataclasses import replace

from ccdsl.diagnostics import InputError
from ccdsl.model import MethodSpec, Model
from ccdsl.output.export.pieces import ordinary_pieces, piece_over
from ccdsl.output.export.stating import needs_search
from ccdsl.output.export.statistic_pieces import statistic_pieces
from ccdsl.output.export.targets import Target
from ccdsl.reformulations.problem import Problem
from ccdsl.solving.registry import treatments_for
from ccdsl.solving.settings import Settings

_MOST_NAMED = 2


def _candidates(model: Model) -> list[MethodSpec]:
    """The truest first."""
    risk = min((float(constraint.risk.min(initial=1.0)) for constraint in model.chances), default=0.0)
    return [
        MethodSpec("exact"),
        MethodSpec("exact", {"split": "equal"}),
        MethodSpec("scenario"),
        MethodSpec("cvar", {"samples": 1000}),
        MethodSpec("cvar"),
        MethodSpec("hoeffding", {"split": "equal"}),
        MethodSpec("chebyshev", {"split": "equal"}),
        MethodSpec("saa", {"samples": 200, "risk": float(f"{risk / 2:.2g}")}),
        MethodSpec("nominal"),
    ]


def methods_that_fit(model: Model, settings: Settings, target: Target) -> list[str]:
    """As they are written after `using`."""
    problem, fitting = settings.problem_of(model), dict[str, str]()
    lifted, base = problem.context.model, problem.base
    pieces = [*ordinary_pieces(lifted, base), *statistic_pieces(lifted, base)[1]]
    if not model.chances or base.smooth or target.first_obstacle(target.rewritten(pieces)):
        return []
    for spec in _candidates(model):
        if len(fitting) < _MOST_NAMED and spec.name not in fitting and _fits(problem, spec, target):
            arguments = ", ".join(f"{name} = {value}" for name, value in spec.arguments.items())
            fitting[spec.name] = f"{spec.name}({arguments})" if arguments else spec.name
    return list(fitting.values())


def _fits(problem: Problem, spec: MethodSpec, target: Target) -> bool:
    try:
        treatments = treatments_for(replace(problem, method=spec))
        if any(map(needs_search, treatments)):
            return False
    except InputError:
        return False
    pieces = [piece_over(problem.base, "", treatment.reformulation.program) for treatment in treatments]
    return not target.first_obstacle(target.rewritten(pieces))
