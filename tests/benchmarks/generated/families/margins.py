"""Models of other families, with a limit on the objective just short of the optimum or just past it."""

from tests.benchmarks.generated.choices import pick
from tests.benchmarks.generated.families import cones, curves, finite, integers, joint, poles, quantiles, smooth

_SOURCES = (
    quantiles.reserves, quantiles.yields, cones.independent_normal, cones.correlated_normal, smooth.free_variables,
    smooth.ranges_from_a_pole, integers.rack_servers, integers.antenna_array, poles.safe_distance,
    poles.order_quantity, curves.isotope_shelf_life, curves.link_budget, finite.flood_walls, finite.recorded_loads,
    joint.independent_stations,
)  # fmt: skip


def _limited(rng, side):
    """The margin is at least a hundred times the tolerance on a constraint."""
    model = pick(rng, _SOURCES)(rng)
    value, size = model.objective.value_and_size(model.truth.point, {})
    limit = float(value + side * model.sign * pick(rng, (1e-1, 1e-2, 1e-3, 2e-4)) * size)
    model.require(model.objective <= limit if model.sign > 0 else model.objective >= limit)
    return model


def barely_infeasible(rng):
    return _limited(rng, -1).infeasible()


def barely_feasible(rng):
    return _limited(rng, 1)


def barely_feasible_without_objective(rng):
    model = _limited(rng, 1)
    model.objective = None
    return model.feasible_at(*model.truth.point.values())


TEMPLATES = (barely_infeasible, barely_feasible, barely_infeasible, barely_feasible_without_objective)
