"""Models over sets of tuples. The truth comes from SciPy's linear programming, or from a longest path."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy.optimize import linprog

from tests.benchmarks.generated import choices
from tests.benchmarks.generated.choices import HIGH_LEVELS, between, pick
from tests.benchmarks.generated.distributions import listed
from tests.benchmarks.generated.expressions import dot, total
from tests.benchmarks.generated.instance import Instance
from tests.benchmarks.generated.model import Model

# Ways to write the sum of x over the arcs that leave n, and over those that enter it.
_AT_NODE = (
    ("sum(x[i, j] for (i, j) in Arc if i == n)", "sum(x[i, j] for (i, j) in Arc if n == j)"),
    ("sum(x[n, j] for j in Out[n])", "sum(x[i, n] for i in Node if n in Out[i])"),
    ("sum(x[n, j] for (n, j) in Arc)", "sum(x[i, n] for (i, n) in Arc)"),
    ("sum(x[n, j] for j in Node if (n, j) in Arc)", "sum(x[e] for e in intersection(Arc, {(i, n) for i in Node}))"),
    ("sum(x[n, :])", "sum(x[:, n])"),
)


class NetworkInstance(Instance):
    """Its variables are one statement `y`, and `x` is their value in natural units."""

    @cached_property
    def text(self):
        model, names = self.model, list(self.model.variables)
        lows, highs = zip(*([self._written(name, end) for end in self.bounds(name)] for name in names), strict=True)
        comparisons = [chance.event.inequalities[0] for chance in model.chances]
        distributions = [model.randoms[name].text(1 / self._unit(name)) for name in model.randoms]
        table = ", ".join(f"{key!r}: {text}" for key, text in zip(model.random_keys, distributions, strict=True))
        factor = self.presentation.objective_factor
        return f"""set Node = {{{repr(model.nodes)[1:-1]}}}
set Arc = {{{repr(model.arcs)[1:-1]}}}
param unit[{model.over}] = {listed(list(map(self._unit, names)))}
param shift[{model.over}] = {listed(list(map(self._shift, names)))}
param weight[{model.over}] = {listed(model.weights)}
var y[{model.over}] >= {listed(lows)}, <= {listed(highs)}
let x[e in {model.over}] = unit[e] * y[e] - shift[e]
param scale[{model.random_over}] = {listed(list(map(self._unit, model.randoms)))}
random z[{model.random_over}] ~ {{{table}}}
let w[e in {model.random_over}] = scale[e] * z[e]
param f[1..{len(comparisons)}] = {listed(self._factors(comparisons))}
param g[1..{len(model.constraints)}] = {listed(self._factors(model.constraints))}
{"minimize" if factor > 0 else "maximize"} {factor!r} * sum(weight[e] * x[e] for e in {model.over})
{model.statements}
"""

    def natural(self, variables):
        nested = variables["y"]
        flat = {key: nested[key[0]][key[1]] if isinstance(key, tuple) else nested[key] for key in self.model.keys}
        return super().natural({"y": flat})

    def written(self, point):
        nested = {}
        for key, value in super().written(point)["y"].items():
            if isinstance(key, tuple):
                nested.setdefault(key[0], {})[key[1]] = value
            else:
                nested[key] = value
        return {"y": nested}

    @cached_property
    def _places(self):
        return {name: ("y", key) for name, key in zip(self.model.variables, self.model.keys, strict=True)}

    def _factors(self, comparisons):
        return [self.presentation.factors.get(comparison, 1.0) for comparison in comparisons]


@dataclass(eq=False)
class NetworkModel(Model):
    """`over` and `random_over` name the sets of its variables and random variables, whose members are the keys."""

    nodes: list = field(default_factory=list)
    arcs: list = field(default_factory=list)
    over: str = "Arc"
    random_over: str = "Arc"
    weights: list = field(default_factory=list)
    statements: str = ""

    instance_class = NetworkInstance

    @property
    def keys(self):
        return self.arcs if self.over == "Arc" else self.nodes

    @property
    def random_keys(self):
        return self.arcs if self.random_over == "Arc" else self.nodes


def _acyclic(rng, **sets):
    """A chain with shortcuts, whose nodes and arcs are listed in no order. Also gives the chain."""
    count = pick(rng, (2, 4, 7, 12))
    spell = pick(rng, (int, "v{}".format, lambda k: f"town {k}" if k % 2 else int(-k)))
    chain = [spell(k) for k in rng.permutation(3 * count)[:count]]
    arcs = [(chain[i], chain[j]) for j in range(count) for i in range(j) if j == i + 1 or rng.random() < 0.25]
    nodes, arcs = ([items[k] for k in rng.permutation(len(items))] for items in (chain, arcs))
    return NetworkModel(nodes=nodes, arcs=arcs, **sets), chain


def cheapest_flow(rng):
    """From the start of the chain to its end, through arcs of random capacity."""
    (model, chain), level = _acyclic(rng), pick(rng, HIGH_LEVELS)
    flows, limits = [model.variable(0) for _ in model.arcs], []
    for flow in flows:
        distribution = choices.positive(rng, between(rng, 3, 9))
        model.chance(level, flow <= model.random(distribution))
        limits.append(distribution.quantile(1 - level))
    incidence = np.array([[(i == n) - (j == n) for i, j in model.arcs] for n in model.nodes], float)
    direction = np.array([(n == chain[0]) - (n == chain[-1]) for n in model.nodes], float)
    bounds = [(0, limit) for limit in limits]
    widened = np.column_stack([incidence, -direction])
    most = -linprog([0] * len(flows) + [-1], A_eq=widened, b_eq=0 * direction, bounds=[*bounds, (0, None)]).fun
    supply = direction * most * pick(rng, (0.3, 0.6, 0.9, 0.9, 1.3))
    for row, amount in zip(incidence, supply, strict=True):
        model.require(total(float(s) * flow for s, flow in zip(row, flows, strict=True) if s).equals(float(amount)))
    model.weights = [between(rng, 1, 9) for _ in flows]
    model.minimize(dot(model.weights, flows))
    leaving, entering = pick(rng, _AT_NODE)
    model.statements = f"""set Out[n in Node] = {{j for (i, j) in Arc if i == n}}
