"""A deterministic problem, in the one form that every pass writes and every back end reads."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

from ccdsl.arrays import Bools, Floats, Ints
from ccdsl.model.expressions import Expr
from ccdsl.model.linear import Linear

Separator = Callable[[Floats], Linear]  # the inequalities that a point breaks, from a set too large to write out


def _no_functions() -> Linear:
    return Linear.constant(np.zeros(0))


def _no_ints() -> Ints:
    return np.zeros(0, int)


@dataclass(frozen=True, eq=False)
class Cones:
    """Second-order cones: `heads[i] >= ||the tails that cone i owns||`."""

    heads: Linear = field(default_factory=_no_functions)
    tails: Linear = field(default_factory=_no_functions)
    owner: Ints = field(default_factory=_no_ints)  # ascending


@dataclass(frozen=True, eq=False)
class ExponentialCones:
    """`scale * exp(exponent / scale) <= limit` with `scale >= 0`, closed at `scale = 0`."""

    exponent: Linear = field(default_factory=_no_functions)
    scale: Linear = field(default_factory=_no_functions)
    limit: Linear = field(default_factory=_no_functions)


@dataclass(frozen=True, eq=False)
class SemidefiniteCones:
    """Symmetric matrices with no negative eigenvalue: `size * size` entries each, in row order, end to end."""

    entries: Linear
    size: int


@dataclass(frozen=True, eq=False)
class Indicators:
    """Indicator constraints: `rows[i] <= 0` unless the binary variable `excuse[i]` is 1."""

    rows: Linear = field(default_factory=_no_functions)
    violation_indicator: Ints = field(default_factory=_no_ints)


@dataclass(frozen=True, eq=False)
class NonlinearConstraint:
    """`expression <= 0`, or `== 0`. The expression has no random variables."""

    expression: Expr
    equality: bool = False


@dataclass(frozen=True, eq=False)
class SmoothConstraint:
    """`function <= 0`, for a function of order one that is known only by its value and gradient at given points."""

    variables: Ints
    function: Callable[[Floats], tuple[float, Floats]]  # of those variables alone
    start: Floats  # where they begin, if the request does not say


class Runner(Protocol):
    """Applies a function to each item, perhaps in other processes, and gives the values in order."""

    def __call__(self, function: Callable[[Any], Any], items: Sequence[Any]) -> list[Any]: ...


@dataclass(frozen=True, eq=False)
class Evaluation:
    """What an oracle tells at one point."""

    values: Floats  # infinite where the point is outside the function's domain
    cuts: Linear  # `<= 0` for all true pairs, over the inputs and then the outputs. First comes each one's tangent


class Oracle:
    """Convex functions that are known by their values and tangents at given points."""

    is_cheap = True  # whether a few hundred evaluations take a few seconds at most
    is_sampled = False  # it only estimates the model's function, so a close proof about it is worth little

    def first_cuts(self) -> Linear:
        """Those that are known before any point is."""
        return _no_functions()

    def ceilings(self) -> Linear | None:
        """Inequalities like cuts, but which only true pairs satisfy, if it knows any that grow no faster than it."""
        return None

    def coarse(self) -> Oracle | None:
        """A much cheaper one with nearly the same functions, whose optimum is a good place to begin."""
        return None

    def evaluate(self, inputs: Floats, run: Runner) -> Evaluation:
        raise NotImplementedError


@dataclass(frozen=True, eq=False)
class OracleConstraint:
    """`outputs[i] >= f_i(inputs)`, for the functions of an oracle."""

    inputs: Ints
    outputs: Ints
    oracle: Oracle


@dataclass(frozen=True, eq=False)
class Program:
    """Minimise `objective + nonlinear_objective`. The model's variables come first, then those that passes add."""

    lower: Floats
    upper: Floats
    integer: Bools
    objective: Linear = field(default_factory=lambda: Linear.constant(np.zeros(1)))
    nonlinear_objective: Expr | None = None
    inequalities: Linear = field(default_factory=_no_functions)  # <= 0
    equalities: Linear = field(default_factory=_no_functions)  # == 0
    cones: Cones = field(default_factory=Cones)
    exponential_cones: ExponentialCones = field(default_factory=ExponentialCones)
    indicators: Indicators = field(default_factory=Indicators)
    nonlinear: tuple[NonlinearConstraint, ...] = ()
    semidefinite: tuple[SemidefiniteCones, ...] = ()
    lazy: tuple[Separator, ...] = ()  # cutting planes add these as they are needed; back ends never see them
    smooth: tuple[SmoothConstraint, ...] = ()  # these need a local solver, which proves nothing
    oracles: tuple[OracleConstraint, ...] = ()  # outer approximation imposes these; back ends never see them

    @property
    def width(self) -> int:
        """The number of variables."""
        return len(self.lower)

    @property
    def size(self) -> tuple[int, int, int]:
        """Variables, integer variables and constraints. A cone counts once, and lazy constraints do not count."""
        linear = (self.inequalities, self.equalities, self.indicators.rows)
        others = (self.cones.heads, self.exponential_cones.limit, self.nonlinear, self.smooth)
        matrices = sum(len(part.entries) // part.size**2 for part in self.semidefinite)
        return self.width, int(self.integer.sum()), sum(map(len, linear)) + sum(len(part) for part in others) + matrices

    @property
    def expressions(self) -> list[Expr]:
        """The expressions of the nonlinear constraints, then the nonlinear objective if there is one."""
        roots = [constraint.expression for constraint in self.nonlinear]
        return roots if self.nonlinear_objective is None else [*roots, self.nonlinear_objective]

    @property
    def is_conic(self) -> bool:
        """Whether it is convex by its form, integrality aside."""
        return not self.nonlinear and self.nonlinear_objective is None and not len(self.indicators.rows)

    @property
    def is_linear(self) -> bool:
        return self.is_conic and not (len(self.cones.heads) or len(self.exponential_cones.limit) or self.semidefinite)
