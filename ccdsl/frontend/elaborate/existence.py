"""Refuses a statistic that does not exist: its argument has too heavy a tail, or a pole, or no value at some outcomes.

The argument is followed along each score, at several plans. Only a fault that shows at all of them is an error; what
depends on the plan is left to the check.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np

from ccdsl import special
from ccdsl.arrays import Floats
from ccdsl.frontend.elaborate.errors import error
from ccdsl.model import Expr, Model, Statistic
from ccdsl.model.expressions import evaluate, pole_argument, randoms_in, walk
from ccdsl.model.growth import outgrows_its_tail
from ccdsl.model.scores import FARTHEST_SCORE, ScoreMap
from ccdsl.model.statistics import has_recourse, written_out

_NEAR, _FAR = 15.0, FARTHEST_SCORE
_SCORES = np.array([-_FAR, -_NEAR, 0.0, _NEAR, _FAR])
_ELSEWHERE = 0.1234  # the other scores: not zero, which might cancel a product
_SCALES = (1.0, 1e-2, 1e-5)  # of a plan's distance from the smallest one
_MOST_SCORES = 2_000
_MOST_POLES = 20
_NOUNS = {"mean": "mean", "cvar": "CVaR", "variance": "variance", "stdev": "standard deviation"}

Along = Callable[[Expr, Floats], Floats]  # the values of an expression at scores


def require_existence(model: Model) -> None:
    plans = list(_plans(model))
    for statistic in model.statistics:
        if statistic.kind not in _NOUNS or has_recourse(model, statistic):
            continue
        scores = ScoreMap.of(model.randomness, statistic.argument.randoms())
        if not (scores.is_complete and 0 < scores.dimension <= _MOST_SCORES):
            continue
        root, faults = written_out(model.randomness, statistic.argument.expression(0)), []
        for plan in plans:
            faults.append(_fault(statistic, root, scores, plan))
            if not faults[-1]:
                break
        else:
            cause, hint = faults[0]
            message = f"`{statistic.name}` does not exist: {cause}, so that there is no {_NOUNS[statistic.kind]}"
            raise error("unknown-mean" if statistic.kind == "mean" else "no-statistic", message, statistic.span, hint)


def _plans(model: Model) -> Iterator[Floats]:
    lower, upper = model.variables.lower, model.variables.upper
    smallest, rng = np.clip(0.0, lower, upper), np.random.default_rng(0)
    for scale in _SCALES:
        for direction in (1, -1):
            step = np.where(direction > 0, upper, lower) - smallest
            step = np.where(step == 0, np.where(direction > 0, lower, upper) - smallest, step)
            yield smallest + np.clip(step, -1, 1) * scale * rng.uniform(0.3, 0.9, len(lower))
    if (ends := np.isfinite(upper)).any():
        yield np.where(ends, upper, smallest + 1e6)
    yield np.clip(1e6, lower, upper)


@np.errstate(all="ignore")
def _fault(statistic: Statistic, root: Expr, scores: ScoreMap, plan: Floats) -> tuple[str, ...]:
    """The cause and a hint, or nothing."""
    count, order = scores.dimension, 2 if statistic.kind in ("variance", "stdev") else 1
    grid = np.full((count, len(_SCORES), count), _ELSEWHERE)
    grid[np.arange(count), :, np.arange(count)] = _SCORES

    def along(node: Expr, at: Floats) -> Floats:
        return np.broadcast_to(evaluate(node, plan, scores.outcomes(at.reshape(-1, count))), at.size // count)

    def sizes(values: Floats) -> Floats:
        """Only high losses matter to a CVaR."""
        return (np.maximum(values, 0.0) if statistic.kind == "cvar" and statistic.level else np.abs(values)) ** order

    values = along(root, grid).reshape(count, -1)
    if np.isnan(values[:, 2]).any():
        return ()  # the plan is at fault
    if np.isnan(values).any():
        hint = "keep the argument in the function's domain: use a `truncated` or `lognormal` distribution, or `max`"
        return "its argument has no value for some outcomes", hint
    masses = sizes(values - values[:, 2:3]) * special.ndtr(-np.abs(_SCORES))
    is_heavy = ((masses[:, [0, 4]] >= masses[:, [1, 3]] / 2) & (masses[:, [0, 4]] > 0)).any()
    if is_heavy or outgrows_its_tail(scores.randomness, root, plan, statistic.kind == "cvar"):
        return (
            "the tail of its argument is too heavy",
            "use `quantile`, or limit the argument with `min` or `truncated`",
        )
    divisors = [node for node in map(pole_argument, walk([root])) if node is not None and len(randoms_in([node]))]
    for divisor in divisors[:_MOST_POLES]:
        signs = np.sign(along(divisor, grid).reshape(count, -1))
        for axis in np.flatnonzero(signs[:, 0] * signs[:, -1] < 0)[:1]:
            near, nearer = sizes(along(root, _beside_zero(along, divisor, grid[axis]))).reshape(2, 2).max(axis=1)
            if nearer >= 500 * near > 0:
                return "it divides by a random quantity that can be zero", "keep the divisor from zero with `truncated`"
    return ()


def _beside_zero(along: Along, divisor: Expr, line: Floats) -> Floats:
    """Scores on both sides of where the divisor changes sign, at one distance and at a thousandth of it."""
    low, high = line[0], line[-1]
    direction, sign = (high - low) / (2 * _FAR), np.sign(along(divisor, low)[0])
    for _ in range(50):
        middle = (low + high) / 2
        low, high = (middle, high) if np.sign(along(divisor, middle)[0]) == sign else (low, middle)
    return low + np.array([-1e-5, 1e-5, -1e-8, 1e-8])[:, None] * direction