param supply[Node] = {listed(supply)}
constraint balance[n in Node]: g[position(n, Node)] * ({leaving} - {entering}) == g[position(n, Node)] * supply[n]
chance fits[e in Arc]: P(f[position(e, Arc)] * x[e] <= f[position(e, Arc)] * w[e]) >= {level!r}"""
    best = linprog(model.weights, A_eq=incidence, b_eq=supply, bounds=bounds)
    return model.optimal_at(*best.x) if best.success else model.infeasible()


def earliest_starts(rng):
    """Each task waits for those before it, whose durations are random."""
    (model, chain), level = _acyclic(rng, over="Node", random_over="Node"), pick(rng, HIGH_LEVELS)
    starts = {task: model.variable(0) for task in model.nodes}
    distributions = {task: choices.positive(rng, between(rng, 1, 9)) for task in model.nodes}
    durations = {task: model.random(distribution) for task, distribution in distributions.items()}
    for i, j in model.arcs:
        model.chance(level, starts[i] + durations[i] <= starts[j])
    model.weights = [between(rng, 0.5, 2) for _ in starts]
    model.minimize(dot(model.weights, list(starts.values())))
    domain = pick(rng, ("(i, j) in Arc", "j in Node, i in Before[j]", "i in Node, j in Node if (i, j) in Arc"))
    factor = "f[position((i, j), Arc)]"
    model.statements = f"""set Before[j in Node] = {{i for (i, j) in Arc}}
chance ready[{domain}]: P({factor} * (x[i] + w[i]) <= {factor} * x[j]) >= {level!r}"""
    earliest = {}
    for task in chain:
        ends = [earliest[i] + distributions[i].quantile(level) for i, j in model.arcs if j == task]
        earliest[task] = max(ends, default=0.0)
    return model.optimal_at(*(earliest[task] for task in model.nodes))


TEMPLATES = (cheapest_flow, earliest_starts)
