"""The arguments that a method takes, and the reading of what the user gave."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from ccdsl.diagnostics import Diagnostic, InputError, did_you_mean
from ccdsl.model import MethodSpec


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
