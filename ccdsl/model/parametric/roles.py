"""What each argument of a distribution does to it, and the values that it may take."""

import math
from dataclasses import dataclass, replace
from typing import Literal


@dataclass(frozen=True)
class ArgumentRole:
    """One argument. When the variable is multiplied by s, a position and a scale are too; a shift moves positions."""

    kind: Literal["position", "scale", "shape"]
    low: float = -math.inf
    high: float = math.inf
    direction: int = 0  # 1 if every quantile rises with it, -1 if every quantile falls
    survives_truncation: bool = False  # the direction does, as it comes from a monotone likelihood ratio
    floor: float = 0.0  # if positive: the value that stands for 0, at which the family has only a limit
    is_whole: bool = False
    power: float = 1.0  # the scale is this power of the argument; 0 for its exponential


def _rising(role: ArgumentRole, direction: int = 1, survives_truncation: bool = True) -> ArgumentRole:
    return replace(role, direction=direction, survives_truncation=survives_truncation)


_TINY = 1e-100
_POSITION = ArgumentRole("position", direction=1)
_LOG_CONCAVE_POSITION = _rising(_POSITION)
_SPREAD = ArgumentRole("scale", 0.0)
_VARIANCE = replace(_SPREAD, power=0.5)
_SCALE = _rising(_SPREAD)
_RATE = replace(_rising(_SPREAD, -1), power=-1.0, floor=_TINY)
_LOG_SCALE = _rising(ArgumentRole("scale", power=0.0))
_POSITIVE_MEAN = replace(_SPREAD, floor=_TINY)
_SHAPE = ArgumentRole("shape", 0.0, floor=_TINY)
_STRICT_SHAPE = ArgumentRole("shape", _TINY)  # the family has no limit at 0
_FRACTION = ArgumentRole("shape", 0.0, 1.0)
_SUCCESS = replace(_rising(_FRACTION, -1), floor=1e-11)
_AMOUNT = ArgumentRole("shape", 0.0)
_WHOLE_END = ArgumentRole("shape", direction=1, is_whole=True)

ROLES: dict[str, dict[str, ArgumentRole]] = {
    "normal": {"mean": _LOG_CONCAVE_POSITION, "sd": _SPREAD, "variance": _VARIANCE},
    "laplace": {"loc": _LOG_CONCAVE_POSITION, "scale": _SPREAD},
    "logistic": {"loc": _LOG_CONCAVE_POSITION, "scale": _SPREAD},
    "cauchy": {"loc": _POSITION, "scale": _SPREAD},
    "student_t": {"df": _STRICT_SHAPE, "loc": _POSITION, "scale": _SPREAD},
    "gumbel": {"loc": _LOG_CONCAVE_POSITION, "scale": _SPREAD, "mean": _LOG_CONCAVE_POSITION, "sd": _SPREAD},
    "gev": {"loc": _POSITION, "scale": _SPREAD, "xi": ArgumentRole("shape", direction=1)},
    "uniform": {"low": _POSITION, "high": _POSITION},
    "triangular": {"low": _POSITION, "mode": _POSITION, "high": _POSITION},
    "pert": {"low": ArgumentRole("position"), "mode": _POSITION, "high": ArgumentRole("position")},
    "beta": {"a": _rising(_SHAPE), "b": _rising(_SHAPE, -1), "mean": _FRACTION, "sd": _AMOUNT},
    "lognormal": {"mu": _LOG_SCALE, "sigma": _AMOUNT, "mean": _POSITIVE_MEAN, "sd": _SPREAD},
    "exponential": {"mean": _SCALE, "rate": _RATE},
    "gamma": {"shape": _rising(_SHAPE), "scale": _SCALE, "rate": _RATE, "mean": _POSITIVE_MEAN, "sd": _SPREAD},
    "chi_square": {"df": _rising(_SHAPE)},
    "weibull": {"shape": _STRICT_SHAPE, "scale": _SCALE, "mean": _POSITIVE_MEAN, "sd": _SPREAD},
    "rayleigh": {"scale": _SCALE, "mean": _SCALE},
    "pareto": {"shape": _rising(_STRICT_SHAPE, -1), "scale": _rising(_SPREAD, survives_truncation=False)},
    "bernoulli": {"p": _rising(_FRACTION)},
    "binomial": {"n": _rising(replace(_AMOUNT, is_whole=True)), "p": _rising(_FRACTION)},
    "poisson": {"mean": _rising(_AMOUNT)},
    "negative_binomial": {"successes": _rising(_SHAPE), "p": _SUCCESS, "mean": _AMOUNT, "sd": _AMOUNT},
    "geometric": {"p": _SUCCESS, "mean": _rising(_AMOUNT)},
    "discrete_uniform": {"low": _WHOLE_END, "high": _WHOLE_END},
    "discrete": {"values": _POSITION, "probs": _FRACTION},
    "truncated": {"low": _LOG_CONCAVE_POSITION, "high": _LOG_CONCAVE_POSITION},
    "mixture": {"weights": _FRACTION},
    "moments": {"mean": _POSITION, "sd": _SPREAD, "variance": _VARIANCE},
    "bounded": {"mean": _POSITION, "low": _POSITION, "high": _POSITION},
}
# The families whose roles change with `counts = trials`.
ROLES_FOR_TRIALS = {
    "negative_binomial": {"successes": _rising(replace(_AMOUNT, low=1.0, is_whole=True))},
    "geometric": {"mean": _rising(ArgumentRole("shape", 1.0))},
}
# Of a multivariate distribution, only what moves each entry by itself.
MULTIVARIATE_ROLES = {
    "mvnormal": {"mean": _POSITION, "sd": _SPREAD},
    "mvt": {"loc": _POSITION},
    "mvlognormal": {"mu": _LOG_SCALE},
    "moments": {"mean": _POSITION},
}
# A sum of independent members that differ only in this argument is a member too, with the sum of the arguments.
ADDITIVE = {"poisson": "mean", "binomial": "n", "gamma": "shape", "chi_square": "df", "negative_binomial": "successes"}
