"""Distributions whose arguments are expressions in the variables. The truth comes from scipy.stats, by search."""

import re
from dataclasses import dataclass, field
from functools import cached_property
from itertools import product

import numpy as np
from scipy import optimize, stats

from tests.benchmarks.generated import expressions
from tests.benchmarks.generated.choices import HIGH_LEVELS, USUAL_LEVELS, between, pick
from tests.benchmarks.generated.expressions import dot
from tests.benchmarks.generated.instance import Instance
from tests.benchmarks.generated.model import Model


class MovingInstance(Instance):
    """Its `random` statements follow the variables that they use."""

    @cached_property
    def _spelling(self):
        return Instance._spelling.func(self) | {name: name for name in self.model.moving}

    @cached_property
    def text(self):
        text = Instance.text.func(self)
        statements = [
            f"random {name} ~ {call.format(*(argument.text(self._spelling) for argument in arguments))}\n"
            for name, (call, arguments) in self.model.moving.items()
        ]
        place = re.search(r"^(minimize|maximize|chance|constraint) ", text, re.MULTILINE).start()
        return text[:place] + "".join(statements) + text[place:]


@dataclass(eq=False)
class MovingModel(Model):
    moving: dict = field(default_factory=dict)
    instance_class = MovingInstance

    def moved(self, call, *arguments):
        name = f"m{len(self.moving)}"
        self.moving[name] = call, arguments
        return expressions.random(name)


def _lognormal(mean, sd):
    return stats.lognorm(np.sqrt(np.log1p((sd / mean) ** 2)), 0, mean / np.hypot(1, sd / mean))


# With x in each slot, and scipy's distribution at x. Both tails of each rise with x in the range that is used.
_RISING = (
    ("normal(mean = {}, sd = 0.05 * ({}))", lambda x: stats.norm(x, 0.05 * x)),
    ("normal(mean = {}, variance = 0.1 * ({}))", lambda x: stats.norm(x, np.sqrt(0.1 * x))),
    ("lognormal(mean = {}, sd = 2)", lambda x: _lognormal(x, 2)),
    ("lognormal(mean = {}, sd = 0.2 * ({}))", lambda x: _lognormal(x, 0.2 * x)),
    ("uniform(0.8 * ({}), {} + 3)", lambda x: stats.uniform(0.8 * x, 0.2 * x + 3)),
    ("triangular(0.5 * ({}), {}, {} + 4)", lambda x: stats.triang(0.5 * x / (0.5 * x + 4), 0.5 * x, 0.5 * x + 4)),
    ("weibull(shape = 8, scale = {})", lambda x: stats.weibull_min(8, 0, x)),
    ("gamma(shape = {}, scale = 1.2)", lambda x: stats.gamma(x, 0, 1.2)),
    ("gamma(mean = {}, sd = 2)", lambda x: stats.gamma(x * x / 4, 0, 4 / x)),
    ("poisson(mean = 1.5 * ({}))", lambda x: stats.poisson(1.5 * x)),
    ("truncated(normal(mean = {}, sd = 4), low = 0)", lambda x: stats.truncnorm(-x / 4, np.inf, x, 4)),
)


def settings(rng):
    """Each variable moves one distribution, which must stay above or below a limit."""
    model, costs, xs, best = MovingModel(), [], [], []
    for _ in range(pick(rng, (1, 1, 2, 6))):
        (call, at), level, side = pick(rng, _RISING), pick(rng, HIGH_LEVELS[:-1]), pick(rng, (1, -1))
        x, limit = model.variable(5, pick(rng, (np.inf, 400))), int(between(rng, 60, 120)) + 0.5
        outcome = model.moved(call, x, x, x)

        def holds(value, at=at, limit=limit, side=side):
            return at(value).sf(limit) if side > 0 else at(value).cdf(limit)

        event = outcome >= limit if side > 0 else outcome <= limit
        model.chance(level, event, probability=lambda point, holds=holds, x=x: holds(point[x.label]))
        best.append(optimize.brentq(lambda value, holds=holds, level=level: holds(value) - level, 15, 400, xtol=1e-13))
        costs.append(side * between(rng, 0.5, 2))
        xs.append(x)
    model.minimize(dot(costs, xs))
    return model.optimal_at(*best)


