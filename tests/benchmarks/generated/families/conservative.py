"""Named approximations. Their optimum, bound or infeasibility says nothing of the model as written."""

from scipy import stats

from tests.benchmarks.generated import distributions as ds
from tests.benchmarks.generated.choices import HIGH_LEVELS, USUAL_LEVELS, between, pick
from tests.benchmarks.generated.expressions import total
from tests.benchmarks.generated.families import cones, quantiles
from tests.benchmarks.generated.model import Model

_FOR_NORMAL = ("chebyshev", "chernoff", "cvar", "scenario")
_FOR_KNOWN_SIGNS = ("ray", "olson_swenseth", "seppala", "hillier")
_FOR_BOUNDED = ("hoeffding", "bernstein", "chernoff", "chebyshev", "robust", "robust(shape = budget)")


def _using(model, method, *acceptable):
    model.method, model.acceptable = method, ("feasible", *acceptable)
    return model


def normal_packing(rng):
    model, method = cones.boxed_packing(rng), pick(rng, _FOR_NORMAL + _FOR_KNOWN_SIGNS)
    # A shift may round a bound of zero to just under it, and then the sign is open.
    return _using(model, method, "unknown", *["refused"] * (method in _FOR_KNOWN_SIGNS))


def bounded_loads(rng):
    model, level, terms, best = Model(), pick(rng, HIGH_LEVELS), [], []
    for _ in range(pick(rng, (1, 3, 8))):
        load, x = ds.uniform(between(rng, 1, 2), between(rng, 3, 4)), model.variable(0)
        model.chance(level, model.random(load) * x <= 10)
        terms.append(x)
        best.append(10 / load.quantile(level))
    model.maximize(total(terms))
    return _using(model.optimal_at(*best), pick(rng, _FOR_BOUNDED))


def small_objective(rng):
    return _using(quantiles.trace_additive(rng), "chebyshev")


def infeasible_approximation(rng):
    """There is room for the quantile, but not for the approximation's margin."""
    model, level, demand = Model(), pick(rng, USUAL_LEVELS), ds.normal(between(rng, 5, 9), between(rng, 0.5, 1))
    x = model.variable(0, demand.quantile(level) + 0.02)
    model.chance(level, model.random(demand) <= x)
    model.minimize(x)
    method = pick(rng, ("chebyshev", "chernoff", "cvar", "scenario"))
    return _using(model.optimal_at(demand.quantile(level)), method, "unknown")


def bounded_approximation(rng):
    """The model has an improving ray that the approximation cuts off."""
    model, level = Model(), pick(rng, USUAL_LEVELS[1:])
    x = model.variable(0, integer=rng.random() < 0.3)
    model.chance(level, model.random(ds.normal(-1.05 * stats.norm.ppf(level), 1)) * x <= between(rng, 1, 9))
    model.maximize(x)
    return _using(model.unbounded_along(lambda step: [10**step]), pick(rng, ("chebyshev", "chernoff")))


def unbounded_nominal(rng):
    """The reverse: at the mean there is an improving ray, but not at the quantile."""
    model, level, limit = Model(), pick(rng, USUAL_LEVELS[1:]), between(rng, 1, 9)
    x, drift = model.variable(0), ds.normal(-0.2, 1)
    model.chance(level, model.random(drift) * x <= limit)
    model.maximize(x)
    return _using(model.optimal_at(limit / drift.quantile(level)), "nominal", "unknown", "unverified")


TEMPLATES = (
    normal_packing, bounded_loads, infeasible_approximation, small_objective, bounded_approximation, normal_packing,
    unbounded_nominal,
)  # fmt: skip
