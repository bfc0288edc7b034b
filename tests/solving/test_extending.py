"""A reformulation and an algorithm, added as docs/architecture.md says: one definition and one entry in `METHODS`."""

from dataclasses import dataclass, replace

import numpy as np
import pytest
from scipy import stats

import ccdsl
from ccdsl.algorithms.interface import Algorithm, Phase, Treatment
from ccdsl.algorithms.measurement import measure_risks
from ccdsl.reformulations import Guarantee, Reformulation
from ccdsl.reformulations.individual.safety_factor import SafetyFactorForm
from ccdsl.solving import registry
from ccdsl.solving.methods.analytic import CHEBYSHEV, form_method
from ccdsl.solving.methods.base import Method
from tests.solving.clocks import injected

TWO_CONSTRAINTS = """
random a ~ normal(mean = 10, sd = 2)
random b ~ normal(mean = 0, sd = 1)
random c ~ normal(mean = 0, sd = 1)
var x var y var z
minimize x + y + 3 * z
chance first: P(a <= x) >= 0.96 using {}
chance second: P(b <= y and c <= z) >= 0.9 using exact
"""


def add(monkeypatch, method):
    monkeypatch.setitem(registry.METHODS, method.name, registry.tunable(method))


class TwoSidedChebyshev(SafetyFactorForm):
    summary = "the mean plus 1 / sqrt(risk) standard deviations"

    def __init__(self, inequalities):
        super().__init__(inequalities, inequalities.require_means(), inequalities.require_covariance())

    def safety_factor(self, risks):
        return 1 / np.sqrt(risks)


def test_a_new_reformulation_is_solved_checked_priced_tuned_explained_and_exported(monkeypatch):
    add(monkeypatch, form_method("two_sided", lambda inequalities, _: TwoSidedChebyshev(inequalities)))
    text = TWO_CONSTRAINTS.format("two_sided")
    result = ccdsl.solve(text)
    assert result["x"] == pytest.approx(10 + 2 * 5)
    assert (result.chance[0].guarantee, result.chance[0].verdict) == ("safe", "met")
    assert result.chance[0].price == pytest.approx(0.01 * 0.04**-1.5, rel=1e-3)
    tuned = ccdsl.solve(TWO_CONSTRAINTS.format("two_sided(tune = true)"))
    assert tuned["x"] == pytest.approx(stats.norm(10, 2).ppf(0.96), rel=1e-4)
    assert "1 / sqrt(risk)" in str(ccdsl.explain(text))
    assert ccdsl.formulate(text).chance[0].method == "two_sided"


@dataclass(frozen=True, eq=False)
class Doubling(Treatment):
    """Doubles the risk of a conservative form for as long as the true risk allows."""

    base: Treatment
    factor: float = 1.0

    @property
    def algorithm(self):
        return DOUBLING

    def reformulate(self) -> Reformulation:
        constraint, context = self.base.reformulation.constraint, self.base.reformulation.context
        [looser] = CHEBYSHEV(replace(constraint, risk=constraint.risk * self.factor), context)
        guarantee = Guarantee.of("none", constraint, is_local=True, is_tuned=True)
        return replace(looser.reformulation, constraint=constraint, method="doubling", guarantee=guarantee)


def doubling_steps(search, treatments, latest):
    best = yield search.subproblem(treatments, latest)
    while True:
        doubled = [replace(one, factor=2 * one.factor) if isinstance(one, Doubling) else one for one in best.treatments]
        trial = yield search.subproblem(doubled, best)
        members = (one.reformulation.constraint for one in doubled if isinstance(one, Doubling))
        if not trial.solved or any(
            (risks := measure_risks(search, one, trial.point)).reached > risks.aim for one in members
        ):
            return best
        best = trial


DOUBLING = Algorithm(Phase.CHOOSE, doubling_steps)
DOUBLING_METHOD = Method("doubling", lambda constraint, context, _: list(map(Doubling, CHEBYSHEV(constraint, context))))


def test_a_new_algorithm_runs_beside_the_others_in_one_model(monkeypatch):
    add(monkeypatch, DOUBLING_METHOD)
    result, alone = (ccdsl.solve(TWO_CONSTRAINTS.format(method)) for method in ("doubling", "exact"))
    assert result["x"] == pytest.approx(10 + 2 * np.sqrt(0.84 / 0.16))  # at 0.32 the true risk is 7%
    assert (result["y"], result["z"]) == pytest.approx((alone["y"], alone["z"]), rel=1e-2)
    assert result["z"] < stats.norm.ppf(0.9**0.5) - 0.1  # so the risk was allocated too
    assert [(one.method, one.verdict) for one in result.chance] == [("doubling", "met"), ("exact", "met")]


def test_an_algorithm_that_knows_nothing_of_time_is_stopped_by_the_driver(monkeypatch):
    add(monkeypatch, DOUBLING_METHOD)
    injected(monkeypatch).charge_each_solve(monkeypatch, 4.0)
    result = ccdsl.solve(TWO_CONSTRAINTS.format("doubling"), time_limit=11.9)
    assert (result.status, result.stopped) == ("feasible", "time_limit")
    assert result.seconds <= 12
