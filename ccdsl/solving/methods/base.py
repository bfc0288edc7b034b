"""What a method is, the arguments that it takes, and how the entries of a constraint are divided by structure."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ccdsl.algorithms.branch_choice import Branching
from ccdsl.algorithms.interface import Treatment
from ccdsl.arrays import Bools
from ccdsl.diagnostics import Diagnostic, InputError, did_you_mean
from ccdsl.model import ChanceConstraint, MethodSpec
from ccdsl.model.logic import logical_entries
from ccdsl.reformulations import Context, NotApplicable

Test = Callable[[ChanceConstraint, Context], Bools | bool]
Treat = Callable[[ChanceConstraint, Context], list[Treatment]]
Arguments = Mapping[str, Any]


@dataclass(frozen=True)
class Numbers:
    description: str
    admits: Callable[[float], bool]
    whole: bool = False


COUNT = Numbers("a whole number, 1 or more", lambda value: value >= 1, whole=True)


@dataclass(frozen=True)
class Parameter:
    default: float | str | None = None
    words: tuple[str, ...] = ()
    numbers: Numbers | None = None

    def read(self, value: float | str) -> float | str | None:
        """The value as a method takes it, or None if it is not allowed."""
        if isinstance(value, str):
            return value if value in self.words else None
        if self.numbers is None or not self.numbers.admits(value):
            return None
        if self.numbers.whole:
            return int(value) if float(value).is_integer() else None
        return value

    def describe(self) -> str:
        choices = [*([self.numbers.description] if self.numbers else []), *self.words]
        return " or ".join(filter(None, [", ".join(choices[:-1]), choices[-1]]))


SAMPLES = Parameter(None, numbers=COUNT)


def read_arguments(spec: MethodSpec, parameters: Mapping[str, Parameter]) -> dict[str, Any]:
    arguments = {name: parameter.default for name, parameter in parameters.items()}
    for name, given in spec.arguments.items():
        span = spec.argument_spans.get(name, spec.span)
        if name not in parameters:
            known = f"its arguments are {', '.join(parameters)}" if parameters else "it takes no arguments"
            hint = did_you_mean(name, parameters) or known
            raise InputError(Diagnostic("method-argument", f"`{spec.name}` has no argument `{name}`", span, hint))
        arguments[name] = parameters[name].read(given)
        if arguments[name] is None:
            shown = given if isinstance(given, str) else f"{given:g}"
            message = f"`{name}` must be {parameters[name].describe()}, not `{shown}`"
            hint = did_you_mean(shown, parameters[name].words)
            raise InputError(Diagnostic("method-argument", message, span, hint))
    return arguments


@dataclass(frozen=True)
class Method:
    """A name that may follow `using`. `treat` raises `NotApplicable` if an assumption fails."""

    name: str
    treat: Callable[[ChanceConstraint, Context, Arguments], list[Treatment]]
    parameters: Mapping[str, Parameter] = field(default_factory=dict)
    variants: tuple[str, ...] = ()  # the arguments that `compare` tries, if not the defaults
    wants_statistical_bound: bool = False

    def __call__(self, constraint: ChanceConstraint, context: Context, **arguments: Any) -> list[Treatment]:
        """With the defaults for the other arguments."""
        defaults = {name: parameter.default for name, parameter in self.parameters.items()}
        return self.treat(constraint, context, {**defaults, **arguments})


def by_structure(constraint: ChanceConstraint, context: Context, *cases: tuple[Test, Treat]) -> list[Treatment]:
    """Each entry goes to the first case whose test it passes, and that case's refusal stands."""
    treatments, waiting = list[Treatment](), np.arange(len(constraint))
    for test, treat in cases:
        passes = np.broadcast_to(len(waiting) > 0 and test(constraint.take(waiting), context), len(waiting))
        chosen, waiting = waiting[passes], waiting[~passes]
        try:
            treatments += treat(constraint.take(chosen), context) if len(chosen) else []
        except NotApplicable as refusal:
            culprits = chosen if refusal.entries is None else chosen[refusal.entries]
            raise NotApplicable(refusal.reason, culprits, refusal.hint) from None
    return treatments


def is_disjunctive(constraint: ChanceConstraint, context: Context) -> Bools:
    return logical_entries(constraint)


def on_a_branch(name: str, treat: Treat, treat_alone: Treat | None = None) -> Treat:
    """Extends a treatment of conjunctions to any event. `treat_alone` is a cheaper one, for choosing the branch."""

    def branching(constraint: ChanceConstraint, context: Context) -> list[Treatment]:
        return [Branching.of(constraint, context, name, treat, treat_alone or treat)]

    return lambda constraint, context: by_structure(
        constraint, context, (is_disjunctive, branching), (otherwise, treat)
    )


def for_any_event(method: Method) -> Method:
    """A method for conjunctions, which applies to one branch of any other event."""

    def treat(constraint: ChanceConstraint, context: Context, arguments: Arguments) -> list[Treatment]:
        return on_a_branch(method.name, lambda part, around: method.treat(part, around, arguments))(constraint, context)

    return replace(method, treat=treat)


def otherwise(constraint: ChanceConstraint, context: Context) -> bool:
    return True
