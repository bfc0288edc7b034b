"""The methods that are worth comparing, and why one does not apply."""

from ccdsl.model import Model
from ccdsl.reformulations.base import NotApplicable
from ccdsl.reformulations.problem import Problem
from ccdsl.solving.methods.parameters import read_arguments
from ccdsl.solving.outcome import Settings
from ccdsl.solving.registry import METHODS, method_named

_VARIANTS = {
    "ray": ("order=1", "order=2", "order=3", "order=adaptive"),
    "robust": ("size=a_priori", "size=iterative", "size=optimal"),
}


def methods_to_compare() -> list[str]:
    """Every method, as it would be written after `using`."""
    return [
        written
        for name in METHODS
        for written in ([f"{name}({variant})" for variant in _VARIANTS.get(name, ())] or [name])
    ]


def why_not_applicable(model: Model, settings: Settings) -> str:
    """Empty if the method applies. Unlike the error of a solve, it does not try all the others for a hint."""
    problem = Problem.of(model, settings)
    chances = problem.context.model.chances
    for constraint in filter(len, chances):
        spec = problem.method_for(constraint)
        method = method_named(spec)
        try:
            method.lower(constraint, problem.context, read_arguments(spec, method.parameters))
        except NotApplicable as refusal:
            return refusal.reason if len(chances) == 1 else f"in `{constraint.name}`, {refusal.reason}"
    return ""
