"""What an operator states about itself, and the conservative default for whatever it leaves out."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np

from ccdsl.arrays import Floats, Ints
from ccdsl.model.affine import Form
from ccdsl.model.operators.atoms import UNKNOWN, Atom, ConicConstraints, Operand
from ccdsl.model.operators.intervals import Interval, IntervalGraph, IntervalRule, at_ends, intersection
from ccdsl.model.operators.series import CONSTANT, Series, Undetermined

T = TypeVar("T")
Measured = tuple[float, float]  # a value, and the size that an error in it is relative to

TOLERANCE = 1e-6  # relative: what a solver's point may miss a constraint by
LEAST_SIZE = 0.1  # a quantity at zero counts as this fraction of its typical size
LARGEST_COEFFICIENT = 1e3  # that scaling may leave


class ArgumentDomain(NamedTuple):
    """What the last argument may be, besides positive."""

    negative: bool
    zero: bool


REAL, NONZERO = ArgumentDomain(True, True), ArgumentDomain(True, False)
NONNEGATIVE, POSITIVE = ArgumentDomain(False, True), ArgumentDomain(False, False)


class Rescaling(NamedTuple):
    """The identity `f(sizes * u) == size * (f(factors * u - shift) + offset)`, for u of order one."""

    size: float
    factors: Sequence[float]
    shift: float | None = None
    offset: float | None = None


class Operator:
    """Only `name`, `value` and `slopes` are required. Each default is true of any function, but proves little."""

    name: str
    value: Callable[..., Any]  # of the arguments, elementwise on arrays or numpy scalars. Not finite where undefined
    slopes: Callable[..., Sequence[Any]]  # of the value and the arguments: the partial derivative in each argument

    arity: int | None = 1  # None for one or more arguments, or a generator
    infix: tuple[str, str] | None = None  # its sign in text and in LaTeX; without one it is called by name
    domain = REAL
    outside_domain = "outside the function's domain"  # completes the error message "this is ..."
    codomain = (-math.inf, math.inf)
    monotonicity = 0  # 1 if it never falls as an argument rises, -1 if it never rises
    curvature = 0  # 1 if convex, -1 if concave. Used only together with `conic_form`
    commutative = False  # the set of its arguments decides its value
    selects = False  # its value is that of one of its arguments
    has_kinks = False
    linear_in: tuple[int, ...] = ()  # the arguments that it is proportional to while the others are fixed
    divisor_exponent = 0.0  # p, if it is `first / last^p`, or `1 / last^p` with one argument

    # Given the `ScipWriter` and SCIP's expression for each argument, SCIP's expression for the result.
    scip_form: Callable[..., Any] | None = None
    # Constrains a result to be at least a convex function of affine arguments, or at most a concave one.
    conic_form: Callable[[ConicConstraints, Form, Sequence[Form]], None] | None = None

    def value_by_group(self, arguments: Floats, starts: Ints) -> Floats:
        """The value on each run of consecutive arguments."""
        return np.array([self.value(*group) for group in np.split(arguments, starts)[1:]])

    def is_defined_on(self, low: Any, high: Any) -> Any:
        """Whether it has a value wherever its last argument is in this range. Elementwise."""
        negative, zero = self.domain
        return (low > 0) | (zero & (low == 0)) | (negative & (zero | (high < 0)))

    def factors(self, arguments: Sequence[T]) -> Sequence[T] | None:
        """The one or two arguments whose product it is, if it is a polynomial."""
        return None

    def pieces(self, arguments: Sequence[T], negated: Callable[[T], T]) -> Sequence[T] | None:
        """The terms that it is the largest of, or the smallest if it is concave."""
        return None

    def image(self, *arguments: Interval) -> Interval:
        """An interval that holds all its values on intervals of its arguments."""
        bounds = np.multiply.outer(self.codomain, np.ones(arguments[0].shape[1:]))
        if len(arguments) > 1:
            return bounds
        ends = arguments[0] if self.domain.negative else np.maximum(arguments[0], 0.0)
        is_attained_at_ends = (ends[0] == ends[1]) | bool(self.monotonicity)
        return intersection(bounds, np.where(is_attained_at_ends, at_ends(self.value, ends), np.nan))

    def preimage(self, value: Interval, *arguments: Interval) -> Sequence[Interval]:
        """For each argument, an interval that holds it whenever the result is in `value`."""
        return arguments

    def enclose(self, graph: IntervalGraph, nodes: Sequence[int], arguments: Sequence[object] = ()) -> int:
        """Adds it to a graph for interval propagation. The `arguments` are the expressions that `nodes` stand for."""
        return graph.call(IntervalRule(self.name, self.image, self.preimage), *nodes)

    def atom(self, *operands: Operand) -> Atom:
        """Its curvature as a function of the variables, by the composition rule."""
        if self.conic_form is None:
            return UNKNOWN
        arguments, side = [operand.atom for operand in operands], self.curvature * self.monotonicity
        composes = all((atom.convex or side < 0) and (atom.concave or side > 0) for atom in arguments)
        has_convex_domain = self.domain == REAL or (not self.domain.negative and arguments[-1].concave)
        if not (composes and has_convex_domain):
            return UNKNOWN
        return Atom(self.name, self.curvature > 0, self.curvature < 0, arguments, self.conic_form)

    def series(self, *arguments: Series) -> Series:
        """Its behaviour far along a curve. A bounded function is known to be of order one."""
        if all(map(math.isfinite, self.codomain)) and self.is_defined_on(-math.inf, math.inf):
            return Series(remainder=CONSTANT)
        raise Undetermined

    def error_size(self, value: Any, arguments: Sequence[Any], sizes: Sequence[Any]) -> Any:
        """The size that the check's tolerance on its value is relative to, given those of the arguments."""
        slopes = self.slopes(value, *arguments)
        first_order = sum(np.abs(slope) * size for slope, size in zip(slopes, sizes, strict=True))
        return np.abs(value) + np.fmin(first_order, 1.0)  # capped, so that a steep slope cannot hide a violation

    @np.errstate(all="ignore")
    def measure(self, *arguments: Measured) -> Measured:
        """Its value and error size at a solver's point. NaN, ArithmeticError or ValueError where it is undefined."""
        values, sizes = zip(*np.array(arguments), strict=True)
        value = self.value(*values)
        return float(value if np.isfinite(value) else math.nan), float(self.error_size(value, values, sizes))

    def argument_sizes(self, size: float, count: int, first: float | None) -> dict[int, float]:
        """By position, typical sizes of the arguments that give it a typical size. `first` is a known one."""
        return dict.fromkeys(range(count), 1.0)

    def rescaling(self, sizes: Sequence[float], nonzero: Sequence[float], near: Callable[[], float]) -> Rescaling:
        """`nonzero` omits the sizes of arguments that are 0. `near()` is the first argument near the optimum."""
        return Rescaling(1.0, sizes)


class _OperatorTable(dict[str, Operator]):
    """A name such as "at least: 2" is not listed, and so no model can call it. Its family makes it from the details."""

    def __missing__(self, name: str) -> Operator:
        family, _, details = name.partition(": ")
        return FAMILIES[family](details)


OPERATORS = _OperatorTable()
FAMILIES: dict[str, Callable[[str], Operator]] = {}
_Entry = TypeVar("_Entry", bound=type[Operator])


def register(entry: _Entry) -> _Entry:
    OPERATORS[entry.name] = entry()
    return entry
