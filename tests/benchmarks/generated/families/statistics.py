"""Means, spreads, tails and probabilities as terms, with optima by critical ratio, tangency or brute force."""

from itertools import product
from types import SimpleNamespace

import numpy as np
from scipy import optimize, stats

from tests.benchmarks.generated import choices
from tests.benchmarks.generated import distributions as ds
from tests.benchmarks.generated.choices import USUAL_LEVELS, between, pick
from tests.benchmarks.generated.expressions import dot, maximum, minimum, total
from tests.benchmarks.generated.measures import least_on, on_outcomes, shortage, statistic
from tests.benchmarks.generated.model import Model


def _demand(rng):
    return choices.finite(rng) if rng.random() < 0.3 else choices.positive(rng, between(rng, 2, 9))


def _shortage(w, x, distribution):
    return statistic(
        "E", maximum(w - x, 0), lambda at: shortage(distribution, at[x.label]), size=distribution.quantile(0.5)
    )


def _sales(w, x, distribution):
    mean = shortage(distribution, -1e3) - 1e3
    return statistic("E", minimum(x, w), lambda at: mean - shortage(distribution, at[x.label]), size=mean)


def newsvendors(rng):
    """Each orders up to its critical ratio, or to its service level if that is higher."""
    model, terms, best = Model(), [], []
    for _ in range(pick(rng, (1, 1, 2, 6))):
        distribution, ratio, price = _demand(rng), between(rng, 0.05, 0.97), between(rng, 1, 9)
        x, w, level = model.variable(pick(rng, (0, -np.inf))), model.random(distribution), pick(rng, (0, 0, 0.7, 0.95))
        terms.append(price * _sales(w, x, distribution) - price * (1 - ratio) * x)
        if level:
            model.chance(level, w <= x)
        best.append(distribution.quantile(max(ratio, level)))
    model.maximize(total(terms))
    return model.optimal_at(*best)


def fill_rates(rng):
    model, terms, best = Model(), [], []
    for _ in range(pick(rng, (1, 2, 5))):
        distribution = choices.positive(rng, between(rng, 2, 9))
        x, w = model.variable(pick(rng, (0, -np.inf))), model.random(distribution)
        best.append(distribution.quantile(pick(rng, (0.2, *USUAL_LEVELS))))
        model.require(_shortage(w, x, distribution) <= shortage(distribution, best[-1]))
        terms.append(between(rng, 0.5, 2) * x)
    model.minimize(total(terms))
    return model.optimal_at(*best)


def _tail(function, distribution, level):
    quantile = distribution.quantile(level)
    return quantile + (function == "CVaR") * shortage(distribution, quantile) / (1 - level)


def exposures(rng):
    """The tail of a loss that grows with one variable."""
    model, distribution, level = Model(), _demand(rng), pick(rng, (*USUAL_LEVELS, 0.999))
    function, x, w = pick(rng, ("CVaR", "VaR", "quantile")), model.variable(0), model.random(distribution)
    tail, limit = _tail(function, distribution, level), between(rng, 5, 50)
    model.require(statistic(function, w * x, lambda at: tail * at[x.label], level) <= limit)
    model.maximize(x)
    return model.optimal_at(limit / tail)


def _tangent_to(model, risk, xs, best):
    """The objective is the gradient of a convex risk at a point, which is then optimal under its own risk."""

    def at(values):
        return float(risk.value(model.point(values)))

    model.require(risk <= at(best))
    model.maximize(dot([(at(best + step) - at(best - step)) / 2e-6 for step in 1e-6 * np.eye(len(xs))], xs))
    return model.optimal_at(*best)


def normal_portfolio(rng):
    model, count, level = Model(), pick(rng, (2, 3, 8, 25)), pick(rng, USUAL_LEVELS)
    mean, cov = rng.uniform(0.1, 1, count).round(2), choices.covariance(rng, rng.uniform(0.2, 1, count))
    xs, ws = [model.variable(0) for _ in mean], model.random(ds.multivariate_normal(mean, cov))
    function, score = pick(rng, ("CVaR", "VaR", "variance", "stdev")), stats.norm.ppf(level)
    factor = {"CVaR": stats.norm.pdf(score) / (1 - level), "VaR": score}.get(function)

    def value(point):
        x = np.array([point[one.label] for one in xs])
        return mean @ x + factor * np.sqrt(x @ cov @ x) if factor else (x @ cov @ x) ** (1 - (function == "stdev") / 2)

    return _tangent_to(model, statistic(function, dot(ws, xs), value, factor and level), xs, rng.uniform(0.5, 3, count))


def historical_portfolio(rng):
    model, count, function = Model(), pick(rng, (2, 3, 8)), pick(rng, ("CVaR", "CVaR", "variance", "stdev"))
    table = rng.normal(0.5, 1, (pick(rng, (20, 60, 250)), count)).round(3)
    xs, ws = [model.variable(0) for _ in range(count)], model.random(ds.empirical(table))
    risk = on_outcomes(model, function, dot(ws, xs), pick(rng, USUAL_LEVELS) if function == "CVaR" else None)
    return _tangent_to(model, risk, xs, rng.uniform(0.5, 3, count))


