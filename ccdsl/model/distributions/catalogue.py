"""The laws that a model can name: their arguments, and how a call is matched to them."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from enum import Enum, auto
from math import inf
from typing import TypeVar

from ccdsl.model.distributions.arguments import Arguments
from ccdsl.model.distributions.base import Distribution
from ccdsl.model.distributions.construction import BUILDERS
from ccdsl.model.distributions.errors import DistributionError

__all__ = [
    "SIGNATURES",
    "Dimension",
    "DistributionError",
    "Kind",
    "Parameter",
    "Signature",
    "make_distribution",
    "signature_of",
]

T = TypeVar("T")


class Kind(Enum):
    """What `make_law` takes for an argument of a law with `size` entries."""

    NUMBER = auto()  # one per entry: a number, or shape (size,)
    CONSTANT = auto()  # one number for the whole law
    VECTOR = auto()  # shape (size,); a single number stands for all entries
    LIST = auto()  # shape (k,) for any k; in a one-dimensional law also (size, k), a list per entry
    MATRIX = auto()  # shape (size, size)
    DISTRIBUTION = auto()  # a Law of the same size
    DISTRIBUTIONS = auto()  # a sequence of them
    TABLE = auto()  # shape (observations, size); (observations,) for one entry
    WORD = auto()  # a str or a number: `normal`, `auto`, `true`, `inf`, 2
    TEXT = auto()  # for whoever reads the table or the support; `make_law` ignores it


class Dimension(Enum):
    ONE = auto()  # independent entries: one call can make any number of them
    MANY = auto()  # one call makes one block of dependent entries, perhaps a single one
    EITHER = auto()  # MANY if `cov` is given or a component is MANY, else ONE


@dataclass(frozen=True)
class Parameter:
    name: str
    kind: Kind = Kind.NUMBER
    named: bool = False  # conventions differ, so its position does not say what is meant
    optional: bool = False
    default: float | str | None = None


@dataclass(frozen=True)
class Signature:
    """`parameters` are in positional order. Exactly one group of `alternatives` must be given, and in full."""

    name: str
    dimension: Dimension
    parameters: tuple[Parameter, ...]
    alternatives: tuple[tuple[str, ...], ...] = ()

    def kind(self, argument: str) -> Kind:
        return next(parameter.kind for parameter in self.parameters if parameter.name == argument)

    def is_multivariate(self, given: Collection[str], multivariate_component: bool = False) -> bool:
        if self.dimension is Dimension.EITHER:
            return multivariate_component or "cov" in given
        return self.dimension is Dimension.MANY

    def bind(self, positional: Sequence[T], named: Sequence[tuple[str, T]]) -> dict[str, T]:
        """The arguments of a call by name, whatever they are. Defaults are left to `make_law`."""
        bound: dict[str, T] = {}
        for position, value in enumerate(positional):
            if position >= len(self.parameters):
                raise self._refusal(f"takes at most {len(self.parameters)} arguments, but got {len(positional)}")
            parameter = self.parameters[position]
            if parameter.named:
                reason = ", because conventions differ" if self.alternatives else ""
                raise self._refusal(f"needs a name for argument {position + 1}{reason}", code="law-unnamed-argument")
            bound[parameter.name] = value
        for name, value in named:
            if name in bound:
                raise self._refusal(f"is given `{name}` twice", name)
            bound[name] = value
        self.check(bound)
        return bound

    def check(self, given: Collection[str]) -> None:
        """Refuse names that are unknown, missing or at odds with one another."""
        known = [parameter.name for parameter in self.parameters]
        for name in given:
            if name not in known:
                raise self._refusal(f"has no argument `{name}`", name)
        chosen = [group for group in self.alternatives if any(name in given for name in group)]
        if len(chosen) > 1:
            first, second = (next(name for name in group if name in given) for group in chosen[:2])
            raise self._refusal(f"takes `{first}` or `{second}`, not both", second)
        for name in self._required(chosen[0] if chosen else ()):
            if name not in given:
                raise self._refusal(f"needs the argument `{name}`")
        if self.alternatives and not chosen:
            options = " or ".join(" with ".join(f"`{name}`" for name in group) for group in self.alternatives)
            raise self._refusal(f"needs {options}")

    def usage(self) -> str:
        """Each way to write the call, and the optional arguments."""
        calls = (", ".join(f"{name} = ..." for name in self._required(group)) for group in self.alternatives or ((),))
        optional = ", ".join(parameter.name for parameter in self.parameters if parameter.optional)
        return " or ".join(f"{self.name}({call})" for call in calls) + (f"; optional: {optional}" if optional else "")

    def _required(self, chosen: tuple[str, ...]) -> list[str]:
        others = {name for group in self.alternatives for name in group} - set(chosen)
        return [each.name for each in self.parameters if not each.optional and each.name not in others]

    def _refusal(self, complaint: str, argument: str | None = None, code: str = "law-argument") -> DistributionError:
        return DistributionError(code, f"`{self.name}` {complaint}", f"write {self.usage()}", argument)


def _plain(*names: str) -> tuple[Parameter, ...]:
    return tuple(Parameter(name) for name in names)


def _named(*names: str) -> tuple[Parameter, ...]:
    return tuple(Parameter(name, named=True) for name in names)


def _optional(name: str, kind: Kind, default: float | str | None = None) -> Parameter:
    return Parameter(name, kind, optional=True, default=default)


_ONE, _MANY, _EITHER = Dimension.ONE, Dimension.MANY, Dimension.EITHER
_TABLE = Parameter("table", Kind.TABLE)
_FILE = tuple(
    Parameter(name, Kind.TEXT, named=True, optional=True)
    for name in ("column", "sheet", "range", "decimal", "encoding", "totals")
)
_COV = Parameter("cov", Kind.MATRIX)

SIGNATURES: Mapping[str, Signature] = {
    signature.name: signature
    for signature in (
        Signature("normal", _ONE, _plain("mean") + _named("sd", "variance"), (("sd",), ("variance",))),
        Signature("uniform", _ONE, _plain("low", "high")),
        Signature("lognormal", _ONE, _named("mu", "sigma", "mean", "sd"), (("mu", "sigma"), ("mean", "sd"))),
        Signature("exponential", _ONE, _named("mean", "rate"), (("mean",), ("rate",))),
        Signature("gamma", _ONE, _plain("shape") + _named("scale", "rate"), (("scale",), ("rate",))),
        Signature("beta", _ONE, _plain("a", "b")),
        Signature("triangular", _ONE, _plain("low", "mode", "high")),
        Signature("weibull", _ONE, _plain("shape", "scale")),
        Signature("laplace", _ONE, _plain("loc", "scale")),
        Signature("logistic", _ONE, _plain("loc", "scale")),
        Signature("cauchy", _ONE, _plain("loc", "scale")),
        Signature(
            "student_t", _ONE, (Parameter("df"), _optional("loc", Kind.NUMBER, 0), _optional("scale", Kind.NUMBER, 1))
        ),
        Signature("discrete", _ONE, (Parameter("values", Kind.LIST), _optional("probs", Kind.LIST))),
        Signature("bernoulli", _ONE, _plain("p")),
        Signature("binomial", _ONE, _plain("n", "p")),
        Signature("poisson", _ONE, _plain("mean")),
        Signature(
            "mvnormal",
            _MANY,
            (
                Parameter("mean", Kind.VECTOR),
                _COV,
                Parameter("sd", Kind.VECTOR, named=True),
                Parameter("corr", Kind.MATRIX, named=True),
            ),
            (("cov",), ("sd", "corr")),
        ),
        Signature("mvlognormal", _MANY, (Parameter("mu", Kind.VECTOR), _COV)),
        Signature(
            "mvt",
            _MANY,
            (Parameter("df", Kind.CONSTANT), Parameter("loc", Kind.VECTOR), Parameter("shape", Kind.MATRIX)),
        ),
        Signature("dirichlet", _MANY, (Parameter("alpha", Kind.VECTOR),)),
        Signature(
            "truncated",
            _ONE,
            (
                Parameter("law", Kind.DISTRIBUTION),
                _optional("low", Kind.NUMBER, -inf),
                _optional("high", Kind.NUMBER, inf),
            ),
        ),
        Signature("mixture", _EITHER, (Parameter("weights", Kind.LIST), Parameter("components", Kind.DISTRIBUTIONS))),
        Signature("empirical", _MANY, (_TABLE, _optional("weights", Kind.LIST), *_FILE)),
        Signature("samples", _MANY, (_TABLE, *_FILE, _optional("holdout", Kind.CONSTANT))),
        Signature(
            "fit",
            _MANY,
            (_TABLE, _optional("family", Kind.WORD, "normal"), _optional("components", Kind.WORD, "auto"), *_FILE),
        ),
        Signature(
            "moments",
            _EITHER,
            (Parameter("mean"), *_named("sd", "variance"), Parameter("cov", Kind.MATRIX, named=True)),
            (("sd",), ("variance",), ("cov",)),
        ),
        Signature("bounded", _ONE, (*_plain("mean", "low", "high"), _optional("symmetric", Kind.WORD, "false"))),
        Signature(
            "wasserstein",
            _MANY,
            (
                _TABLE,
                Parameter("radius", Kind.CONSTANT),
                _optional("norm", Kind.WORD, 1),
                _optional("low", Kind.VECTOR, -inf),
                _optional("high", Kind.VECTOR, inf),
                *_FILE,
                Parameter("where", Kind.TEXT, named=True, optional=True),
            ),
        ),
    )
}


def signature_of(name: str) -> Signature:
    if name not in SIGNATURES:
        close = get_close_matches(name.lower(), SIGNATURES, n=1)
        hint = f"did you mean `{close[0]}`?" if close else f"the distributions are {', '.join(SIGNATURES)}"
        raise DistributionError("unknown-law", f"there is no distribution called `{name}`", hint)
    return SIGNATURES[name]


def make_distribution(name: str, arguments: Mapping[str, object], size: int) -> Distribution:
    """The law of `size` entries, from arguments by name, each in the form that its `Kind` describes."""
    signature = signature_of(name)
    signature.check(arguments)
    defaults = {each.name: each.default for each in signature.parameters if each.default is not None}
    return BUILDERS[name](Arguments({**defaults, **arguments}, size))
