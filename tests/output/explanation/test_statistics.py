"""The sections on statistics."""

import json

import pytest

import ccdsl
from tests.output import statistic_models as models


def sections(text, constraint=None):
    return json.loads(ccdsl.explain(text, constraint=constraint).to_json())["statistics"]


def lines_of(section):
    return {step["title"]: " ".join(step["lines"]) for step in section["steps"]}


def test_the_first_of_those_alike_is_shown():
    shown = sections(models.INSURANCE)
    assert [one["name"] for one in shown] == ["E(cost)", "CVaR(cost, 0.8)", "stdev(damage * cover / k) (k = 1)"]
    assert lines_of(shown[2])["The other entries"].startswith("1 more")


@pytest.mark.parametrize(
    ("constraint", "names"),
    [
        ("total", ["E(cost)", "CVaR(cost, 0.8)"]),
        ("objective", ["E(cost)", "CVaR(cost, 0.8)"]),
        ("spread[2]", ["stdev(damage * cover / k) (k = 2)"]),
        ("plain", ["plain"]),
    ],
)
def test_the_objective_or_a_constraint_can_be_chosen(constraint, names):
    assert [one["name"] for one in sections(models.INSURANCE, constraint)] == names


def test_a_cvar_shows_its_formula_and_its_constraints_by_name():
    steps = lines_of(sections(models.INSURANCE)[1])
    assert "20% of outcomes" in steps["The statistic"]
    assert "Rockafellar and Uryasev" in steps["The form"] and "r = 0.2" in steps["The form"]
    assert "CVaR(cost, 0.8) - u[1] - 4*u[2] - 0.5*u[3] - 0.5*u[4] >= 0" in steps["With the data substituted"]


def test_the_side_that_hurts_follows_the_sense():
    assert lines_of(sections(models.NEWSVENDOR)[0])["The side that hurts"].startswith("A lower value")
    assert lines_of(sections(models.INSURANCE)[0])["The side that hurts"].startswith("A higher value")


def test_a_sampled_form_promises_nothing():
    (section,) = sections(models.PEAK)
    assert (section["method"], section["guarantee"]) == ("sample average", "none")
    assert "never called `optimal`" in lines_of(section)["The guarantee"]


def test_a_quantile_without_a_formula_brings_its_chance_constraint():
    content = json.loads(ccdsl.explain(models.MISMATCH, constraint="worst").to_json())
    (statistic,), (chance,) = content["statistics"], content["chance"]
    assert (statistic["name"], statistic["guarantee"]) == (chance["name"], chance["guarantee"])


def test_a_second_stage_shows_its_constraints():
    section = sections(models.SHOPS, "covered")[0]
    assert section["method"] == "extensive form"
    assert "`covered[east]`, the first of 2" in lines_of(section)["The second stage"]


@pytest.mark.parametrize("text", [models.NEWSVENDOR, models.INSURANCE, models.SHOPS, models.MISMATCH])
def test_the_slides_have_balanced_braces_and_math(text):
    for line in ccdsl.explain(text).to_latex().splitlines():
        assert line.count("{") == line.count("}") and line.count("$") % 2 == 0
