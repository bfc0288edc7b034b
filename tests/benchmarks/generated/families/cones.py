"""Second-order cone programs with a planted Karush-Kuhn-Tucker point, and their concave twins under a level of 1/2."""

import numpy as np
from scipy import optimize, stats

from tests.benchmarks.generated import choices
from tests.benchmarks.generated import distributions as ds
from tests.benchmarks.generated.choices import HIGH_LEVELS, USUAL_LEVELS, between, magnitude, pick
from tests.benchmarks.generated.expressions import dot, total
from tests.benchmarks.generated.model import Model


def _coefficients(model, rng, means, kind):
    """Random variables with these means, their scatter matrix, and their degrees of freedom."""
    sds = np.array([between(rng, 0.05, 0.3) for _ in means])
    if kind == "independent":
        return [model.random(ds.normal(*pair)) for pair in zip(means, sds, strict=True)], np.diag(sds**2), np.inf
    scatter, df = choices.covariance(rng, sds), pick(rng, (3, 8)) if kind == "t" else np.inf
    distribution = ds.multivariate_t(df, means, scatter) if kind == "t" else ds.multivariate_normal(means, scatter)
    return model.random(distribution), scatter, df


def _add_cone(model, rng, xs, best, level, kind, slack, signs):
    """Returns the gradient at `best`. The random constant term makes the cone strictly convex."""
    means = np.array([between(rng, 0.5, 2) * pick(rng, signs) for _ in range(len(xs) + 1)])
    ws, scatter, df = _coefficients(model, rng, means, kind)
    at, z = np.append(best, 1), ds.standard(df).ppf(level)
    sd = np.sqrt(at @ scatter @ at)
    model.chance(level, dot(ws[:-1], xs) + ws[-1] <= means @ at + z * sd + slack)
    return (means + z * scatter @ at / sd)[:-1]


def _planted(rng, count, kind, levels, boxed):
    """Every variable is in an active cone, so the optimum is unique and survives the rounding of the costs."""
    model, xs, best, cost = Model(), [], np.zeros(count), np.zeros(count)
    for j in range(count):
        place = pick(rng, ("boxed", "boxed", "at zero") if boxed else ("free", "free", "positive", "boxed", "at zero"))
        place = "boxed" if place == "at zero" and j == 0 else place
        best[j] = 0 if place == "at zero" else between(rng, 0.5, 3) * (pick(rng, (1, -1)) if place == "free" else 1)
        xs.append(model.variable(-np.inf if place == "free" else 0, 8 if boxed or place == "boxed" else np.inf))
        cost[j] = between(rng, 0.1, 1) * (place == "at zero")
    blocks = np.array_split(np.arange(count), -(-count // 8))
    overlaps = [rng.choice(count, min(count, 4), replace=False) for _ in range(rng.integers(0, min(count, 3)))]
    for number, block in enumerate(blocks + overlaps):
        slack = 0 if number < len(blocks) else pick(rng, (0, 0.5))
        signs = (1,) if boxed else (1, 1, -1)
        gradient = _add_cone(model, rng, [xs[j] for j in block], best[block], pick(rng, levels), kind, slack, signs)
        cost[block] -= between(rng, 0.5, 2) * gradient * (slack == 0)
    for _ in range(0 if boxed else rng.integers(0, min(count, 4))):
        weights, relation = rng.uniform(-1, 1, count).round(2), pick(rng, ("equal", "active", "slack"))
        left, right = dot(weights, xs), weights @ best + (relation == "slack")
        model.require(left.equals(right) if relation == "equal" else left <= right)
        cost -= between(rng, 0.2, 1) * weights * (relation != "slack")
    model.minimize(dot(cost, xs))
    return model.optimal_at(*best)


def independent_normal(rng):
    return _planted(rng, pick(rng, (1, 2, 3, 6, 15, 40)), "independent", HIGH_LEVELS, boxed=False)


def correlated_normal(rng):
    return _planted(rng, pick(rng, (2, 3, 6, 15, 40)), "correlated", HIGH_LEVELS, boxed=False)


def multivariate_t(rng):
    return _planted(rng, pick(rng, (2, 3, 6, 15)), "t", HIGH_LEVELS[:-2], boxed=False)


def boxed_packing(rng):
    """Known signs and ranges, as most named methods need."""
    return _planted(rng, pick(rng, (2, 3, 5)), "independent", USUAL_LEVELS, boxed=True)


def long_shot(rng):
    """A low quantile of a normal mix is concave in the mix, so one ingredient alone is best."""
    model, count, level = Model(), pick(rng, (2, 3, 4)), pick(rng, (1e-6, 1e-3, 0.05, 0.3))
    means = np.array([between(rng, 2, 3) for _ in range(count)])
    ws, scatter, _ = _coefficients(model, rng, means, pick(rng, ("independent", "correlated")))
    xs, lap_time = [model.variable(0) for _ in range(count)], model.variable()
    model.require(total(xs).equals(1))
    model.chance(level, dot(ws, xs) <= lap_time)
    model.minimize(lap_time)
    alone = means + stats.norm.ppf(level) * np.sqrt(np.diag(scatter))
    return model.optimal_at(*np.eye(count)[alone.argmin()], alone.min())


def nearly_a_ray(rng):
    """A direction that gains in the mean loses slightly more in the quantile, so the optimum is far away."""
    model, level, sd, margin = Model(), pick(rng, USUAL_LEVELS), between(rng, 0.1, 1), magnitude(rng, 1e-4, 1e-1)
    z, integer, allowance = stats.norm.ppf(level), rng.random() < 0.4, between(rng, 5, 20)
    x, mean = model.variable(0, integer=integer), -z * sd * (1 - margin)
    model.chance(level, model.random(ds.normal(mean, sd)) * x + model.random(ds.normal(0, 1)) <= allowance)
    model.maximize(x)
    far = 2 * allowance / (margin * z * sd)
    best = optimize.brentq(lambda x: mean * x + z * np.hypot(sd * x, 1) - allowance, 0, far, xtol=1e-13)
    return model.optimal_at(np.floor(best) if integer else best)


TEMPLATES = (independent_normal, correlated_normal, long_shot, multivariate_t, nearly_a_ray, boxed_packing)
