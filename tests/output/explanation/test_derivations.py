"""The printed constraints, read back as Python, against the program that is solved."""

import json
import re

import numpy as np
import pytest

import ccdsl
from ccdsl.api.arguments import load_model, settings_from
from ccdsl.model.expressions import evaluate
from ccdsl.output.explanation import algebra, programs
from ccdsl.reformulations.individual.inequalities import AffineInequalities
from ccdsl.solving.registry import METHODS, treatments_for

INEQUALITY = "var x >= 0, <= 9 var y >= 0, <= 7 maximize gain: x + y\nchance c: P(a * x + 2 * d * y - x <= 20) >= 0.9"
DISTRIBUTIONS = {
    "normal": "random a ~ normal(mean = 3, sd = 1) random d ~ normal(mean = 2, sd = 0.5)\n",
    "uniform": "random a ~ uniform(1, 5) random d ~ uniform(1, 2)\n",
    "gamma": "random a ~ gamma(shape = 3, scale = 1) random d ~ gamma(shape = 2, scale = 0.5)\n",
    "finite": "random a ~ binomial(n = 3, p = 0.5) random d ~ bernoulli(0.4)\n",
}
MODELS = {name: distributions + INEQUALITY for name, distributions in DISTRIBUTIONS.items()}
MODELS["one variable"] = DISTRIBUTIONS["gamma"] + INEQUALITY.replace("2 * d * y", "y")
MODELS["joint"] = DISTRIBUTIONS["normal"] + INEQUALITY.replace(
    "a * x + 2 * d * y - x <= 20", "a * x + y <= 20 and d * y + x >= 3"
)
MODELS["wasserstein"] = (
    "set K = 1..6 param seen[K] = [1, 2, 2.5, 3, 4, 6]\nrandom a ~ wasserstein(seen, radius = 0.1)\n"
    + INEQUALITY.replace("2 * d * y", "y").replace("0.9", "0.6")
)
# A model for each registered method, and for each form behind it.
CASES = [
    *(("exact", name) for name in ("normal", "one variable", "finite", "joint")),
    ("auto", "normal"), ("convolution", "normal"), ("chebyshev", "gamma"), ("chebyshev", "joint"),
    *(("chernoff", name) for name in ("normal", "gamma", "finite", "one variable", "uniform")),
    ("hoeffding", "uniform"), ("bernstein", "uniform"), ("olson_swenseth", "gamma"),
    ("seppala", "normal"), ("hillier", "normal"),
    *((f"ray(order = {order})", "normal") for order in (1, 2, 3, "adaptive")),
    *((f"robust(shape = {shape})", "uniform") for shape in ("box", "ellipsoid", "polyhedral", "budget")),
    ("robust(shape = box_ellipsoid, size = 1.5)", "uniform"),
    ("scenario(samples = 3)", "normal"), ("saa(samples = 20, risk = 0.2)", "normal"),
    ("cvar(samples = 20)", "normal"), ("cvar", "finite"), ("cvar", "wasserstein"), ("exact", "wasserstein"),
    ("nominal", "gamma"),
]  # fmt: skip


@pytest.fixture(autouse=True)
def nothing_shortened(monkeypatch):
    for module in (algebra, programs):
        monkeypatch.setattr(module, "shortened", lambda parts, most=0: (parts, 0, ()))


def reformulations_of(model, method):
    problem = settings_from(method).problem_of(load_model(model, None))
    return [treatment.reformulation for treatment in treatments_for(problem)], problem.context


def step(model, method, title, constraint=None):
    [chance] = json.loads(ccdsl.explain(model, method, constraint=constraint).to_json())["chance"]
    return next(step["lines"] for step in chance["steps"] if title in step["title"])


def printed_violations(lines, names):
    """By how much each is violated."""
    violations = []
    for line in lines:
        if not line[0].isupper():
            left, relation, right = re.split(" (<=|>=|=) ", line.partition(" unless ")[0].replace("^", "**"))
            excess = eval(f"({left}) - ({right})", {"sqrt": np.sqrt, "exp": np.exp, **names})
            violations.append(abs(excess) if relation == "=" else excess if relation == "<=" else -excess)
    return violations


