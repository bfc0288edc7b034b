"""Two-stage models. The judge knows each recourse cost by a formula, or by a linear program of its own."""

import numpy as np
from scipy import optimize

from tests.benchmarks.generated import choices
from tests.benchmarks.generated import distributions as ds
from tests.benchmarks.generated.choices import USUAL_LEVELS, between, pick
from tests.benchmarks.generated.expressions import dot, total
from tests.benchmarks.generated.measures import least_on, of_outcomes, shortage, statistic
from tests.benchmarks.generated.model import Model


def flexible_plants(rng):
    """Plants with a capacity each serve markets at different costs, and what is left unserved has a penalty."""
    model, plants, markets, count = Model(), pick(rng, (2, 3)), pick(rng, (2, 4)), pick(rng, (3, 8, 30))
    table, prices = rng.uniform(1, 9, (count, markets)).round(2), rng.uniform(0.5, 2, plants).round(2)
    costs = np.append(rng.uniform(0.2, 2, plants * markets), rng.uniform(5, 9, markets)).round(2)
    used = np.hstack([np.kron(np.eye(plants), np.ones(markets)), np.zeros((plants, markets))])
    served = np.tile(np.eye(markets), plants + 1)
    xs, ws = [model.variable(0) for _ in prices], model.random(ds.empirical(table))
    ys = [model.recourse_variable() for _ in costs]
    model.second_stage += [dot(row, ys) <= x for row, x in zip(used, xs, strict=True)]
    model.second_stage += [dot(row, ys) >= w for row, w in zip(served, ws, strict=True)]
    rows = np.vstack([np.kron(np.eye(count), used), -np.kron(np.eye(count), served)])
    links = np.vstack([-np.tile(np.eye(plants), (count, 1)), np.zeros((table.size, plants))])

    def extensive(first_costs, bounds):
        weights, limits = (
            np.append(first_costs, np.tile(costs, count) / count),
            np.append(np.zeros(count * plants), -table),
        )
        return optimize.linprog(weights, np.hstack([links, rows]), limits, bounds=bounds + [(0, None)] * rows.shape[1])

    def value(point):
        return extensive(0 * prices, [(max(point[x.label], 0),) * 2 for x in xs]).fun

    model.minimize(dot(prices, xs) + statistic("E", dot(costs, ys), value))
    return model.optimal_at(*np.maximum(extensive(prices, [(0, None)] * plants).x[:plants], 0))


def _two_sources(rng, capacity):
    """A shortage is bought from a cheap source and then from a dear one, each up to a limit."""
    model, distribution = (
        Model(),
        ds.discrete(np.sort(rng.choice(np.arange(10, 60), 4, False)), [0.25, 0.375, 0.25, 0.125]),
    )
    values, weights = distribution.atoms[0][:, 0], distribution.atoms[1]
    limits, prices = (between(rng, 1, 4), between(rng, 1, 5)), (between(rng, 0.5, 2), between(rng, 2, 6))
    least = values.max() - sum(limits)
    x, w = model.variable(0, capacity * least), model.random(distribution)
    ys = [model.recourse_variable() for _ in limits]
    model.second_stage += [x + total(ys) >= w, *(y <= limit for y, limit in zip(ys, limits, strict=True))]
    model.induced.append(x >= least)

    def measured(function, level=None):
        def value(point):
            short = np.maximum(values - point[x.label], 0)
            costs = prices[0] * short + (prices[1] - prices[0]) * np.maximum(short - limits[0], 0)
            return of_outcomes(function, costs, weights, level)

        return statistic(function, dot(prices, ys), value, level, values.max())

    tail = [between(rng, 0.1, 2) * measured("CVaR", pick(rng, USUAL_LEVELS))] * (rng.random() < 0.5)
    model.minimize(total([x, measured("E"), *tail]))
    return model.optimal_at(least_on(lambda at: float(model.objective.value({x.label: at})), least, values.max()))


def limited_recourse(rng):
    """The worst outcome induces a constraint on the plan."""
    return _two_sources(rng, np.inf)


def no_recourse(rng):
    return _two_sources(rng, pick(rng, (0.5, 0.999))).infeasible()


def pooled_stock(rng):
    """Stock moves freely between two shops, so only the sum of their normal demands matters."""
    model, means, ratio = Model(), (between(rng, 4, 9), between(rng, 4, 9)), between(rng, 0.3, 0.9)
    ws, pooled = (
        [model.random(ds.normal(mean, mean / 8)) for mean in means],
        ds.normal(sum(means), np.hypot(*means) / 8),
    )
    x, sent, rushed = model.variable(0), *([model.recourse_variable() for _ in means] for _ in range(2))
    model.second_stage += [total(sent) <= x, *(y + z >= w for y, z, w in zip(sent, rushed, ws, strict=True))]
    short = statistic("E", total(rushed), lambda at: shortage(pooled, at[x.label]), size=sum(means))
    model.minimize(x + short / (1 - ratio))
    model.acceptable = ("feasible",)
    return model.optimal_at(pooled.quantile(ratio))


def hired_trucks(rng):
    """Integer recourse: what the owned capacity cannot carry goes by whole trucks."""
    model, values, load = Model(), np.sort(rng.choice(np.arange(1, 40), 4, False)), pick(rng, (3, 5, 7))
    weights, x = np.array([0.25, 0.375, 0.25, 0.125]), model.variable(0, 40, integer=True)
    w, y = model.random(ds.discrete(values, weights)), model.recourse_variable(integer=True)
    model.second_stage.append(x + load * y >= w)
    hired = statistic("E", y, lambda at: weights @ np.ceil(np.maximum(values - round(at[x.label]), 0) / load))
    model.minimize(x + between(rng, 1.1, 4) * load * hired)
    return model.optimal_at(min(range(41), key=lambda at: model.objective.value({x.label: at})))


def endless_market(rng):
    """All that a field yields can be sold, for more than the field costs on average."""
    model, distribution = Model(), choices.finite(rng)
    x, w, ys = model.variable(0), model.random(distribution), [model.recourse_variable() for _ in range(2)]
    mean = float(distribution.atoms[1] @ distribution.atoms[0][:, 0])
    model.second_stage.append(total(ys) <= w * x)
    model.maximize(
        statistic("E", dot([1, 0.5], ys), lambda at: mean * at[x.label]) - pick(rng, (0.5, 0.999)) * mean * x
    )
    return model.unbounded_along(lambda step: [10.0**step])


TEMPLATES = (flexible_plants, limited_recourse, pooled_stock, hired_trucks, no_recourse, endless_market)
