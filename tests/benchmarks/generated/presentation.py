"""Ways to write one model that change neither its status nor its optimum: the metamorphic transformations."""

from dataclasses import dataclass, field, replace

import numpy as np

from tests.benchmarks.generated.choices import pick
from tests.benchmarks.generated.expressions import Expression, comparisons_in


@dataclass(frozen=True)
class Presentation:
    """A natural variable x is written as `unit * y - shift`. What a dictionary leaves out is unchanged."""

    units: dict = field(default_factory=dict)  # by the name of a variable or a `random` statement
    shifts: dict = field(default_factory=dict)
    factors: dict = field(default_factory=dict)  # by comparison; they multiply both sides
    objective_factor: float = 1.0  # a negative one swaps minimize and maximize
    bounds: dict = field(default_factory=dict)  # low and high, in place of the variable's own
    order: int | None = None  # seeds the order of variables, statements and inequalities
    indexed: bool = False  # whether the variables share `var` statements


def _power_of_ten(rng, decades):
    return float(f"1e{rng.integers(-decades, decades + 1)}")


def _reference(model, name):
    """The variable's value at the known point, and a length that is natural for it."""
    value = model.reference[name] if model.reference else 0.0
    return value, abs(value) or 1.0


def rescale_variables(model, presentation, rng, decades=12):
    names = [name for name, variable in model.variables.items() if not variable.integer]
    return replace(presentation, units=presentation.units | {name: _power_of_ten(rng, decades) for name in names})


def rescale_randoms(model, presentation, rng, decades=12):
    names = [name for name, distribution in model.randoms.items() if distribution.scalable]
    return replace(presentation, units=presentation.units | {name: _power_of_ten(rng, decades) for name in names})


def rescale_constraints(model, presentation, rng, decades=12):
    comparisons = model.constraints + [each for chance in model.chances for each in chance.event.inequalities]
    comparisons += [*getattr(model.objective, "inequalities", ()), *model.second_stage]
    comparisons = list(dict.fromkeys(one for part in comparisons for one in comparisons_in(part)))
    return replace(presentation, factors={comparison: _power_of_ten(rng, decades) for comparison in comparisons})


def rescale_objective(model, presentation, rng, decades=12):
    factor = _power_of_ten(rng, decades) * pick(rng, (1, -1))
    return replace(presentation, objective_factor=factor) if isinstance(model.objective, Expression) else presentation


def shift_variables(model, presentation, rng):
    """By a few times their values at most: a shift enlarges every size, and so every tolerance."""
    shifts = {}
    for name, variable in model.variables.items():
        shift = float(f"{_reference(model, name)[1] * pick(rng, (-3, -0.5, 0.7, 2)):.2g}")
        shifts[name] = float(np.ceil(shift)) if variable.integer else shift
    return replace(presentation, shifts=shifts)


def add_slack_bounds(model, presentation, rng):
    """Far from the optimum. An unbounded model is only bounded on the sides that its curve moves away from."""
    bounds, curve = {}, model.truth.curve
    for name, variable in model.variables.items():
        value, length = _reference(model, name)
        distance = max(length, variable.integer) * pick(rng, (10, 1e3, 1e6))
        rounded = np.round if variable.integer else float
        low = variable.low if np.isfinite(variable.low) else rounded(min(value, variable.high) - distance)
        high = variable.high if np.isfinite(variable.high) else rounded(max(value, variable.low) + distance)
        drift = curve(2)[name] - value if curve else 0
        bounds[name] = (variable.low if drift < 0 else low, variable.high if drift > 0 else high)
    return replace(presentation, bounds=bounds)


def reorder(model, presentation, rng):
    return replace(presentation, order=int(rng.integers(2**31)))


def index_variables(model, presentation, rng):
    return replace(presentation, indexed=True)


RESCALINGS = (rescale_variables, rescale_randoms, rescale_constraints, rescale_objective)
REWRITINGS = (shift_variables, add_slack_bounds, reorder, index_variables)
TRANSFORMATIONS = {transformation.__name__: transformation for transformation in (*RESCALINGS, *REWRITINGS)}


def random_presentation(model, rng):
    """A third each: natural units, scales from 1e-4 to 1e4, and scales from 1e-12 to 1e12."""
    presentation, decades = Presentation(), pick(rng, (0, 4, 12))
    for rescale in RESCALINGS:
        if decades and rng.random() < 0.75:
            presentation = rescale(model, presentation, rng, decades)
    for rewrite, share in zip(REWRITINGS, (0.15, 0.15, 0.5, 0.4), strict=True):
        if rng.random() < share:
            presentation = rewrite(model, presentation, rng)
    return presentation
