"""Means and quantiles as expressions in the arguments, for the families that have elementary ones."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ccdsl import special
from ccdsl.model.affine import leaf_form, ratio_of
from ccdsl.model.distributions import DistributionError
from ccdsl.model.expressions import ABSENT, Affine, Apply, Expr, Power, Sum, constant
from ccdsl.model.parametric.family import Family
from ccdsl.model.parametric.sources import summands


def constant_of(node: Expr) -> float | None:
    """The value of a leaf that holds nothing but numbers."""
    is_constant = isinstance(node, Affine) and (node.random == ABSENT).all() and (node.variable == ABSENT).all()
    return float(node.coefficient.sum()) if is_constant and isinstance(node, Affine) else None


@dataclass(frozen=True, eq=False)
class Formula:
    """An expression with Python's operators. Numbers are folded, and what is affine stays one leaf."""

    node: Expr

    @staticmethod
    def of(value: Formula | float) -> Formula:
        return value if isinstance(value, Formula) else Formula(constant(value))

    @staticmethod
    def total(parts: Iterable[Formula]) -> Formula:
        """A sum that is one node deep."""
        nodes = [part.node for part in parts]
        leaf = sum((Formula(node) for node in nodes if isinstance(node, Affine)), Formula.of(0.0))
        others = tuple(node for node in nodes if not isinstance(node, Affine))
        if len(nodes) == 1:
            return Formula(nodes[0])
        return leaf + Formula(Sum(others, (1.0,) * len(others))) if others else leaf

    @staticmethod
    def collected(root: Expr) -> Formula:
        """With its sums multiplied out, and its leaves added up."""
        return Formula.total(Formula(node) * weight for node, weight in summands(root).items())

    def ratio_to(self, other: Formula) -> float | None:
        """The number that the other is multiplied by to give this, if both are affine and there is one."""
        if not (isinstance(self.node, Affine) and isinstance(other.node, Affine)):
            return None
        return ratio_of(leaf_form(self.node), leaf_form(other.node))

    @property
    def number(self) -> float | None:
        return constant_of(self.node)

    def __add__(self, other: Formula | float) -> Formula:
        left, right = self.node, Formula.of(other).node
        if not (isinstance(left, Affine) and isinstance(right, Affine)):
            parts = tuple(part for part in (left, right) if constant_of(part) != 0)
            return Formula(parts[0] if len(parts) == 1 else Sum(parts, (1.0, 1.0)))
        keys = np.array([np.append(left.random, right.random), np.append(left.variable, right.variable)])
        keys, place = np.unique(keys, axis=1, return_inverse=True)
        totals = np.bincount(place.ravel(), np.append(left.coefficient, right.coefficient), keys.shape[1])
        random, variable = keys[:, totals != 0]
        return Formula(Affine(random, variable, totals[totals != 0].astype(float)))

    def __sub__(self, other: Formula | float) -> Formula:
        return self + other * -1.0

    def __mul__(self, other: Formula | float) -> Formula:
        other = Formula.of(other)
        for factor, node in ((other.number, self.node), (self.number, other.node)):
            if factor in (0, 1):
                return Formula(node) if factor else Formula.of(0.0)
            if factor is not None and isinstance(node, Affine):
                return Formula(Affine(node.random, node.variable, factor * node.coefficient))
            if factor is not None:
                return Formula(Sum((node,), (factor,)))
        return Formula(Apply("product", (self.node, other.node)))

    def __truediv__(self, other: Formula | float) -> Formula:
        other = Formula.of(other)
        return self * (1 / other.number) if other.number else Formula(Apply("divide", (self.node, other.node)))

    def __pow__(self, exponent: float) -> Formula:
        return Formula(Power(self.node, exponent)) if self.number is None else Formula.of(self.number**exponent)

    def applied(self, function: str) -> Formula:
        if self.number is None:
            return Formula(Apply(function, (self.node,)))
        return Formula.of(getattr(np, function)(self.number))


_ONE = Formula.of(1.0)


def _weighted(weights: Sequence[Formula] | None, values: Sequence[Formula | None]) -> Formula | None:
    total = Formula.of(0.0)
    for weight, value in zip(weights or [_ONE / len(values)] * len(values), values, strict=True):
        if value is None:
            return None
        total += weight * value
    return total


def _failures(successes: Formula, p: Formula, counts: str) -> Formula:
    return successes / p - (successes if counts == "failures" else 0.0)


def _gev_mean(loc: Formula, scale: Formula, xi: Formula) -> Formula | None:
    if xi.number is None or xi.number >= 1:
        return None
    return loc + scale * ((math.gamma(1 - xi.number) - 1) / xi.number if xi.number else np.euler_gamma)


