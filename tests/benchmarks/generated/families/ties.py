"""Strict inequalities where a tie has positive probability, and their non-strict twins."""

import numpy as np
from scipy import stats

from tests.benchmarks.generated import choices
from tests.benchmarks.generated import distributions as ds
from tests.benchmarks.generated.choices import USUAL_LEVELS, between, pick
from tests.benchmarks.generated.model import Event, Model


def _drift(model, rng):
    """A random variable that is positive with a probability between 0.6 and 0.8, and that probability."""
    share = between(rng, 0.6, 0.8)
    kind = pick(rng, ("normal", "uniform", "logistic"))
    if kind == "uniform":
        return model.random(ds.uniform(share - 1, share)), share
    if kind == "logistic":
        return model.random(ds.located("logistic", stats.logistic.ppf(share), 1)), share
    return model.random(ds.normal(stats.norm.ppf(share), 1)), share


def only_the_tie(rng):
    """No setting gains often enough. At the neutral one nothing is lost, but nothing is gained either."""
    model, neutral = Model(), pick(rng, (0, 1, 3))
    x, (w, _) = model.variable(*pick(rng, ((0, 10), (-np.inf, np.inf))), integer=rng.random() < 0.3), _drift(model, rng)
    model.chance(pick(rng, (0.9, 0.99)), w * x > neutral * w)
    model.maximize(x + 1)
    return model.infeasible()


def the_tie_allowed(rng):
    model, neutral = Model(), pick(rng, (0, 1, 3))
    x, (w, _) = model.variable(*pick(rng, ((0, 10), (-np.inf, np.inf)))), _drift(model, rng)
    model.chance(pick(rng, (0.9, 0.99)), w * x >= neutral * w)
    model.maximize(x + 1)
    return model.optimal_at(neutral)


def past_the_tie(rng):
    """Anything above the neutral setting will do: the next integer, or an infimum that is not attained."""
    model, neutral, integer = Model(), pick(rng, (1, 3)), rng.random() < 0.6
    x, (w, _) = model.variable(0, pick(rng, (10, np.inf)), integer), _drift(model, rng)
    model.chance(0.55, w * x > neutral * w)
    model.minimize(x)
    return model.optimal_at(neutral + 1 if integer else neutral * (1 + 1e-6))


def beat_the_placebo(rng):
    """A mix of treatments must do strictly better than one of them alone, which any other mix does equally often."""
    model, sds = Model(), rng.uniform(0.5, 2, 2).round(2)
    placebo, drug = model.random(ds.normal(1, sds[0])), model.random(ds.normal(between(rng, 1.3, 3), sds[1]))
    kept, changed = model.variable(0), model.variable(0)
    model.require((kept + changed).equals(1))
    model.maximize(Event((placebo * kept + drug * changed > placebo,)))
    return model.optimal_at(0, 1)


def cancelled_noise(rng):
    """Only full cancellation keeps the residue under the limit often enough. A limit of zero leaves a tie."""
    model, gain, limit = Model(), pick(rng, (0.5, 1, 2)), pick(rng, (0, 0, 0.25))
    x, noise, level = model.variable(0, 8), model.random(ds.normal(0, 1)), pick(rng, (0.8, 0.95))
    model.chance(level, noise - gain * noise * x < limit)
    model.minimize(x)
    return model.optimal_at((1 - limit / stats.norm.ppf(level)) / gain) if limit else model.infeasible()


def strictly_above_an_atom(rng):
    model, level, count = Model(), pick(rng, USUAL_LEVELS), choices.finite(rng)
    x = model.variable(0, integer=True)
    model.chance(level, model.random(count) < x)
    model.minimize(x)
    return model.optimal_at(count.quantile(level) + 1)


def tie_in_a_joint_event(rng):
    """The cheapest choice ties one of two inequalities."""
    model, demand = Model(), choices.log_concave(rng, between(rng, 3, 9))
    bets, stock, (w, share) = model.variable(0, 5, integer=True), model.variable(0), _drift(model, rng)
    model.chance(0.5, w * bets > 0, model.random(demand) <= stock)
    model.minimize(5 * bets + stock)
    return model.optimal_at(1, demand.quantile(0.5 / share))


TEMPLATES = (
    only_the_tie, past_the_tie, beat_the_placebo, the_tie_allowed, cancelled_noise, strictly_above_an_atom,
    tie_in_a_joint_event,
)  # fmt: skip
