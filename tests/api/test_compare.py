import json
import math
import os
import pickle
from dataclasses import replace
from statistics import NormalDist

import pytest

import ccdsl
from ccdsl.api import trials
from ccdsl.api.comparing import _with_best_bound
from ccdsl.solving.registry import METHODS, methods_to_compare
from tests.output.report.samples import result

STOCK = """
param spread = 2
param days = 1
set Day = 1..days
random demand[Day] ~ normal(mean = 10, sd = spread)
var stock >= 0, <= 18 * days
minimize held: stock
chance enough: P(sum(demand[d] for d in Day) <= stock) >= 90%
"""
Z = NormalDist().inv_cdf


def refusal(function, *arguments, **named):
    with pytest.raises(ccdsl.InputError) as raised:
        function(*arguments, **named)
    return raised.value.diagnostics[0]


def test_each_method_has_its_row_and_a_violated_point_is_never_the_best():
    comparison = ccdsl.compare(STOCK, ["nominal", "chebyshev", "hoeffding", "auto", "chernoff"], jobs=1)
    nominal, chebyshev, hoeffding, auto, chernoff = comparison.rows
    exact = 10 + 2 * Z(0.9)
    assert comparison.best is auto
    assert (auto.result.objective, auto.loss) == (pytest.approx(exact), 0)
    assert (nominal.result.objective, nominal.result.status, nominal.loss) == (pytest.approx(10), "unverified", None)
    assert chebyshev.loss == pytest.approx(16 / exact - 1)
    assert chernoff.loss == pytest.approx((10 + 2 * math.sqrt(2 * math.log(10))) / exact - 1)
    assert (hoeffding.applies, hoeffding.result) == (False, None)
    assert "not bounded" in hoeffding.reason
    assert (chebyshev.result.status, chebyshev.result.bound) == ("feasible", pytest.approx(exact))
    assert auto.size == (1, 0, 1)
    assert pickle.loads(pickle.dumps(comparison)) == comparison
    document = json.loads(comparison.to_json())
    assert (document["best"], document["rows"][1]["result"]["objective"]) == ("auto", pytest.approx(16))


def test_the_loss_of_a_maximum_is_what_is_given_up():
    best, safe = ccdsl.compare(STOCK.replace("minimize held: ", "maximize 20 - "), ["exact", "chebyshev"]).rows
    assert (best.loss, safe.loss) == (0, pytest.approx(1 - 4 / (10 - 2 * Z(0.9))))
    assert safe.result.bound == pytest.approx(best.result.objective)


def test_every_method_is_compared_and_only_one_proves_a_bound(monkeypatch):
    asked = []
    monkeypatch.setattr(
        trials, "run_trials", lambda _, tasks, *rest: [asked.append(s) or trials.SolveAttempt() for _, s in tasks]
    )
    assert [row.method for row in ccdsl.compare(STOCK).rows] == methods_to_compare()
    assert {settings.method.name for settings in asked} == set(METHODS)
    assert [settings.method.name for settings in asked if settings.bound_time] == ["auto"]
    assert {settings.time_limit for settings in asked} == {20}


class Fatal:
    """Ends the process that unpickles it."""

    def __reduce__(self):
        return os._exit, (1,)


def test_a_crash_costs_one_row(monkeypatch):
    limited = trials.limited
    monkeypatch.setattr(
        trials,
        "limited",
        lambda s, *rest: replace(limited(s, *rest), solver=Fatal() if s.method.name == "cvar" else None),
    )
    crashed, solved = ccdsl.compare(STOCK, ["cvar", "exact"], jobs=1).rows
    assert (crashed.applies, crashed.result, solved.result.status) == (True, None, "optimal")
    assert "died" in crashed.reason


