"""A generated model in its natural units, with what is known to be true of it."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from tests.benchmarks.generated import expressions
from tests.benchmarks.generated.expressions import Expression


@dataclass(frozen=True)
class Variable:
    low: float
    high: float
    integer: bool


@dataclass(frozen=True, eq=False)
class Event:
    """All its inequalities hold. `probability` is a closed form of the point, for events that need their own."""

    inequalities: tuple
    probability: Callable | None = None


@dataclass(frozen=True, eq=False)
class Chance:
    event: Event
    level: float


@dataclass(frozen=True, eq=False)
class Truth:
    """`status` is what a perfect solver would say.

    `point` is feasible. Under `optimal` it is the optimum, or within 1e-6 of an infimum that is not attained; under
    `feasible` the model is bounded and the point is only the best known. `curve` maps 1, 2, 3, ... to feasible points
    whose objective improves without limit.
    """

    status: str
    point: dict | None = None
    curve: Callable | None = None


@dataclass(eq=False)
class Model:
    variables: dict = field(default_factory=dict)
    recourse: dict = field(default_factory=dict)  # whether each is integer; an event with any brings its probability
    randoms: dict = field(default_factory=dict)  # distributions by the name of their statement
    constraints: list = field(default_factory=list)
    second_stage: list = field(default_factory=list)  # constraints that are written, but judged through `induced`
    induced: list = field(default_factory=list)  # what those ask of the plan
    chances: list = field(default_factory=list)
    objective: Expression | Event | None = None
    sign: int = 1  # 1 to minimise, -1 to maximise
    method: str | None = None
    acceptable: tuple = ()  # weaker statuses that are no shortfall, as under a conservative method
    truth: Truth | None = None
    reference: dict | None = None  # the last known point, which still gives the scale once the model is made infeasible

    def variable(self, low=-np.inf, high=np.inf, integer=False):
        name = f"x{len(self.variables)}"
        self.variables[name] = Variable(float(low), float(high), bool(integer))
        return expressions.variable(name)

    def recourse_variable(self, integer=False):
        """Not negative."""
        name = f"y{len(self.recourse)}"
        self.recourse[name] = integer
        return expressions.variable(name)

    def random(self, distribution):
        """A random variable, or a list of them for a multivariate distribution."""
        name = f"w{len(self.randoms)}"
        self.randoms[name] = distribution
        entries = [expressions.random(entry) for entry in self.entries(name)]
        return entries if distribution.size > 1 else entries[0]

    def entries(self, name):
        size = self.randoms[name].size
        return [f"{name}[{k + 1}]" for k in range(size)] if size > 1 else [name]

    def require(self, comparison):
        self.constraints.append(comparison)

    def chance(self, level, *inequalities, probability=None):
        self.chances.append(Chance(Event(inequalities, probability), float(level)))

    def minimize(self, objective):
        self.objective, self.sign = objective, 1

    def maximize(self, objective):
        self.objective, self.sign = objective, -1

    def point(self, values):
        return dict(zip(self.variables, map(float, values), strict=True))

    def optimal_at(self, *values):
        return self._known(Truth("optimal", self.point(values)))

    def feasible_at(self, *values):
        return self._known(Truth("feasible", self.point(values)))

    def infeasible(self):
        return self._known(Truth("infeasible"))

    def unbounded_along(self, curve):
        return self._known(Truth("unbounded", self.point(curve(1)), lambda step: self.point(curve(step))))

    def _known(self, truth):
        self.truth, self.reference = truth, truth.point or self.reference
        return self
