"""States that are defined step by step, by a `let` or by balance equations. The truth reads them written out."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy import optimize, stats

from tests.benchmarks.generated import distributions as ds
from tests.benchmarks.generated.choices import HIGH_LEVELS, USUAL_LEVELS, between, magnitude, pick
from tests.benchmarks.generated.expressions import Expression, as_expression, dot, total
from tests.benchmarks.generated.instance import Instance
from tests.benchmarks.generated.model import Model


class State(Expression):
    """Has the value of its one operand, but is written by its name."""

    def text(self, spelling):
        return self.label


class StatesInstance(Instance):
    @cached_property
    def text(self):
        model, lines = self.model, Instance.text.func(self).splitlines()
        start = next(k for k, line in enumerate(lines) if not line.startswith(("random ", "var ", "param ")))
        steps = {k: state.operands[0].text(self._spelling) for k, state in enumerate(model.states, 1)}
        if not model.as_equations:
            table = ", ".join(f"{k}: {steps[k]}" for k in self._ordered(steps))
            return "\n".join([*lines[:start], f"let s[1..{len(steps)}] = {{{table}}}", *lines[start:], ""])
        balances = [f"constraint b{k}: {model.mixed(k, steps)}" for k in self._ordered(steps)]
        return "\n".join([*lines[:start], f"var s[1..{len(steps)}] recourse", *lines[start:], *balances, ""])


@dataclass(eq=False)
class StatesModel(Model):
    as_equations: bool = False
    mixing: float = 0.0  # the multiple of the next equation that is added to each, so that they are solved together
    states: list = field(default_factory=list)

    instance_class = StatesInstance

    @staticmethod
    def of(rng, is_linear=True):
        return StatesModel(as_equations=rng.random() < 0.6, mixing=pick(rng, (0.0, 0.4, -0.25)) * is_linear)

    def state(self, value):
        self.states.append(State("+", (as_expression(value),), f"s[{len(self.states) + 1}]"))
        return self.states[-1]

    def mixed(self, k, steps):
        other = k % len(steps) + 1
        added = f" + ({self.mixing}) * (s[{other}] - {steps[other]})" if self.mixing else ""
        return f"s[{k}]{added} == {steps[k]}"


def _linear_optimum(model, costs, matrix, limits, upper):
    """`matrix @ x >= limits`, for x from 0 to `upper`."""
    solution = optimize.linprog(costs, -np.array(matrix), -np.array(limits), bounds=(0, upper))
    return model.optimal_at(*solution.x) if solution.status == 0 else model.infeasible()


def perishable_stock(rng):
    model, level, periods = StatesModel.of(rng), pick(rng, HIGH_LEVELS), pick(rng, (3, 8, 30))
    size, kept = magnitude(rng, 0.1, 1e4), pick(rng, (1.0, 0.97, 0.6))
    means, sds = (size * rng.uniform(low, high, periods).round(2) for low, high in ((5, 15), (0.5, 2)))
    costs, capacity = rng.uniform(1, 3, periods).round(3), 40 * size
    orders, stock = [model.variable(0, capacity) for _ in means], 0
    for order, mean, sd in zip(orders, means, sds, strict=True):
        stock = model.state(kept * stock + order - model.random(ds.normal(mean, sd)))
        model.chance(level, stock >= 0)
    model.minimize(dot(costs, orders))
    decay = np.tril(kept ** np.subtract.outer(np.arange(periods), np.arange(periods)).clip(0))
    return _linear_optimum(
        model, costs, decay, decay @ means + stats.norm.ppf(level) * np.sqrt(decay**2 @ sds**2), capacity
    )


def coupled_tanks(rng):
    """Two levels drive each other."""
    model, level, periods = StatesModel.of(rng), pick(rng, USUAL_LEVELS), pick(rng, (2, 4, 6))
    matrix, sd = rng.uniform(0.1, 0.45, (2, 2)).round(2), between(rng, 0.2, 1)
    costs, feeds = rng.uniform(1, 3, periods).round(3), [model.variable(0, 500) for _ in range(periods)]
    levels, gains, noises, rows, limits = [1.0, 2.0], np.zeros((2, periods)), np.zeros((2, periods)), [], []
    centre = np.array(levels)
    for period, feed in enumerate(feeds):
        inflow = feed - model.random(ds.normal(3, sd))
        first = model.state(dot(matrix[0], map(as_expression, levels)) + inflow)
        levels = [first, model.state(dot(matrix[1], map(as_expression, levels)) + 0.5 * first)]
        within = np.array([[1, 0], [0.5, 1]])
        pulse = np.outer([1, 0], np.eye(periods)[period])
        gains, noises = within @ (matrix @ gains + pulse), within @ (matrix @ noises + sd * pulse)
        centre = within @ (matrix @ centre - [3, 0])
        model.chance(level, levels[1] >= 2)
        rows.append(gains[1])
        limits.append(2 - centre[1] + stats.norm.ppf(level) * np.linalg.norm(noises[1]))
    model.minimize(dot(costs, feeds))
    return _linear_optimum(model, costs, rows, limits, 500)


def savings(rng):
    """The least deposit that lognormal returns grow to a target."""
    model, level = StatesModel.of(rng, is_linear=False), pick(rng, USUAL_LEVELS)
    sigmas, deposit = rng.uniform(0.05, 0.3, pick(rng, (2, 5, 12))).round(2), model.variable(0)
    wealth, growth = deposit, stats.lognorm(np.linalg.norm(sigmas), 0, 1.05 ** len(sigmas))
    for sigma in sigmas:
        wealth = model.state(wealth * model.random(ds.lognormal(1.05, sigma)))
    model.chance(level, wealth >= 100, probability=lambda point: growth.sf(100 / max(point[deposit.label], 1e-300)))
    model.minimize(deposit)
    return model.optimal_at(100 / growth.isf(level))


def backlog(rng):
    """Lindley's recursion under a finite distribution, with a whole number of staff."""
    model, level, days = StatesModel.of(rng, is_linear=False), pick(rng, (0.6, 0.8, 0.9)), pick(rng, (2, 3))
    values, staff, waiting = np.sort(rng.choice(np.arange(1, 20), 4, replace=False)), model.variable(0, 30, True), 0
    for _ in range(days):
        work = waiting + model.random(ds.discrete(values, np.full(4, 0.25))) - staff
        waiting = model.state(Expression("max", (as_expression(0), work)))
    model.chance(level, waiting <= 2)
    model.minimize(staff)

    def is_enough(count):
        left = np.zeros(1)
        for _ in range(days):
            left = np.maximum(np.add.outer(left, values).ravel() - count, 0)
        return (left <= 2).mean() >= level

    return model.optimal_at(next(filter(is_enough, range(31))))


def supply_tree(rng):
    """Each pipe carries the demand of all the nodes below it."""
    model, level, count = StatesModel.of(rng), pick(rng, HIGH_LEVELS), pick(rng, (3, 7, 25))
    parents = [int(rng.integers(node + 1, count)) for node in range(count - 1)]
    means, sds = rng.uniform(5, 50, count).round(1), rng.uniform(0.5, 4, count).round(2)
    below, flows, sizes = np.eye(count), [], [model.variable(0) for _ in means]
    for node in range(count):
        children = [child for child, parent in enumerate(parents) if parent == node]
        below[node] += below[children].sum(axis=0)
        flows.append(
            model.state(total([model.random(ds.normal(means[node], sds[node])), *(flows[k] for k in children)]))
        )
        model.chance(level, flows[-1] <= sizes[node])
    model.minimize(total(sizes))
    return model.optimal_at(*(below @ means + stats.norm.ppf(level) * np.sqrt(below @ sds**2)))


TEMPLATES = (perishable_stock, coupled_tanks, savings, backlog, supply_tree)
