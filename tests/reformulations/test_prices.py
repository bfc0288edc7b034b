"""Prices and duals must agree with solving again."""

import pytest

import ccdsl

PLANT = """
set Job = 1..3
param level = 0.9
param labour = 14
param floor = 1
param margin[Job] = [10, 8, 13]
param average[Job] = [5, 4, 6]
random time[j in Job] ~ DISTRIBUTION
random steam[j in Job] ~ DISTRIBUTION
var lots[Job] >= 0, <= 9
SENSE sum(margin[j] * lots[j] for j in Job)
constraint staff: lots[1] + lots[2] + 2 * lots[3] <= labour
constraint promised: lots[3] >= floor
chance on_time: P(EVENT) >= level
"""
INDIVIDUAL = "sum(time[j] * lots[j] for j in Job) <= 70"
JOINT = INDIVIDUAL + " and sum(steam[j] * lots[j] for j in Job) + lots[1] <= 76"
NORMAL = "normal(mean = average[j], sd = 1.5)"
UNIFORM = "uniform(average[j] - 2, average[j] + 2)"


def plant(distribution=NORMAL, event=INDIVIDUAL, sense="maximize"):
    return PLANT.replace("DISTRIBUTION", distribution).replace("EVENT", event).replace("SENSE", sense)


def slope(text, method, name, at, step):
    up, down = (ccdsl.solve(text, method=method, params={name: at + change}).objective for change in (step, -step))
    return (up - down) / (2 * step)


@pytest.mark.parametrize(
    ("method", "distribution", "event"),
    [
        ("exact", NORMAL, INDIVIDUAL),
        ("exact", NORMAL, JOINT),
        ("exact(split = equal)", NORMAL, JOINT),
        ("chebyshev", NORMAL, INDIVIDUAL),
        ("chernoff", UNIFORM, INDIVIDUAL),
        ("ray(order = 2)", NORMAL, INDIVIDUAL),
        ("ray(order = 3)", NORMAL, INDIVIDUAL),
        ("seppala", NORMAL, INDIVIDUAL),
        ("hillier", NORMAL, INDIVIDUAL),
        ("robust(shape = box)", UNIFORM, INDIVIDUAL),
    ],
)
@pytest.mark.parametrize("sense", ["maximize", "minimize -"])
def test_the_price_is_the_slope_of_the_objective_in_the_level(method, distribution, event, sense):
    text = plant(distribution, event, sense)
    price = ccdsl.solve(text, method=method).chance[0].price
    assert price == pytest.approx(0.01 * slope(text, method, "level", 0.9, 2e-3), rel=0.02)


@pytest.mark.parametrize("sense", ["maximize", "minimize -"])
@pytest.mark.parametrize("method", ["exact", "olson_swenseth"])
def test_a_dual_is_the_slope_of_the_objective_in_the_right_hand_side(method, sense):
    text = plant(sense=sense).replace("labour = 14", "labour = 11").replace("floor = 1", "floor = 3")
    duals = ccdsl.solve(text, method=method).duals
    assert duals["promised"] != 0
    assert duals["staff"] == pytest.approx(slope(text, method, "labour", 11, 1e-2), rel=1e-3, abs=1e-5)
    assert duals["promised"] == pytest.approx(slope(text, method, "floor", 3, 1e-2), rel=1e-3)


def test_an_integer_problem_has_no_prices():
    result = ccdsl.solve(plant().replace("<= 9", "<= 9, integer"), method="ray")
    assert result.chance[0].price is None
    assert not result.duals
