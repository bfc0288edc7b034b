"""A model made ready for reformulation: its observations split, and its deterministic part written."""

from __future__ import annotations

from dataclasses import dataclass

from ccdsl.arrays import Floats
from ccdsl.model import ChanceConstraint, MethodSpec, Model
from ccdsl.model.observations import split_held_out
from ccdsl.program import Program
from ccdsl.program.implied_bounds import implied_bounds
from ccdsl.reformulations.base import Context
from ccdsl.reformulations.deterministic_part import objective_sign, ordinary_program
from ccdsl.reformulations.lattice import without_lattice_ties
from ccdsl.reformulations.lifting import lift

DEFAULT_CONFIDENCE = 0.99


@dataclass(frozen=True, eq=False)
class Problem:
    written: Model  # what answers are checked against; of `samples` it has only the held-out observations
    training: Model  # the same with only the other observations
    context: Context  # holds the equivalent, lifted model that reformulations work on
    base: Program  # its variables, objective and ordinary constraints
    method: MethodSpec | None  # the caller's, which overrides the model's
    confidence: float

    @staticmethod
    def of(model: Model, seed: int, method: MethodSpec | None = None) -> Problem:
        confidence = model.options.confidence or DEFAULT_CONFIDENCE
        claims = max(1, sum(map(len, model.chances)))
        training, held_out = split_held_out(model, seed)
        lifted = lift(without_lattice_ties(training))
        base = ordinary_program(lifted)
        context = Context(lifted, *implied_bounds(base), seed, 1 - (1 - confidence) / claims)
        return Problem(held_out, training, context, base, method, confidence)

    @property
    def sign(self) -> float:
        return objective_sign(self.written)

    def value(self, point: Floats) -> float:
        """The objective, as minimised."""
        objective = self.written.objective
        return 0.0 if objective is None else self.sign * float(objective.value.evaluate(point)[0])

    def method_for(self, constraint: ChanceConstraint) -> MethodSpec:
        if constraint.is_implied:
            return MethodSpec("auto")
        return self.method or constraint.method or self.written.options.method or MethodSpec("auto")
