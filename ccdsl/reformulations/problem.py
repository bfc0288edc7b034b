"""A model made ready for the methods, with every setting decided."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

from ccdsl.arrays import Floats
from ccdsl.model import ChanceConstraint, MethodSpec, Model
from ccdsl.model.observations import split_rows
from ccdsl.program import Program
from ccdsl.program.implied_bounds import implied_bounds
from ccdsl.reformulations import Context, Reformulation
from ccdsl.reformulations.deterministic_part import objective_sign, ordinary_program
from ccdsl.reformulations.lifting import lift

if TYPE_CHECKING:
    from ccdsl.solving.outcome import Settings

DEFAULT_CONFIDENCE = 0.99
_LOSSLESS = {("split", "optimal"), ("combine", "product"), ("tune", "false")}


@dataclass(frozen=True, eq=False)
class Problem:
    written: Model  # what answers are checked against; of `samples` it has only the rows that are held out
    searched: Model  # the same with only the other rows
    context: Context  # holds the equivalent model that methods work on
    base: Program  # its ordinary part
    settings: Settings  # the caller's, completed by the model's options
    confidence: float
    is_restricted: bool = False  # `base` has variables fixed, so no bound on it is the model's

    @staticmethod
    def of(model: Model, given: Settings) -> Problem:
        from ccdsl.solving import registry as methods
        from ccdsl.solving.outcome import Settings

        options = model.options
        settings = Settings(
            given.method,
            given.solver or options.solver,
            options.seed if given.seed is None else given.seed,
            options.time_limit if given.time_limit is None else given.time_limit,
            options.gap if given.gap is None else given.gap,
            given.bound_time,
            given.workers,
        )
        for spec in (given.method, options.method, *(constraint.method for constraint in model.chances)):
            if spec is not None:
                methods.method_named(spec)
        confidence = options.confidence or DEFAULT_CONFIDENCE
        claims = max(1, sum(map(len, model.chances)))
        searched, held_out = split_rows(model, settings.seed or 0)
        lifted = lift(searched)
        base = ordinary_program(lifted)
        context = Context(lifted, *implied_bounds(base), settings.seed or 0, 1 - (1 - confidence) / claims)
        return Problem(held_out, searched, context, base, settings, confidence)

    @property
    def sign(self) -> float:
        return objective_sign(self.written)

    def value(self, point: Floats) -> float:
        """The objective, as minimised."""
        objective = self.written.objective
        return 0.0 if objective is None else self.sign * float(objective.value.evaluate(point)[0])

    def method_for(self, constraint: ChanceConstraint) -> MethodSpec:
        return self.settings.method or constraint.method or self.written.options.method or MethodSpec("auto")

    @property
    def seeks_optimum(self) -> bool:
        """Whoever names an approximation wants its answer, and at once."""
        specs = map(self.method_for, self.written.chances)
        return all(spec.name in ("auto", "exact") and set(spec.arguments.items()) <= _LOSSLESS for spec in specs)

    def reformulations(self) -> list[Reformulation]:
        from ccdsl.solving import registry as methods

        chances = self.context.model.chances
        return [
            part
            for constraint in chances
            for part in methods.lower(constraint, self.context, self.method_for(constraint))
        ]