_MEANS: dict[str, Callable[..., Formula | None]] = {
    "laplace": lambda loc, scale: loc,
    "logistic": lambda loc, scale: loc,
    "gumbel": lambda loc, scale: loc + scale * np.euler_gamma,
    "gev": _gev_mean,
    "uniform": lambda low, high: (low + high) / 2,
    "discrete_uniform": lambda low, high: (low + high) / 2,
    "triangular": lambda low, mode, high: (low + mode + high) / 3,
    "pert": lambda low, mode, high: (low + mode * 4 + high) / 6,
    "beta": lambda a, b: a / (a + b),
    "lognormal": lambda mu, sigma: (mu + sigma**2 / 2).applied("exp"),
    "exponential": lambda rate: _ONE / rate,
    "gamma": lambda shape, scale=None, rate=None: shape * scale if rate is None else shape / rate,
    "chi_square": lambda df: df,
    "weibull": lambda shape, scale: scale * math.gamma(1 + 1 / shape.number) if shape.number else None,
    "rayleigh": lambda scale: scale * math.sqrt(math.pi / 2),
    "bernoulli": lambda p: p,
    "binomial": lambda n, p: n * p,
    "negative_binomial": _failures,
    "geometric": lambda p, counts: _failures(_ONE, p, counts),
    "discrete": lambda values, probs=None: _weighted(probs, values),
}
# These have a mean only while the argument is above 1.
_MEANS_ABOVE_ONE: dict[str, tuple[str, Callable[..., Formula]]] = {
    "student_t": ("df", lambda df, loc, scale: loc),
    "pareto": ("shape", lambda shape, scale: scale + scale / (shape - 1)),
}


def mean_formula(family: Family, arguments: Sequence[Formula], least: Callable[[Expr], float]) -> Formula | None:
    """The mean, given the arguments. `least` gives a lower bound of an argument."""
    numbers = [argument.number for argument in arguments]
    if None not in numbers:
        try:
            mean = float(family.make(np.array(numbers, float)[:, None]).mean()[0])
        except DistributionError:
            return None
        return Formula.of(mean) if math.isfinite(mean) else None
    given = family.named(arguments)
    parts = given.pop("parts")
    if "mean" in given:
        return given["mean"]
    if family.name == "mixture":
        return _weighted(given["weights"], [mean_formula(part, values, least) for part, values in parts])
    if family.name in _MEANS_ABOVE_ONE:
        tail, formula = _MEANS_ABOVE_ONE[family.name]
        return formula(**given) if least(given[tail].node) > 1 else None
    return _MEANS[family.name](**given, **dict(family.words)) if family.name in _MEANS else None


def _lognormal_quantile(z: float, **given: Formula) -> Formula:
    if "mu" in given:
        return (given["mu"] + given["sigma"] * z).applied("exp")
    variance = ((given["sd"] / given["mean"]) ** 2 + 1).applied("log")
    return given["mean"] * (variance**0.5 * z - variance / 2).applied("exp")


def _exponential(z: float) -> float:
    return -float(special.log_ndtr(-z))


def _weibull_quantile(z: float, **given: Formula) -> Formula | None:
    if "mean" in given:
        return None
    return given["scale"] * (Formula.of(math.log(_exponential(z))) / given["shape"]).applied("exp")


_QUANTILES: dict[str, Callable[..., Any]] = {
    "lognormal": _lognormal_quantile,
    "weibull": _weibull_quantile,
    "pareto": lambda z, shape, scale: scale * (Formula.of(_exponential(z)) / shape).applied("exp"),
}


def quantile_formula(family: Family, arguments: Sequence[Formula], z: float) -> Formula | None:
    """The quantile at which a standard normal variable has the value z."""
    given = family.named(arguments)
    del given["parts"]
    return _QUANTILES[family.name](z, **given) if family.name in _QUANTILES else None


def with_monotone_arguments(family: Family, mean: Formula, sd: Formula) -> tuple[Family, tuple[Formula, ...]]:
    """The same distribution by arguments that each move it one way, if it has such. The sd must be positive."""
    if family.name == "gamma":
        return Family("gamma", ("shape", "scale")), ((mean / sd) ** 2, sd**2 / mean)
    if family.name == "beta":
        total = mean * (_ONE - mean) / sd**2 - 1
        return Family("beta", ("a", "b")), (mean * total, (_ONE - mean) * total)
    if family.name == "negative_binomial":
        by_successes = Family(family.name, ("successes", "p"), words=(("counts", "failures"),))
        return by_successes, (mean**2 / (sd**2 - mean), mean / sd**2)
    return family, (mean, sd)
