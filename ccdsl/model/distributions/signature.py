"""How a model calls a distribution: its arguments, and how a call is matched to them."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from enum import Enum, auto
from typing import TypeVar

from ccdsl.model.distributions.arguments import ArgumentReader
from ccdsl.model.distributions.base import Distribution
from ccdsl.model.distributions.errors import DistributionError

T = TypeVar("T")
Constructor = Callable[[ArgumentReader], Distribution]


class ArgumentKind(Enum):
    """The form in which a distribution of `size` entries takes an argument."""

    NUMBER = auto()  # one per entry: a number, or shape (size,)
    CONSTANT = auto()  # one number for the whole distribution
    CONSTANT_OR_AUTO = auto()  # such a number, or "auto"
    VECTOR = auto()  # shape (size,); a single number stands for all entries
    LIST = auto()  # shape (k,) for any k; in a one-dimensional distribution also (size, k), a list per entry
    MATRIX = auto()  # shape (size, size)
    DISTRIBUTION = auto()  # a Distribution of the same size
    DISTRIBUTIONS = auto()  # a sequence of them
    MARGINALS = auto()  # a Distribution of the same size, whose entries are independent
    TABLE = auto()  # shape (observations, size); (observations,) for one entry
    WORD = auto()  # a str or a number: `normal`, `auto`, `true`, `inf`, 2
    TEXT = auto()  # for the front end, which reads the table or the support; the constructor ignores it


class Dimension(Enum):
    """Whether a distribution is one-dimensional or multivariate."""

    ONE = auto()  # independent entries: one call can make any number of them
    MANY = auto()  # one call makes one block of dependent entries, perhaps a single one
    EITHER = auto()  # MANY if a matrix is given or a component is MANY, else ONE


@dataclass(frozen=True)
class ArgumentSpec:
    """One argument of a distribution."""

    name: str
    kind: ArgumentKind = ArgumentKind.NUMBER
    named: bool = False  # conventions differ, so its position does not say what is meant
    optional: bool = False
    default: float | str | None = None


@dataclass(frozen=True)
class Signature:
    """A distribution's name in the language, its arguments in positional order, and its constructor.

    Exactly one group of `alternatives` must be given, and in full. Groups may share arguments.
    """

    name: str
    arguments: tuple[ArgumentSpec, ...]
    alternatives: tuple[tuple[str, ...], ...]
    dimension: Dimension
    construct: Constructor
    convention: str = ""  # what the arguments mean, where books differ; every refusal of a call says it

    def make(self, given: Mapping[str, object], size: int) -> Distribution:
        """The distribution of `size` entries, from arguments by name, each in the form of its `ArgumentKind`."""
        self.check(given)
        defaults = {spec.name: spec.default for spec in self.arguments if spec.default is not None}
        return self.construct(ArgumentReader({**defaults, **given}, size))

    def kind(self, argument: str) -> ArgumentKind:
        return next(spec.kind for spec in self.arguments if spec.name == argument)

    def is_multivariate(self, given: Collection[str]) -> bool:
        """Whether a call with these arguments is multivariate whatever its components are."""
        if self.dimension is Dimension.EITHER:
            return any(self.kind(name) is ArgumentKind.MATRIX for name in given)
        return self.dimension is Dimension.MANY

    def bind(self, positional: Sequence[T], named: Sequence[tuple[str, T]]) -> dict[str, T]:
        """The arguments of a call by name, whatever they are. Defaults are left to `make`."""
        bound: dict[str, T] = {}
        for position, value in enumerate(positional):
            if position >= len(self.arguments):
                raise self._refusal(f"takes at most {len(self.arguments)} arguments, but got {len(positional)}")
            spec = self.arguments[position]
            if spec.named:
                reason = ", because conventions differ" if self.alternatives or self.convention else ""
                raise self._refusal(f"needs a name for argument {position + 1}{reason}", code="law-unnamed-argument")
            bound[spec.name] = value
        for name, value in named:
            if name in bound:
                raise self._refusal(f"is given `{name}` twice", name)
            bound[name] = value
        self.check(bound)
        return bound

    def check(self, given: Collection[str]) -> None:
        """Refuse names that are unknown, missing or at odds with one another."""
        known = [spec.name for spec in self.arguments]
        for name in given:
            if name not in known:
                raise self._refusal(f"has no argument `{name}`", name)
        groups, earlier = self.alternatives or ((),), list[str]()
        for name in dict.fromkeys(name for group in groups for name in group if name in given):
            if not any(name in group for group in groups):
                apart = (other for other in earlier if not any({other, name} <= set(g) for g in self.alternatives))
                raise self._refusal(f"takes `{next(apart, earlier[0])}` or `{name}`, not both", name)
            groups, earlier = tuple(group for group in groups if name in group), [*earlier, name]
        missing = [[name for name in self._required(group) if name not in given] for group in groups]
        if all(missing):
            for name in missing[0]:
                if all(name in names for names in missing):
                    raise self._refusal(f"needs the argument `{name}`")
            options = " or ".join(" with ".join(f"`{name}`" for name in names) for names in missing)
            raise self._refusal(f"needs {options}")

    def usage(self) -> str:
        """Each way to write the call, and the optional arguments."""
        calls = (", ".join(f"{name} = ..." for name in self._required(group)) for group in self.alternatives or ((),))
        optional = ", ".join(spec.name for spec in self.arguments if spec.optional)
        return " or ".join(f"{self.name}({call})" for call in calls) + (f"; optional: {optional}" if optional else "")

    def _required(self, chosen: tuple[str, ...]) -> list[str]:
        others = {name for group in self.alternatives for name in group} - set(chosen)
        return [spec.name for spec in self.arguments if not spec.optional and spec.name not in others]

    def _refusal(self, complaint: str, argument: str | None = None, code: str = "law-argument") -> DistributionError:
        hint = f"write {self.usage()}" + (f"; {self.convention}" if self.convention else "")
        return DistributionError(code, f"`{self.name}` {complaint}", hint, argument)


def signature(
    name: str,
    *arguments: str | ArgumentSpec,
    alternatives: tuple[tuple[str, ...], ...] = (),
    dimension: Dimension = Dimension.ONE,
    convention: str = "",
) -> Callable[[Constructor], Signature]:
    """Turns a constructor into a `Signature`. A bare string is a required argument with a number per entry."""
    specs = tuple(ArgumentSpec(spec) if isinstance(spec, str) else spec for spec in arguments)
    return lambda construct: Signature(name, specs, alternatives, dimension, construct, convention)


def by_name(*names: str, kind: ArgumentKind = ArgumentKind.NUMBER) -> tuple[ArgumentSpec, ...]:
    """Arguments that cannot be given by position."""
    return tuple(ArgumentSpec(name, kind, named=True) for name in names)


def optional(name: str, default: float | str | None = None, kind: ArgumentKind = ArgumentKind.NUMBER) -> ArgumentSpec:
    return ArgumentSpec(name, kind, optional=True, default=default)


TABLE = ArgumentSpec("table", ArgumentKind.TABLE)
FILE_OPTIONS = tuple(
    ArgumentSpec(name, ArgumentKind.TEXT, named=True, optional=True)
    for name in ("column", "sheet", "range", "decimal", "encoding", "totals")
)