def test_an_interrupt_keeps_the_rows_that_had_finished():
    def interrupt(progress):
        if "2 of" in progress.stage:
            raise KeyboardInterrupt

    comparison = ccdsl.compare(STOCK, ["exact", "saa", "cvar"], jobs=1, on_progress=interrupt)
    assert comparison.interrupted
    assert (comparison.best.method, comparison.rows[2].reason) == ("exact", "interrupted")


@pytest.mark.parametrize(
    ("bound", "confidence", "status", "shared"),
    [(10, 1.0, "optimal", 10), (10, 0.99, "feasible", 10), (9.99, 1.0, "feasible", 9.99), (11, 1.0, "feasible", None)],
)
def test_only_a_proved_bound_that_no_point_contradicts_makes_a_row_optimal(bound, confidence, status, shared):
    alone = result(status="feasible", sense="minimize", objective=10, bound=None, stopped="time_limit")
    bounded = _with_best_bound(
        alone, [alone, replace(alone, objective=12, bound=bound, bound_confidence=confidence)], 10, 1e-6
    )
    assert (bounded.status, bounded.bound, bounded.stopped) == (status, shared, "time_limit")


def test_level_stands_for_every_level_and_a_bad_value_is_a_row():
    sweep = ccdsl.sweep(STOCK, "level", [0.8, 1.5, 0.99, 0.999999], jobs=1)
    low, refused, high, beyond = sweep.results
    assert [low.objective, high.objective] == pytest.approx([10 + 2 * Z(0.8), 10 + 2 * Z(0.99)])
    assert (high.chance[0].allowed_risk, refused, beyond.status) == (0.01, None, "infeasible")
    assert sweep.reasons == ("", "a level must be above 0 and at most 1, not 1.5", "", "")
    assert pickle.loads(pickle.dumps(sweep)) == sweep


def test_a_param_called_level_is_the_one_that_is_swept():
    (solved,) = ccdsl.sweep(STOCK.replace("spread", "level"), "level", [0.5]).results
    assert solved.objective == pytest.approx(10 + 0.5 * Z(0.9))


def test_a_param_may_size_a_set_beside_other_given_params():
    sweep = ccdsl.sweep(STOCK, "days", [1, 2.5, 4], params={"spread": 1})
    assert [solved and solved.objective for solved in sweep.results] == pytest.approx(
        [10 + Z(0.9), None, 40 + 2 * Z(0.9)]
    )
    assert "must be an integer" in sweep.reasons[1]


@pytest.mark.parametrize(
    ("arguments", "named", "said"),
    [
        (("sprad", [1]), {}, "`spread`"),
        (("alpha", [1]), {}, "you can sweep spread, days, level; to sweep a number, declare `param alpha = ...`"),
        (("level", [80, 90]), {}, "write 80% or 0.8"),
        (("level", []), {}, "list of numbers"),
        (("level", "0.9"), {}, "list of numbers"),
        (("level", [math.nan]), {}, "list of numbers"),
        (("days", [1]), {"params": {"days": 2}}, "cannot both be swept"),
        (("level", [0.9]), {"method": "hoeffding"}, "methods that apply here"),
        (("level", [0.9]), {"method": "exakt"}, "`exact`"),
        (("level", [0.9]), {"jobs": 0}, "number of jobs"),
        (("level", [0.9]), {"jobs": 2, "scheduler": "pigeon://loft"}, "cannot both be given"),
    ],
)
def test_a_sweep_that_cannot_give_any_row_is_refused(arguments, named, said):
    assert said in str(refusal(ccdsl.sweep, STOCK, *arguments, **named))


def test_other_refusals():
    assert "has an index" in refusal(ccdsl.sweep, STOCK + "param c[Day] = 1", "c", [1]).message
    assert refusal(ccdsl.compare, STOCK, "exact").code == "bad-argument"
    assert refusal(ccdsl.compare, STOCK, ["exact", "ray(order = 7)"]).code == "method-argument"
    assert refusal(ccdsl.compare, "var x >= 0\nminimize x").code == "nothing-to-compare"