def program_violations(program, point):
    cones, exponential = program.cones, program.exponential_cones
    scale = exponential.scale(point)
    return [
        *program.inequalities(point),
        *np.abs(program.equalities(point)),
        *program.indicators.rows(point),
        *np.sqrt(np.bincount(cones.owner, cones.tails(point) ** 2)) - cones.heads(point),
        *scale * np.exp(exponential.exponent(point) / scale) - exponential.limit(point),
        *(evaluate(row.expression, point) for row in program.nonlinear),
    ]


def test_every_registered_method_has_a_case():
    assert {method.partition("(")[0] for method, _ in CASES} == set(METHODS)


@pytest.mark.parametrize(("method", "name"), CASES)
def test_the_printed_constraints_are_the_program(method, name):
    [reformulation], _ = reformulations_of(MODELS[name], method)
    whole = reformulation.derive(0)
    assert all(part and part.formula for part in [allocated.derive() for allocated in whole.allocation] or [whole])
    lines = step(MODELS[name], method, "With the data substituted")
    for point in np.random.default_rng(0).uniform(1, 2, (4, reformulation.program.width)):
        names = {"x": point[0], "y": point[1], "u": [None, *point[2:]]}
        wanted = sorted(program_violations(reformulation.program, point))
        assert wanted
        assert sorted(printed_violations(lines, names)) == pytest.approx(wanted, rel=1e-3, abs=2e-3)


INDEXED = """set I = 1..3 param level[I] = [0.8, 0.9, 0.99]
random a[i in I] ~ uniform(i, 3 * i) random d[i in I] ~ uniform(0, i) var x >= 0, <= 9 var y >= 0, <= 7
chance c[i in I]: P(a[i] * x + d[i] * y <= 20 * i) >= level[i]"""


@pytest.mark.parametrize("method", ["chebyshev", "hoeffding", "olson_swenseth", "robust", "nominal"])
def test_each_entry_of_an_indexed_constraint_has_its_own_numbers(method):
    [reformulation], _ = reformulations_of(INDEXED, method)
    point = np.array([1.3, 2.9])
    lines = [line for i in (1, 2, 3) for line in step(INDEXED, method, "With the data substituted", f"c[{i}]")]
    printed = printed_violations(lines, dict(zip("xy", point, strict=True)))
    assert printed == pytest.approx(program_violations(reformulation.program, point), rel=1e-3, abs=5e-3)


def test_a_convolved_quantile_is_the_true_one():
    model = "random a ~ uniform(0, 1) random d ~ uniform(0, 1) var x\nchance c: P(a + d <= x) >= 0.98"
    assert printed_violations(step(model, "convolution", "With the data substituted"), {"x": 0}) == pytest.approx(
        [1.8], abs=1e-3
    )


def test_the_limits_of_correlated_inequalities_are_in_standard_deviations():
    model = DISTRIBUTIONS["normal"] + "var x\nchance c: P(a <= x and a + 2 * d <= 3 * x) >= 0.9"
    limits = [line.partition(" : ")[0] for line in step(model, "exact", "The formula") if line.startswith("c_")]
    assert [eval(limit.partition("=")[2], {"x": 5}) for limit in limits] == pytest.approx([2, 8 / 2**0.5], rel=1e-4)


def test_the_smoothed_quantile_gives_the_aim_of_the_search():
    [treatment] = treatments_for(settings_from("saa").problem_of(load_model(MODELS["gamma"], None)))
    [aim] = (float(line.split()[2]) for line in step(MODELS["gamma"], "saa", "The formula") if line.startswith("r ="))
    assert aim == pytest.approx(treatment.quantiles.calibration.aim[0], rel=1e-4)


def test_a_new_check_shows_without_being_listed(monkeypatch):
    def require_luck(inequalities: AffineInequalities):
        inequalities.require(
            np.ones(len(inequalities.row), bool), "{} is unlucky", claim="all are lucky", luck=inequalities.support[1]
        )

    monkeypatch.setattr(AffineInequalities, "require_independence", require_luck)
    checked = step(MODELS["uniform"], "hoeffding", "checked")
    assert "all are lucky: `a` luck 5; `d` luck 2" in checked
    assert not any("independent" in line for line in checked)


def test_solving_derives_nothing(monkeypatch):
    from ccdsl.reformulations.derivation import Derivation

    monkeypatch.setattr(Derivation, "__init__", lambda *_, **__: pytest.fail("a derivation was made"))
    for method, name in CASES:
        [reformulation], context = reformulations_of(MODELS[name], method)
        assert reformulation.program.width >= 2
        assert context.ledger is None
