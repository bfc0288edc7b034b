"""The joint distribution of the truth of dependent inequalities, where it can be had without sampling."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ccdsl import special
from ccdsl.arrays import Bools, Floats, Ints, sum_by
from ccdsl.model import ABSENT, Affine, Apply, Expr, Samples
from ccdsl.model.distributions import ScalarDistribution
from ccdsl.model.expressions import walk
from ccdsl.verify.enclosure import Enclosures
from ccdsl.verify.event import Event
from ccdsl.verify.finite import MOST_OUTCOMES, outcomes_of
from ccdsl.verify.forms import PARALLEL, LinearForms
from ccdsl.verify.intervals import interval_failure
from ccdsl.verify.outcomes import SampleEvaluator

_PARTS = 16  # into which an undecided interval is divided
_MOST_DIVISIONS, _MOST_INTERVALS = 14, 8192
_NEGLIGIBLE, _TOLERABLE = 1e-10, 1e-6  # undecided probability, against the risk: to stop at, and to accept at all
_MOST_NODES = 400  # in the expressions, all of which each division evaluates
_WITHOUT_PLATEAU = 1e-5  # of the usual allowance, which still covers rounding
_FARTHEST = 12.0  # normal scores; the tails beyond weigh 2e-33


@dataclass(frozen=True, eq=False)
class TruthTable:
    """Which inequalities hold in each state, a column each.

    `weights` has three rows: the probabilities of the states, and those under which an event fails least and most.
    """

    holding: Bools
    weights: Floats
    is_integrated: bool = False

    @staticmethod
    def of(holding: Bools, probabilities: Floats, undecided: float = 0.0, is_integrated: bool = False) -> TruthTable:
        """Equal states are merged. On the `undecided` probability, all inequalities may hold or all fail."""
        states, state = np.unique(holding, axis=1, return_inverse=True)
        weights = np.tile(sum_by(state.ravel(), probabilities, states.shape[1]), (3, 1))
        if undecided:
            states = np.hstack([states, np.tile([True, False], (len(states), 1))])
            weights = np.hstack([weights, undecided * np.array([[0.5, 0.5], [1, 0], [0, 1]])])
        return TruthTable(states, weights, is_integrated)

    @property
    def any_fails(self) -> Floats:
        return np.minimum(self.weights @ ~self.holding.all(axis=0), 1.0)


def truth_table(event: Event, rows: Ints, risk: float) -> TruthTable | None:
    return _of_one_form(event, rows) or _of_finite(event, rows) or of_one_variable(event, rows, risk)


def _of_one_form(event: Event, rows: Ints) -> TruthTable | None:
    """Multiples of one linear form: its thresholds cut the line into intervals, on each of which the truth is fixed."""
    loadings = event.loadings[rows]
    if event.nonlinear[rows].any() or np.ptp(np.diff(loadings.indptr)):
        return None
    columns, values = (part.reshape(len(rows), -1) for part in (loadings.indices, loadings.data))
    lead = values[:, 0]
    if np.any(columns != columns[0]) or not np.allclose(values / lead[:, None], values[0] / lead[0], PARALLEL, 0.0):
        return None
    thresholds = -event.constant[rows] / lead
    cuts = np.sort(thresholds)
    far = np.full(len(cuts), np.inf)
    forms = LinearForms(loadings[np.zeros(len(cuts), int)] / lead[0], -far, cuts, np.zeros(len(cuts), int))
    over, under = interval_failure(event, forms), interval_failure(event, replace(forms, low=cuts, high=far))
    if np.isnan(over + under).any():
        return None
    over, under, ends = np.r_[1.0, over, 0.0], np.r_[0.0, under, 1.0], np.r_[-np.inf, cuts, np.inf]
    holding = np.where(lead[:, None] > 0, ends[1:] <= thresholds[:, None], ends[:-1] >= thresholds[:, None])
    return TruthTable.of(holding, _between(under[:-1], over[:-1], under[1:], over[1:]))


def _between(under_low: Floats, over_low: Floats, under_high: Floats, over_high: Floats) -> Floats:
    """The probability of an interval, from the smaller tails at its ends so that no digits are lost."""
    return np.maximum(np.where(over_low < 0.5, over_low - over_high, under_high - under_low), 0.0)


def _of_finite(event: Event, rows: Ints) -> TruthTable | None:
    evaluator = SampleEvaluator(event, rows)
    outcomes = outcomes_of(event.randomness, evaluator.ids, MOST_OUTCOMES // len(rows))
    return None if outcomes is None else TruthTable.of(~evaluator.failures(outcomes[0]), outcomes[1])


def of_one_variable(event: Event, rows: Ints, risk: float) -> TruthTable | None:
    """Any functions of one random variable: by its values if it is a count, and else by interval arithmetic."""
    underlying = event.randomness.underlying(event.loadings[rows].indices)
    if len(underlying) != 1 or not event.properties.is_fully_known[underlying[0]]:
        return None
    ((source, _, entries),) = event.randomness.by_source(underlying)
    if (marginals := source.distribution.marginals()) is None:
        return None
    variable = _OneVariable(event, rows, int(underlying[0]), marginals.take(entries))
    if variable.distribution.is_whole:
        return variable.by_values(risk)
    is_continuous = event.properties.normal[underlying[0]] or not variable.distribution.has_atoms
    return variable.by_intervals(risk) if is_continuous and variable.evaluator.size <= _MOST_NODES else None


class _OneVariable:
    def __init__(self, event: Event, rows: Ints, random: int, distribution: ScalarDistribution) -> None:
        self.distribution, self.evaluator = distribution, SampleEvaluator(event, rows)
        self._event, self._rows, self._random = event, rows, random

    def _samples(self, values: Floats) -> Samples:
        return self._event.randomness.outcomes(self.evaluator.ids, len(values), lambda *_: values[:, None])

    def _quantiles(self, scores: Floats) -> Floats:
        """The values that lie as far in the tails as these normal scores."""
        tails = special.ndtr(-np.abs(scores))[:, None]
        lower, upper = self.distribution.lower_quantile(tails), self.distribution.upper_quantile(tails)
        return np.where(scores < 0, lower[:, 0], upper[:, 0])

    def _probabilities(self, cells: Floats) -> Floats:
        """Of the intervals (low, high]."""
        finite = np.nan_to_num(cells, posinf=0.0, neginf=0.0).reshape(-1, 1)
        under, over = (tail(finite).reshape(cells.shape) for tail in (self.distribution.cdf, self.distribution.sf))
        under, over = np.where(np.isinf(cells), cells > 0, under), np.where(np.isinf(cells), cells < 0, over)
        return _between(under[0], over[0], under[1], over[1])

    def by_values(self, risk: float) -> TruthTable | None:
        low, high = self._quantiles(np.array([-_FARTHEST, _FARTHEST]))
        if not high - low < MOST_OUTCOMES // len(self._rows):
            return None
        values = np.arange(low, high + 1)
        beyond = float(self._probabilities(np.array([[-np.inf, high], [low - 1, np.inf]])).sum())
        holding = ~self.evaluator.failures(self._samples(values))
        table = TruthTable.of(holding, self._probabilities(np.array([values - 1, values])), beyond)
        return table if beyond <= _TOLERABLE * risk else None

    def _expression(self, row: int) -> Expr:
        """What the evaluator holds to its limit."""
        event = self._event
        if event.nonlinear[row]:
            return event.written.expression(int(event.origin[row]))
        terms = event.loadings[np.array([row])]
        return Affine(terms.indices, np.full(terms.nnz, ABSENT), terms.data)

    @property
    def _has_plateaus(self) -> bool:
        derived = self._event.randomness.derived
        roots = [derived[random].expression for random in self.evaluator.ids.tolist() if random in derived]
        nodes = walk([*roots, *map(self._expression, self._rows.tolist())])
        return any(isinstance(node, Apply) and node.operator.has_kinks for node in nodes)

    def _decide(self, cells: Floats, inequalities: list[tuple[Expr, float]]) -> tuple[Bools, Bools]:
        """Which inequalities hold on each interval, and the intervals on which that is certain of all."""
        randomness = self._event.randomness
        enclosures = Enclosures(randomness, self._event.point, self._random, cells)
        for random in self.evaluator.ids[self.evaluator.ids != self._random].tolist():
            enclosures.derive(random)
        holds, fails = np.array([enclosures.at_most(*inequality) for inequality in inequalities]).swapaxes(0, 1)
        return holds, (holds != fails).all(axis=0)

    def by_intervals(self, risk: float) -> TruthTable | None:
        """Intervals on which an inequality may change its truth are divided, until what they weigh is negligible."""
        limits = self.evaluator.limits(self._samples(self._quantiles(np.linspace(-3, 3, 65))))
        if not self._has_plateaus:  # then no tie has a probability, and the allowance for one would only hide failures
            exact = -self._event.constant[self._rows]
            limits = exact + _WITHOUT_PLATEAU * (limits - exact)
        inequalities = list(zip(map(self._expression, self._rows.tolist()), limits.tolist(), strict=True))
        cuts = self._quantiles(np.linspace(-_FARTHEST, _FARTHEST, 97))
        ends = np.unique(np.concatenate([*self.distribution.support(), cuts[np.isfinite(cuts)]]))
        cells, undecided = np.array([ends[:-1], ends[1:]]), 0.0
        states, weights = list[Bools](), list[Floats]()
        for division in range(1, _MOST_DIVISIONS + 1):
            holding, is_decided = self._decide(cells, inequalities)
            probabilities = self._probabilities(cells)
            states.append(holding[:, is_decided])
            weights.append(probabilities[is_decided])
            is_divided = ~is_decided & np.isfinite(cells).all(axis=0) & (probabilities > _NEGLIGIBLE * risk)
            if division == _MOST_DIVISIONS or is_divided.sum() * _PARTS > _MOST_INTERVALS:
                is_divided[:] = False
            undecided += probabilities[~is_decided & ~is_divided].sum()
            if not is_divided.any():
                break
            points = np.linspace(cells[0, is_divided], cells[1, is_divided], _PARTS + 1)
            cells = np.array([points[:-1].ravel(), points[1:].ravel()])
        is_complete = abs(sum(map(np.sum, weights)) + undecided - 1) <= _TOLERABLE
        if not (is_complete and undecided <= _TOLERABLE * risk):
            return None
        return TruthTable.of(np.hstack(states), np.concatenate(weights), undecided, is_integrated=True)
