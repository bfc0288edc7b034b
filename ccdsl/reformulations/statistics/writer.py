"""What the forms of statistics write with: new variables that stand for terms and for functions known by values."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ccdsl.arrays import Floats, Ints
from ccdsl.model import Expr, Linear, Randomness
from ccdsl.model.expressions import evaluate, variable
from ccdsl.model.parametric.ranges import Box
from ccdsl.program import Builder, Evaluation, Oracle, OracleConstraint, Runner, SmoothConstraint
from ccdsl.reformulations.base import Context
from ccdsl.reformulations.derivation import Derivation
from ccdsl.reformulations.deterministic_part import write_deterministic
from ccdsl.reformulations.sampled.scales import reference_point
from ccdsl.reformulations.statistics.base import Fidelity, Sampling
from ccdsl.reformulations.statistics.moments import Moments
from ccdsl.reformulations.statistics.terms import Term, difference, node_of, row_of, total

Differentiable = Callable[[Floats], tuple[float, Floats]]  # the value and the gradient at a point


@dataclass(frozen=True, eq=False)
class TangentOracle(Oracle):
    """One convex function."""

    function: Differentiable
    is_sampled: bool = False

    def evaluate(self, inputs: Floats, run: Runner) -> Evaluation:
        value, gradient = self.function(inputs)
        if not np.isfinite(value + gradient.sum()):
            return Evaluation(np.array([np.inf]), Linear.constant(np.zeros(0)))
        slopes = Linear.variables(np.arange(len(inputs) + 1)).combined(np.append(gradient, -1.0)[None])
        return Evaluation(np.array([value]), slopes + (value - gradient @ inputs))


@dataclass(frozen=True)
class Step:
    """One way in which a part of a statistic was written."""

    method: str
    derivation: Derivation
    fidelity: Fidelity = "exact"
    samples: int = 0


@dataclass(eq=False)
class FormWriter:
    """A `side` is 1 where a stand-in may be too high, -1 where it may be too low, and 0 where it must be equal."""

    context: Context
    sampling: Sampling
    builder: Builder
    steps: dict[str, Step] = field(default_factory=dict)  # of the statistic that is being written, by method
    purpose: str = ""  # tells its samples from those of other statistics
    most_dimensions: int = 2  # of a quadrature that depends on the decisions
    double_integrals: int = 0  # so far
    _start: Floats | None = None
    _pending: list[tuple[int, Callable[[Floats], float]]] = field(default_factory=list)

    @property
    def randomness(self) -> Randomness:
        return self.context.model.randomness

    @cached_property
    def moments(self) -> Moments:
        return Moments(self.randomness)

    @cached_property
    def _model_box(self) -> Box:
        bounds = np.array([self.context.lower, self.context.upper])
        return Box.of(self.context.model.variables, self.randomness, bounds).with_derived(self.randomness)

    @property
    def box(self) -> Box:
        """The new variables are taken as free."""
        known, added = self._model_box.variables, self.builder.width - self.context.width
        free = np.repeat([[-np.inf], [np.inf], [0.0]], added, axis=1)
        return replace(self._model_box, variables=np.hstack([known[:, :-1], free, known[:, -1:]]))

    def took(self, step: Step) -> None:
        self.steps.setdefault(step.method, step)

    def start(self) -> Floats:
        """Where a local solve begins, with the value there of each variable that has been defined."""
        if self._start is None:
            given, self._start = self.sampling.start, reference_point(self.context).copy()
            if given is not None:
                self._start[: len(given)] = given
        self._start = np.append(self._start, np.zeros(self.builder.width - len(self._start)))
        for number, value_at in self._pending:
            self._start[number] = np.nan_to_num(value_at(self._start), posinf=0.0, neginf=0.0)
        self._pending.clear()
        return self._start

    def new(self, value_at: Callable[[Floats], float], lower: float = -np.inf, upper: float = np.inf) -> int:
        number = int(self.builder.variable_ids(1, lower, upper)[0])
        self._pending.append((number, value_at))
        return number

    def at_most_zero(self, term: Term, equality: bool = False) -> None:
        write_deterministic(self.builder, row_of(term), np.array([equality]), np.ones(1, bool))

    def define(self, number: int, term: Term, side: int) -> None:
        self._pending.append((number, lambda point: float(evaluate(node_of(term), point))))
        self.at_most_zero(total([(side or 1, difference(term, variable(number)))]), equality=side == 0)

    def stand_in(self, term: Term, side: int, lower: float = -np.inf) -> int:
        """A new variable on that side of the term."""
        if isinstance(term, float):
            return self.new(lambda _: term, term, term)
        number = self.new(lambda _: 0.0, lower)
        self.define(number, term, side)
        return number

    def by_values(
        self, function: Differentiable, inputs: Ints, side: int, is_convex: bool, is_sampled: bool = False
    ) -> Term:
        """A stand-in for a function of some variables. `is_convex` is meant towards the side."""
        if not len(inputs):
            return float(function(np.zeros(0))[0])
        if not (is_convex and side):
            return self.smoothly(function, inputs, side)

        def signed(point: Floats) -> tuple[float, Floats]:
            value, gradient = function(point)
            return side * value, side * gradient

        output = self.new(lambda point: signed(point[inputs])[0])
        self.builder.by_oracle(OracleConstraint(inputs, np.array([output]), TangentOracle(signed, is_sampled)))
        return total([(side, variable(output))])

    def smoothly(self, function: Differentiable, inputs: Ints, side: int, unit: float = 0.0) -> Expr:
        """The same for a local solver. `unit` is a typical change in the function, if one is known."""
        output = self.new(lambda point: function(point[inputs])[0])
        ids = np.append(inputs, output)
        start = self.start()[ids]
        if not unit:
            value, gradient = function(start[:-1])
            unit = float(np.nan_to_num(abs(value) + np.abs(gradient) @ np.abs(start[:-1]), posinf=0.0)) or 1.0

        def excess(sign: int) -> Differentiable:
            def at(point: Floats) -> tuple[float, Floats]:
                value, gradient = function(point[:-1])
                return sign * (value - point[-1]) / unit, sign * np.append(gradient, -1.0) / unit

            return at

        for sign in (side,) if side else (1, -1):
            self.builder.smoothly(SmoothConstraint(ids, excess(sign), start))
        return variable(output)
