"""Events with `or` and `count`. Their feasible sets fall into pieces, and the best need not be the nearest."""

from itertools import combinations, product

import numpy as np
from scipy import optimize, stats

from tests.benchmarks.generated import choices
from tests.benchmarks.generated import distributions as ds
from tests.benchmarks.generated.choices import HIGH_LEVELS, USUAL_LEVELS, between, pick
from tests.benchmarks.generated.expressions import AtLeast, dot, total
from tests.benchmarks.generated.model import Model


def _either(*parts):
    return AtLeast(1, parts)


def _both(*parts):
    return AtLeast(len(parts), parts)


def _reliability(holds, probabilities):
    """Over all states of independent components."""
    states = np.array(list(product((False, True), repeat=len(probabilities))))
    return float(np.where(states, probabilities, 1 - np.asarray(probabilities)).prod(axis=1) @ list(map(holds, states)))


def _gap(rng):
    model, level, drift = Model(), pick(rng, HIGH_LEVELS), choices.log_concave(rng, between(rng, 2, 9))
    start = between(rng, 10, 14)
    end = start + between(rng, 0.1, 3)
    x, w = model.variable(), model.random(drift)

    def clear(aim):
        return drift.scalar.cdf(start - aim) + drift.scalar.sf(end - aim)

    model.chance(level, _either(x + w <= start, x + w >= end), probability=lambda at: clear(at["x0"]))
    grid = np.linspace(start - drift.quantile(level) - 1e-3, end - drift.quantile(1 - level) + 1e-3, 4001)
    crossings = np.flatnonzero(np.diff(clear(grid) >= level))
    edges = [optimize.brentq(lambda aim: clear(aim) - level, *grid[at : at + 2], xtol=1e-14) for at in crossings]
    return model, x, edges


def either_side(rng):
    model, x, edges = _gap(rng)
    if not edges:  # the obstacle is too narrow to matter
        return either_side(rng)
    wish = edges[0] + between(rng, 0.2, 0.8) * (edges[1] - edges[0])
    model.minimize((x - wish) ** 2 + 1)
    return model.optimal_at(min(edges, key=lambda edge: abs(edge - wish)))


def no_way_round(rng):
    model, x, edges = _gap(rng)
    if not edges:
        return no_way_round(rng)
    low, high = edges[0] + np.array([0.1, 0.9]) * (edges[1] - edges[0])
    model.require(x >= float(low))
    model.require(x <= float(high))
    model.minimize(x)
    model.optimal_at(edges[0])
    return model.infeasible()


def _system(rng, count, event, holds):
    """Each component's rating must bear its load. Every subset of the components is tried as those that are built."""
    model, level = Model(), pick(rng, HIGH_LEVELS)
    loads, prices = (
        [choices.log_concave(rng, between(rng, 4, 9)) for _ in range(count)],
        rng.uniform(1, 2, count).round(2),
    )
    xs = [model.variable(0) for _ in loads]
    bears = [model.random(load) <= x for load, x in zip(loads, xs, strict=True)]

    def reliability(at):
        return _reliability(holds, [load.scalar.cdf(at[x.label]) for load, x in zip(loads, xs, strict=True)])

    model.chance(level, event(*bears), probability=reliability)
    model.minimize(dot(prices, xs))
    plans = []
    for built in (np.array(state) for state in product((False, True), repeat=count) if holds(state)):

        def ratings(scores, built=built):
            return (
                np.array([load.scalar.isf(risk) for load, risk in zip(loads, stats.norm.sf(scores), strict=True)])
                * built
            )

        def excess(scores, built=built):
            return np.log(1 - level) - np.log(max(1 - _reliability(holds, stats.norm.cdf(scores) * built), 1e-15))

        start = np.full(count, stats.norm.isf((1 - level) / count))
        limit = {"type": "ineq", "fun": lambda scores, excess=excess: excess(scores) - 1e-6}
        end = optimize.minimize(lambda z: prices @ ratings(z), start, bounds=[(-3, 7)] * count, constraints=limit).x
        plans.append(ratings(end if excess(end) >= 0 else start))
    return model.feasible_at(*min(plans, key=prices.__matmul__))


def k_out_of_n(rng):
    count = pick(rng, (2, 3, 4))
    needed = int(rng.integers(1, count))
    return _system(rng, count, lambda *bears: AtLeast(needed, bears), lambda state: sum(state) >= needed)


def shared_component(rng):
    """The first component lies on two of the three paths."""

    def event(a, b, c, d):
        return _either(_both(a, b), _both(a, c), _both(c, d))

    return _system(rng, 4, event, lambda up: (up[0] and (up[1] or up[2])) or (up[2] and up[3]))


