"""A model made ready for reformulation: its observations split, and its deterministic part written."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from ccdsl.arrays import Floats
from ccdsl.model import ChanceConstraint, MethodSpec, Model
from ccdsl.model.observations import split_held_out
from ccdsl.program import Program, join
from ccdsl.program.implied_bounds import implied_bounds
from ccdsl.reformulations.base import Context
from ccdsl.reformulations.deterministic_part import objective_sign, ordinary_program
from ccdsl.reformulations.lattice import without_lattice_ties
from ccdsl.reformulations.lifting import lift
from ccdsl.reformulations.row_terms import with_terms_added
from ccdsl.reformulations.statistics.base import Sampling, StatisticForm
from ccdsl.reformulations.statistics.quantile_to_chance import with_quantile_limits

DEFAULT_CONFIDENCE = 0.99
DEFAULT_SAMPLING = Sampling()


@dataclass(frozen=True, eq=False)
class Problem:
    written: Model  # what answers are checked against; of `samples` it has only the held-out observations
    training: Model  # the same with only the other observations
    context: Context  # holds the equivalent, lifted model that reformulations work on
    base: Program  # its variables, objective and ordinary constraints
    method: MethodSpec | None  # the caller's, which overrides the model's
    confidence: float
    forms: tuple[StatisticForm, ...] = ()  # of its statistics; their constraints are in `base`
    has_margins: bool = False
    sampling: Sampling = DEFAULT_SAMPLING
    definitions: Program | None = None  # the constraints of the forms alone

    @staticmethod
    def of(
        model: Model,
        seed: int,
        method: MethodSpec | None = None,
        sampling: Sampling = DEFAULT_SAMPLING,
        margins: Mapping[str, Floats] | None = None,
    ) -> Problem:
        """`margins` tighten the rows of ordinary constraints, by name, for the solver but not for the check."""
        confidence, model = model.options.confidence or DEFAULT_CONFIDENCE, with_quantile_limits(model)
        claims = max(1, sum(map(len, model.chances)) + any(model.statistics))
        training, held_out = split_held_out(model, seed)
        lifted = lift(without_lattice_ties(_tightened(training, margins or {})))
        base = ordinary_program(lifted)
        context = Context(lifted, *implied_bounds(base), seed, 1 - (1 - confidence) / claims)
        if not (model.statistics or model.is_two_stage):
            return Problem(held_out, training, context, base, method, confidence)
        from ccdsl.reformulations.statistics.choice import write_statistics  # slow to load

        program, forms = write_statistics(context, sampling)
        base, added = join(base, [program]), slice(base.width, None)
        variables = lifted.variables.extended(base.lower[added], base.upper[added], base.integer[added])
        lower, upper = implied_bounds(base)
        context = replace(context, model=replace(lifted, variables=variables), lower=lower, upper=upper)
        return Problem(held_out, training, context, base, method, confidence, forms, bool(margins), sampling, program)

    @property
    def is_faithful(self) -> bool:
        """Whether `base` admits just what the model's own part does, so that a proof on it is one on the model."""
        return not self.has_margins and all(form.fidelity == "exact" for form in self.forms)

    @property
    def has_same_points(self) -> bool:
        """Whether it is faithful but for the objective, so that a proof of infeasibility carries over."""
        model = self.written
        inexact = np.zeros(len(model.variables), bool)
        inexact[[one.variable for form in self.forms if form.fidelity != "exact" for one in form.statistics]] = True
        users = [one.rows for one in (*model.constraints, *model.second_stage)]
        users += [one.rows for one in model.chances] + [one.argument for one in model.statistics]
        is_narrower = any(form.blocks and form.fidelity == "safe" for form in self.forms)
        return not (self.has_margins or is_narrower or any(rows.have_variables(inexact).any() for rows in users))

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


def _tightened(model: Model, margins: Mapping[str, Floats]) -> Model:
    constraints = (
        replace(one, rows=with_terms_added(one.rows, margins[one.name])) if one.name in margins else one
        for one in model.constraints
    )
    return replace(model, constraints=tuple(constraints))
