"""The picture of a cost's distribution, and the other pictures of models with statistics."""

import numpy as np
import pytest
from scipy import stats

import ccdsl

NEWSVENDOR = """random demand ~ normal(mean = 100, sd = 20)
var order >= 0
maximize profit: E(5 * min(order, demand)) - 3 * order"""
TWO_STAGE = """random demand ~ discrete(values = [10, 20, 50], probs = [0.5, 0.48, 0.02])
var stock[1..2] >= 0
var rushed >= 0, recourse
minimize cost: stock[1] + 2 * stock[2] + E(4 * rushed)
constraint covered: sum(stock) + rushed >= demand"""
SHORTAGE = """random d[1..2] ~ normal(mean = 10, sd = 3)
var x[1..2] >= 0, <= 25
minimize x[1] + 2 * x[2]
constraint tail: CVaR(d[1] + d[2] - x[1] - x[2], 0.9) <= 1"""


def marks(picture):
    return [line.get_xdata()[0] for line in picture.axes[0].lines[-3:]]


def test_the_bad_tail_of_a_profit_is_the_low_one():
    result, low = ccdsl.solve(NEWSVENDOR), stats.norm.ppf(0.05)
    demands = np.array([100 + 20 * low, 100 - 20 * stats.norm.pdf(low) / 0.05])
    assert marks(ccdsl.plot(result)) == pytest.approx([result.objective, *(5 * demands - 3 * result["order"])])


def test_a_limit_on_cvar_is_drawn_at_its_own_level():
    mean, at_risk, tail = marks(ccdsl.plot(SHORTAGE))
    assert (at_risk - mean, tail) == pytest.approx((18**0.5 * stats.norm.ppf(0.9), 1), rel=1e-5)


def test_a_two_stage_cost_includes_the_recourse_of_each_outcome():
    assert marks(ccdsl.plot(TWO_STAGE)) == pytest.approx([22.4, 20, 20 + 120 * 0.02 / 0.05], rel=1e-6)


def test_the_region_shows_a_limit_on_a_statistic():
    from ccdsl.output.scenes.region import region
    from ccdsl.solving.settings import Settings

    view = region(ccdsl.solve(SHORTAGE)._model, [np.array([25.0, 2.0])], [], Settings()).views[0]
    tail = 19 + 18**0.5 * stats.norm.pdf(stats.norm.ppf(0.9)) / 0.1
    assert view.limits[0].excess == pytest.approx(tail - view.across - view.up[:, None])


@pytest.mark.parametrize(
    ("text", "kind", "cause"),
    [
        (NEWSVENDOR, "rows", "no random inequality"),
        (NEWSVENDOR, "shares", "no joint chance constraint"),
        (TWO_STAGE, "region", "second stage"),
        (NEWSVENDOR.replace("normal", "moments"), "cost", "ambiguity set"),
        ("var x >= 0\nminimize x", "cost", "holds a statistic"),
    ],
)
def test_what_cannot_be_drawn_is_refused(text, kind, cause):
    with pytest.raises(ccdsl.InputError, match=cause):
        ccdsl.plot(text, kind)
