"""The manual's page on `auto` is its table, and each line of the table can be reached."""

from pathlib import Path

import pytest

from ccdsl.api.arguments import load_model
from ccdsl.solving.auto import RULES
from ccdsl.solving.registry import choices_for
from ccdsl.solving.settings import Settings

PAGE = Path(__file__).parents[2] / "docs" / "auto.md"
DATA = "set N = 1..20 param seen[n in N] = n var x >= 0, <= 9 var y >= 0, <= 9 minimize x + y\n"
SUM, BOTH = "a + b <= x", "a <= x and a + b <= y"


def model(distribution, event, level=0.8):
    return f"{DATA}random a ~ {distribution} random b ~ {distribution} chance c: P({event}) >= {level}"


EXAMPLES = [
    model("wasserstein(seen, radius = 0.1)", "a <= x"),
    model("wasserstein(seen, radius = 0.1)", "a * x <= 5 and a <= y"),
    model("bernoulli(0.3)", "a <= x or b <= y"),
    "var z[1..9] >= 0, recourse " + model("empirical(seen)", "sum(z) <= x and z[1] + z[2] >= a + b"),
    model("empirical(seen)", BOTH),
    model("bernoulli(0.3)", BOTH),
    model("empirical(seen)", "a * x + b * y >= 9"),
    model("normal(mean = 1, sd = 1)", "a <= x or b <= y"),
    model("poisson(500 * x)", "a <= 600 * y"),
    "var n integer " + model("normal(mean = 1, sd = 1)", BOTH),
    model("normal(mean = 1, sd = 1)", BOTH),
    DATA + "random w[1..2] ~ copula(uniform(0, 1), [[1, 0.5], [0.5, 1]]) chance c: P(w[1] <= x and w[2] <= y) >= 0.8",
    model("normal(mean = 1, sd = 1)", SUM),
    model("uniform(0, 1)", SUM),
    model("normal(mean = 1, sd = 1)", "all(a + k * b <= x + k * y for k in 1..50)"),
    "var z[1..50] >= 0 " + model("uniform(0, 1)", "a * sum(z) <= x and a + b <= y"),
    model("uniform(0, 1)", BOTH),
    model("moments(mean = 0, variance = 1)", "a <= x and 2 * a <= y"),
    model("bounded(mean = 0.2, low = 0, high = 1)", SUM),
    "random u ~ uniform(0, 1) " + model("moments(mean = 0, variance = 1)", "a + u <= x"),
    model("samples(seen)", "a <= x", 0.99),
]


def test_the_manual_shows_the_table():
    def cell(stages):
        return ", else ".join(stage.label for stage in stages)

    lines = [
        f"| {rule.structure} | {cell(rule.initial)} | {rule.main.label} | {cell(rule.alternatives)} |" for rule in RULES
    ]
    assert "\n".join(lines).replace("  ", " ") in PAGE.read_text(encoding="utf-8")


@pytest.mark.parametrize(("rule", "text"), list(zip(RULES, EXAMPLES, strict=True)), ids=range(len(RULES)))
def test_each_line_is_chosen_for_a_model_of_its_structure(rule, text):
    [choice] = choices_for(Settings().problem_of(load_model(text, None)))
    assert choice.rule is rule
