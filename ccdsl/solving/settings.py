"""The caller's choices, and the problem that they make of a model."""

import math
from dataclasses import dataclass, replace

from ccdsl.model import MethodSpec, Model
from ccdsl.reformulations.problem import DEFAULT_SAMPLING, Problem
from ccdsl.reformulations.statistics.base import Sampling
from ccdsl.solving.outcome import ChanceOutcome, planned_outcomes
from ccdsl.solving.registry import method_named, treatments_for
from ccdsl.workers import HERE, Workers


@dataclass(frozen=True)
class Settings:
    """None leaves a choice to the model's `option`, and then to the default."""

    method: MethodSpec | None = None
    solver: str | None = None
    seed: int | None = None
    time_limit: float | None = None
    gap: float | None = None
    bound_time: float = math.inf  # the most seconds for bounds, once the search for a point is over
    workers: Workers = HERE
    sampling: Sampling = DEFAULT_SAMPLING  # of statistics

    def with_options_of(self, model: Model) -> "Settings":
        unset = [name for name in ("solver", "seed", "time_limit", "gap") if getattr(self, name) is None]
        return replace(self, **{name: getattr(model.options, name) for name in unset})

    def check_methods(self, model: Model) -> None:
        """Also those that are overridden."""
        for spec in filter(None, (self.method, model.options.method, *(one.method for one in model.chances))):
            method_named(spec)

    def problem_of(self, model: Model) -> Problem:
        """A probability in the objective is no part of it."""
        self.check_methods(model)
        model = replace(model, objective=None) if model.objective and model.objective.event else model
        return Problem.of(model, self.with_options_of(model).seed or 0, self.method, self.sampling)


def preview_methods(model: Model, settings: Settings) -> tuple[ChanceOutcome, ...]:
    """The method and guarantee that each chance constraint would start with."""
    reformulations = [treatment.reformulation for treatment in treatments_for(settings.problem_of(model))]
    return tuple(planned_outcomes(model, reformulations).values())