def _best_plan(model, values, ranges, holds, level):
    plans = sorted(product(*ranges), key=lambda plan: -np.dot(values, plan))
    return model.optimal_at(*next(plan for plan in plans if holds(plan) >= level))


def fare_classes(rng):
    """Several binomial counts share one capacity."""
    model, count, level = MovingModel(), pick(rng, (1, 2, 2, 3)), pick(rng, USUAL_LEVELS)
    most = {1: 400, 2: 40, 3: 12}[count]
    shows, fares = rng.uniform(0.6, 0.97, count).round(2), rng.uniform(80, 140, count).round(1)
    sold, seats = [model.variable(0, most, True) for _ in range(count)], int(count * most * between(rng, 0.3, 0.55))
    masses = [[stats.binom.pmf(np.arange(n + 1), n, show) for n in range(most + 1)] for show in shows]

    def holds(plan):
        total = np.ones(1)
        for table, n in zip(masses, plan, strict=True):
            total = np.convolve(total, table[round(n)])
        return total[: seats + 1].sum()

    arrivals = expressions.total(model.moved(f"binomial({{}}, {show})", n) for show, n in zip(shows, sold, strict=True))
    model.chance(level, arrivals <= seats, probability=lambda point: holds([point[n.label] for n in sold]))
    model.maximize(dot(fares, sold))
    return _best_plan(model, fares, [range(most + 1)] * count, holds, level)


def batches(rng):
    """Every product's good pieces must cover its order, all together."""
    model, count, level = MovingModel(), pick(rng, (2, 3)), pick(rng, USUAL_LEVELS)
    yields, costs = rng.uniform(0.75, 0.97, count).round(2), rng.uniform(1, 9, count).round(2)
    orders, started = rng.integers(3, 16, count), [model.variable(0, integer=True) for _ in range(count)]
    covered = stats.binom.sf(orders[:, None] - 1, np.arange(60), yields[:, None])

    def holds(plan):
        return np.prod(stats.binom.sf(orders - 1, np.round(plan), yields))

    pieces = [model.moved(f"binomial({{}}, {rate})", n) for rate, n in zip(yields, started, strict=True)]
    events = [good >= int(order) for good, order in zip(pieces, orders, strict=True)]
    model.chance(level, *events, probability=lambda point: holds([point[n.label] for n in started]))
    model.minimize(dot(costs, started))
    ranges = [range(order, order + 22) for order in orders]
    return _best_plan(model, -costs, ranges, lambda plan: covered[np.arange(count), plan].prod(), level)


def stock_and_effort(rng):
    """Effort raises a Poisson demand, and the stock that must cover it is a variable too."""
    model, level, rate = MovingModel(), pick(rng, USUAL_LEVELS), between(rng, 0.5, 3)
    most, gain = between(rng, 10, 60), between(rng, 1.05, 1.6) * rate
    effort, stock = model.variable(0, most), model.variable(0, integer=True)

    def holds(point):
        return stats.poisson.cdf(round(point[stock.label]), rate * max(point[effort.label], 0))

    model.chance(level, model.moved("poisson({})", rate * effort) <= stock, probability=holds)
    model.maximize(gain * effort - stock)
    stocks = np.arange(400)
    efforts = np.minimum(stats.gamma.isf(level, stocks + 1) / rate, most)
    best = np.argmax(gain * efforts - stocks)
    return model.optimal_at(efforts[best], stocks[best])


def shared_risk(rng):
    """Independent Poisson loads under their limits, all together. The problem is convex in logarithms."""
    model, count, level = MovingModel(), pick(rng, (2, 3, 5)), pick(rng, USUAL_LEVELS)
    limits, loads = rng.integers(5, 200, count), [model.variable(0) for _ in range(count)]
    weights = rng.dirichlet(np.full(count, 4.0))
    best = stats.gamma.isf(level**weights, limits + 1)
    values = stats.poisson.pmf(limits, best) / stats.poisson.cdf(limits, best)  # the slopes of -ln P

    def holds(point):
        return np.prod(stats.poisson.cdf(limits, [max(point[x.label], 0) for x in loads]))

    events = [model.moved("poisson({})", x) <= int(limit) for x, limit in zip(loads, limits, strict=True)]
    model.chance(level, *events, probability=holds)
    model.maximize(dot(values / values.max(), loads))
    return model.optimal_at(*best)


TEMPLATES = (settings, fare_classes, batches, settings, stock_and_effort, shared_risk)