def risk_averse_newsvendor(rng):
    model, distribution, level = Model(), choices.finite(rng), pick(rng, USUAL_LEVELS)
    x, w = model.variable(0), model.random(distribution)
    cost = x + between(rng, 1.2, 6) * maximum(w - x, 0)
    model.minimize(on_outcomes(model, "E", cost) + between(rng, 0.1, 3) * on_outcomes(model, "CVaR", cost, level))
    return model.optimal_at(least_on(lambda at: float(model.objective.value({x.label: at})), 0, 100))


def least_quantile(rng):
    """Not convex. The optimum is where the overage of one outcome equals the underage of another."""
    values, model = np.sort(rng.choice(np.arange(1, 60), 8, replace=False)), Model()
    x, w, ratio = model.variable(0, 60), model.random(ds.discrete(values, np.full(8, 1 / 8))), between(rng, 0.5, 4)
    model.minimize(on_outcomes(model, "VaR", maximum(x - w, ratio * (w - x)), pick(rng, (0.55, 0.7, 0.8))))
    crossings = [(low + ratio * high) / (1 + ratio) for low, high in product(values, repeat=2)]
    return model.optimal_at(min(crossings, key=lambda at: model.objective.value({x.label: at})))


def _reliability(w, x, distribution):
    return statistic("P", w <= x, lambda at: distribution.scalar.cdf(at[x.label]))


def paid_for_reliability(rng):
    """Doing nothing is a second local optimum, and sometimes the better one."""
    model, mean = Model(), between(rng, 2, 9)
    distribution = choices.log_concave(rng, mean)
    x, w = model.variable(0, 3 * mean), model.random(distribution)
    model.maximize(between(rng, 0.9, 5) * mean * _reliability(w, x, distribution) - x + mean)
    return model.optimal_at(least_on(lambda at: -float(model.objective.value({x.label: at})), 0, 3 * mean, 300))


def average_service(rng):
    model, level, price = Model(), pick(rng, (0.8, 0.9, 0.95)), between(rng, 0.3, 4)
    first, second = (choices.log_concave(rng, between(rng, 2, 9)) for _ in range(2))
    xs = [model.variable(0, 30) for _ in range(2)]
    terms = [_reliability(model.random(one), x, one) for one, x in zip((first, second), xs, strict=True)]
    model.require(total(terms) >= 2 * level)
    model.minimize(dot([1, price], xs))

    def stocks(share):
        return first.quantile(share), second.quantile(2 * level - share)

    return model.optimal_at(
        *stocks(least_on(lambda at: np.dot([1, price], stocks(at)), 2 * level - 1 + 1e-9, 1 - 1e-9, 40))
    )


def peak_of_many(rng):
    """The greatest of several demands needs samples, while the judge multiplies their distribution functions."""
    model, ratio = Model(), between(rng, 0.3, 0.9)
    parts = [choices.log_concave(rng, between(rng, 5, 6)) for _ in range(pick(rng, (3, 4)))]

    def cdf(at):
        return np.prod([part.scalar.cdf(at) for part in parts])

    scalar = SimpleNamespace(cdf=cdf, ppf=lambda level: optimize.brentq(lambda at: cdf(at) - level, -50, 200))
    distribution, x, peak = ds.Distribution(None, None, scalar=scalar), model.variable(0), model.random(parts[0])
    for part in parts[1:]:
        peak = maximum(peak, model.random(part))
    short, best = _shortage(peak, x, distribution), distribution.quantile(ratio)
    model.minimize(x + short / (1 - ratio) if (is_cost := rng.random() < 0.5) else x)
    if not is_cost:
        model.require(short <= shortage(distribution, best))
    model.acceptable = ("feasible",)
    return model.optimal_at(best)


def beyond_capacity(rng):
    model, distribution = Model(), choices.positive(rng, between(rng, 2, 9))
    capacity, level = distribution.quantile(between(rng, 0.3, 0.9)), pick(rng, USUAL_LEVELS)
    x, w, part = model.variable(pick(rng, (0, -np.inf)), capacity), model.random(distribution), pick(rng, (0.5, 0.99))
    if rng.random() < 0.5:
        model.require(_shortage(w, x, distribution) <= part * shortage(distribution, capacity))
    else:
        tail = _tail("CVaR", distribution, level)
        risk = statistic("CVaR", w - x, lambda at: tail - at[x.label], level, tail)
        model.require(risk <= tail - capacity - (1 - part) * capacity)
    model.minimize(x)
    model.optimal_at(capacity)
    return model.infeasible()


def arbitrage(rng):
    """What is left over is sold for more than it cost, or even the tail of a return is a gain."""
    model, distribution = Model(), choices.log_concave(rng, between(rng, 2, 9))
    x, w, level = model.variable(0), model.random(distribution), pick(rng, USUAL_LEVELS)
    if rng.random() < 0.5:
        model.maximize(3 * _sales(w, x, distribution) + pick(rng, (1e-3, 0.5)) * x)
    else:
        tail = _tail("CVaR", distribution, level)
        risk = statistic("CVaR", w * x, lambda at: tail * at[x.label], level)
        model.minimize(risk - pick(rng, (1.001, 1.5)) * tail * x)
    return model.unbounded_along(lambda step: [100.0**step])


TEMPLATES = (
    newsvendors, fill_rates, exposures, normal_portfolio, historical_portfolio, risk_averse_newsvendor, least_quantile,
    paid_for_reliability, average_service, peak_of_many, beyond_capacity, arbitrage,
)  # fmt: skip