def redundancy(rng):
    """Stages in series, each of units in parallel that may be bought."""
    model, level, stages = Model(), pick(rng, (0.6, 0.8, 0.9)), pick(rng, (2, 3, 4))
    works, prices = rng.uniform(0.75, 0.97, (stages, 3)).round(2), rng.integers(2, 9, 3 * stages)
    xs = [model.variable(0, 1, integer=True) for _ in prices]
    units = [model.random(ds.binomial(1, p)) * x >= 0.5 for p, x in zip(works.ravel(), xs, strict=True)]

    def reliability(bought):
        return (1 - (1 - works * np.reshape(bought, (-1, stages, 3))).prod(axis=2)).prod(axis=1)

    def at_point(at):
        return reliability(np.round([at[x.label] for x in xs]))[0]

    model.chance(level, *(_either(*units[3 * k : 3 * k + 3]) for k in range(stages)), probability=at_point)
    model.minimize(dot(prices, xs))
    plans = np.array(list(product((0, 1), repeat=len(xs))))
    return model.optimal_at(*min(plans[reliability(plans) >= level], key=prices.__matmul__))


def past_days(rng):
    """On most days of a table, two of three shops must have more than enough."""
    model, level, table = Model(), pick(rng, (0.6, 0.8, 0.9)), rng.integers(5, 30, (pick(rng, (10, 30)), 3)) * 1.0
    xs, prices = [model.variable(0, 100, integer=True) for _ in range(3)], rng.integers(2, 6, 3)
    demands = model.random(ds.empirical(table))

    def share(stocks):
        return ((table < np.asarray(stocks)[..., None, :]).sum(axis=-1) >= 2).mean(axis=-1)

    event = AtLeast(2, tuple(demand < x for demand, x in zip(demands, xs, strict=True)))
    model.chance(level, event, probability=lambda at: share(np.round([at[x.label] for x in xs])))
    model.minimize(dot(prices, xs))
    plans = np.array(list(product(*(np.unique([0, *column + 1]) for column in table.T))))
    return model.optimal_at(*min(plans[share(plans) >= level - 1e-12], key=prices.__matmul__))


def obstacle(rng):
    """A box to keep out of. The point that is known keeps to the nearest face."""
    model, level = Model(), pick(rng, USUAL_LEVELS)
    xs, sds, wish = (
        [model.variable(), model.variable()],
        rng.uniform(0.2, 0.8, 2).round(2),
        rng.uniform(-1, 1, 2).round(2),
    )
    half, correlation = rng.uniform(1, 3, 2).round(2), pick(rng, (0, 0.6))
    cov = np.outer(sds, sds) * (correlation + (1 - correlation) * np.eye(2))
    errors = model.random(ds.multivariate_normal(np.zeros(2), cov))
    faces = [
        side for x, w, end in zip(xs, errors, half.tolist(), strict=True) for side in (x + w <= -end, x + w >= end)
    ]
    inside = stats.multivariate_normal(cov=cov)

    def clear(at):
        centre = np.array([at[x.label] for x in xs])
        return 1 - inside.cdf(half - centre, lower_limit=-half - centre)

    model.chance(level, _either(*faces), probability=clear)
    model.minimize(total((x - at) ** 2 for x, at in zip(xs, wish.tolist(), strict=True)))
    away = half + sds * stats.norm.ppf(level)
    plans = [np.where(np.arange(2) == axis, sign * away, wish) for axis in range(2) for sign in (-1, 1)]
    return model.feasible_at(*min(plans, key=lambda plan: np.sum((plan - wish) ** 2)))


def on_one_branch(rng):
    model = obstacle(rng)
    model.method = pick(rng, ("chebyshev", "chernoff", "exact(split = equal)"))
    return model


def any_pair(rng):
    """Two of three limits on one random variable, which moves them all: the middle one decides."""
    model, level, heat = Model(), pick(rng, HIGH_LEVELS), choices.positive(rng, between(rng, 2, 9))
    loads, w = rng.uniform(1, 4, 3).round(2), model.random(heat)
    xs = [model.variable(0) for _ in loads]

    def holds(at):
        return heat.scalar.cdf(np.median([at[x.label] / load for x, load in zip(xs, loads, strict=True)]))

    bears = [load * w <= x for load, x in zip(loads, xs, strict=True)]
    model.chance(level, _either(*(_both(*pair) for pair in combinations(bears, 2))), probability=holds)
    model.minimize(total(xs))
    return model.optimal_at(*loads * heat.quantile(level) * (np.arange(3) != loads.argmax()))


TEMPLATES = (
    either_side, no_way_round, k_out_of_n, shared_component, redundancy, past_days, obstacle, on_one_branch, any_pair,
)  # fmt: skip
