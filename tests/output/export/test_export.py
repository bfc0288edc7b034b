"""Every file is read back by HiGHS or SCIP, and must reach an optimum that is known without the exporter."""

import re
from pathlib import Path
from statistics import NormalDist

import highspy
import pyscipopt
import pytest

import ccdsl
from ccdsl.cli import main

FEED = Path(__file__).parents[3] / "models" / "cattle_feed.ccm"
Z = NormalDist().inv_cdf(0.95)
FORMATS = ("lp", "mps", "cip")

MIXED = """
set Shop = {north, "south east"}
param average[Shop] = [100, 50]
random demand[s in Shop] ~ normal(mean = average[s], sd = 10)
var stock[Shop] >= 0, integer
var debt >= -7.5, <= -2
var below <= 3, integer
var fixed >= 4, <= 4
var open binary
var idle
maximize gain: 1000 - sum(stock[s] for s in Shop) - debt - below + fixed + 2 * open
constraint band: -4.5 <= below <= 9
constraint plain: 0 * idle <= 1
chance served[s in Shop]: P(demand[s] <= stock[s]) >= 95%
"""
MIXED_BEST = 1000 - 117 - 67 + 7.5 + 4 + 4 + 2
CONE = """
random a[1..2] ~ normal(mean = 1, sd = {sd})
var x[1..2] >= 0
maximize 5 + (x[1] + x[2]) / {unit}
chance fits: P(a[1] * x[1] + a[2] * x[2] <= {unit}) >= 95%
"""
JOINT = """
random a ~ normal(mean = 10, sd = 1)
random b ~ normal(mean = 10, sd = 5)
var x
var y
minimize x + y
chance both: P(a <= x and b <= y) >= 90%
"""
CURVED = "var x >= 0, <= 5\nmaximize 3 + 2 * x - exp(x)"


def by_scip(model):
    model.hideOutput()
    model.setParams({"numerics/feastol": 1e-8, "limits/gap": 1e-7})
    model.optimize()
    assert model.getStatus() in ("optimal", "gaplimit")
    return model.getObjVal(), {variable.name: model.getVal(variable) for variable in model.getVars()}


@pytest.fixture
def optimum(tmp_path):
    def solved(formulation, suffix, solver="scip"):
        path = tmp_path / f"problem.{suffix}"
        path.write_text(formulation.to_text(suffix), encoding="ascii")
        if solver == "scip":
            model = pyscipopt.Model()
            model.hideOutput()
            model.readProblem(str(path))
            return by_scip(model)
        highs = highspy.Highs()
        highs.setOptionValue("output_flag", False)
        assert highs.readModel(str(path)) == highspy.HighsStatus.kOk
        highs.run()
        assert highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
        values = dict(zip(highs.getLp().col_names_, highs.getSolution().col_value, strict=True))
        return highs.getObjectiveValue(), values

    return solved


READERS = [("lp", "highs"), ("mps", "highs"), ("lp", "scip"), ("mps", "scip"), ("cip", "scip")]


@pytest.mark.parametrize("reader", READERS)
def test_sense_constant_bounds_and_integers_come_back(optimum, reader):
    value, point = optimum(ccdsl.formulate(MIXED), *reader)
    assert value == pytest.approx(MIXED_BEST)
    assert (point["stock(north)"], point["stock(south_east)"], point["below"]) == pytest.approx((117, 67, -4))
    assert "idle" in point


def test_constraints_are_named_after_their_statements_and_labels():
    text = ccdsl.formulate(MIXED).to_text("lp")
    assert " band.lower: below >= -4.5\n band.upper: below <= 9\n" in text
    assert re.search(r"served\(south_east\)\S*: - stock\(south_east\) <= -66\.44", text)
    assert "\\ Chance constraint served: method exact, guarantee exact" in text


@pytest.mark.parametrize("reader", READERS)
def test_any_name_and_label_gives_a_legal_and_distinct_name(optimum, reader):
    labels = [
        "a b",
        "a_b",
        "a-b",
        "007",
        7,
        -7,
        "1e5",
        "=1+1",
        "<x>",
        "a\nEnd",
        "Жук",
        "Жар",
        "é",
        "e",
        "x" * 300,
        "x" * 301,
    ]
    names = ["inflow", "nanny", "e1", "end", "free", "st", "bounds", "RHS", "NAME", "MARKER", "bin", "maximum", "BND"]
    written = ", ".join(f'"{label}"'.replace("\n", "\\") for label in labels)
    model = f"set T = {{{written}}}\nvar x[T]\n" + "".join(f"var {name} >= 1\n" for name in names)
    model += f"param least[T] = {list(range(len(labels)))}\nconstraint info[t in T]: x[t] >= least[t]\n"
    model += f"minimize rows: sum(x[t] for t in T) + {' + '.join(names)}\n"
    value, point = optimum(ccdsl.formulate(model), *reader)
    assert value == pytest.approx(sum(range(len(labels))) + len(names))
    assert len(point) == len(labels) + len(names)
    assert (point["x(a_b)"], point["x(a_b)#2"], point["x(007)"], point["x(7)"]) == (0, 1, 3, 4)


@pytest.mark.parametrize("suffix", FORMATS)
@pytest.mark.parametrize(("sd", "unit"), [(0.2, 1), (1e-4, 1), (0.2, 1e4)])
def test_cones_keep_their_optimum_at_any_scale(optimum, suffix, sd, unit):
    value, _ = optimum(ccdsl.formulate(CONE.format(sd=sd, unit=unit)), suffix)
    assert 6 - value == pytest.approx(1 - 1 / (1 + Z * sd / 2**0.5), rel=2e-3)


@pytest.mark.parametrize("suffix", FORMATS)
@pytest.mark.parametrize(
    ("model", "best"),
    [
        ("var x >= 0, <= 4\nvar y >= 0, <= 4\nmaximize x + y\nconstraint c: (x + 1) * y <= 2", 4.4),
        ("var x >= 0, <= 9\nvar y >= 0, <= 9\nmaximize x * y - x^2 + 1\nconstraint c: x + y == 4", 3),
        ("var x\nvar y\nminimize abs(x - 2) + max(y, 1) + 1\nconstraint c: x + y >= 5", 4),
        ("var x >= 0\nmaximize 4 * sqrt(x) - x", 4),
    ],
)
def test_nonlinear_models_that_have_a_quadratic_form(optimum, suffix, model, best):
    assert optimum(ccdsl.formulate(model), suffix)[0] == pytest.approx(best, abs=1e-3)


@pytest.mark.parametrize("suffix", ["lp", "mps"])
def test_highs_reads_a_quadratic_objective(optimum, suffix):
    model = "var x\nvar y\nminimize (x - 1)^2 + (x - y)^2 + 3\nconstraint c: y >= 3"
    assert optimum(ccdsl.formulate(model), suffix, "highs")[0] == pytest.approx(5, abs=1e-5)


@pytest.mark.parametrize("suffix", FORMATS)
def test_constraints_without_a_big_m_are_indicators(optimum, suffix):
    model = """
    random a ~ discrete(values = [1, 2, -3, 4], probs = [0.4, 0.3, 0.1, 0.2])
    random b ~ discrete(values = [1, -2], probs = [0.9, 0.1])
    var x
    var y
    maximize x + y
    chance c: P(a * x + b * y <= 8 and b * x - y <= 5 and a * y - x <= 6) >= 60% using exact
    """
    formulation = ccdsl.formulate(model)
    assert "= 0 ->" in formulation.to_text("lp")
    assert optimum(formulation, suffix)[0] == pytest.approx(ccdsl.solve(model).objective)


@pytest.mark.parametrize("method", [None, "exact(split = equal, combine = union, tune = true)"])
def test_a_search_gives_the_problem_of_its_answer_and_claims_no_more(optimum, method):
    formulation = ccdsl.formulate(JOINT, method)
    value, point = optimum(formulation, "lp")
    assert value == pytest.approx(ccdsl.solve(JOINT, method).objective, rel=1e-5)
    assert NormalDist(10, 1).cdf(point["x"]) * NormalDist(10, 5).cdf(point["y"]) == pytest.approx(0.9, abs=1e-3)
    assert formulation.chance[0].guarantee == ("none" if method else "safe")
    assert "A search chose" in formulation.to_text("mps")


def test_lazy_constraints_are_written_as_far_as_they_matter(optimum):
    method = "scenario(samples = 20000)"
    formulation = ccdsl.formulate(FEED, method)
    assert optimum(formulation, "mps", "highs")[0] == pytest.approx(ccdsl.solve(FEED, method).objective, rel=1e-6)
    assert formulation.chance[0].guarantee == "none"
    assert "too many to write" in formulation.notes[1]


def test_what_a_format_cannot_express_is_refused_with_one_that_can(optimum):
    formulation = ccdsl.formulate(CURVED)
    for suffix in ("lp", "mps"):
        with pytest.raises(ccdsl.InputError, match=r"(?s)unsuitable-format.*exponential cones.*a CIP file"):
            formulation.to_text(suffix)
    assert optimum(formulation, "cip")[0] == pytest.approx(1 + 2 * 0.6931472, abs=1e-5)
    with pytest.raises(ccdsl.InputError, match="nonconvex"):
        ccdsl.formulate("var x >= 0, <= 1\nmaximize x^2").to_cvxpy()
    with pytest.raises(ccdsl.InputError, match="unknown-format"):
        formulation.to_text("nl")


@pytest.mark.parametrize("method", ["bernstein", "saa"])
def test_the_methods_that_a_refusal_names_can_be_exported(optimum, method):
    model = CONE.format(sd=1, unit=1).replace("normal(mean = 1, sd = 1)", "uniform(low = 0, high = 2)")
    with pytest.raises(ccdsl.InputError) as refusal:
        ccdsl.formulate(model, method).to_text("cip")
    named = re.findall("`(.*?)`", refusal.value.diagnostics[0].hint)
    assert named
    for other in named:
        assert 5.5 <= optimum(ccdsl.formulate(model, other), "cip")[0] <= 5.7


def test_a_probability_as_objective_is_refused():
    with pytest.raises(ccdsl.InputError, match="no single problem"):
        ccdsl.formulate("random d ~ normal(mean = 0, sd = 1)\nvar x <= 1\nmaximize P(d <= x)")


def test_cvxpy_and_scip_objects_can_be_extended_by_name():
    import cvxpy as cp

    formulation = ccdsl.formulate(MIXED)
    problem, variables = formulation.to_cvxpy()
    more = cp.Problem(problem.objective, [*problem.constraints, variables["stock"]["south east"] >= 70])
    assert more.solve(cp.HIGHS) == pytest.approx(MIXED_BEST - 3)
    assert variables["stock"]["north"].value == pytest.approx(117)
    model, variables = formulation.to_scip()
    model.addCons(variables["open"] == 0)
    assert by_scip(model)[0] == pytest.approx(MIXED_BEST - 2)
    assert ccdsl.formulate(FEED).to_cvxpy()[0].solve() == pytest.approx(29.8943, abs=1e-4)


def test_the_command_writes_a_file_or_leaves_the_old_one(tmp_path, capsys):
    target, curved = tmp_path / "feed.LP", tmp_path / "curved.ccm"
    assert main(["export", str(FEED), "-o", str(target), "--method", "nominal"]) == 0
    assert "method nominal, guarantee none" in capsys.readouterr().out
    earlier = target.read_text()
    assert " enough_protein: " in earlier
    curved.write_text(CURVED)
    assert main(["export", str(curved), "-o", str(target)]) == 2
    assert target.read_text() == earlier
    assert main(["export", str(FEED), "-o", str(tmp_path / "feed.nl")]) == 2
    assert ".lp, .mps or .cip" in capsys.readouterr().err


@pytest.mark.parametrize("reader", READERS)
def test_a_recourse_variable_has_a_copy_for_each_outcome(optimum, reader):
    model = """
    random d ~ discrete(values = [3, 5, 9])
    var x >= 0, <= 20
    var y >= 0, <= 1, recourse
    minimize x
    chance c: P(x + y >= d) >= 60% using exact
    """
    assert optimum(ccdsl.formulate(model), *reader)[0] == pytest.approx(4)


def test_exponential_cones_that_fit_no_file_reach_scip_and_cvxpy():
    model = CONE.format(sd=1, unit=1).replace("normal(mean = 1, sd = 1)", "uniform(low = 0, high = 2)")
    model = model.replace("95%", "60%")
    formulation, best = ccdsl.formulate(model, "bernstein"), ccdsl.solve(model, "bernstein").objective
    assert best > 5.5 + 1e-3  # better than the worst case
    assert by_scip(formulation.to_scip()[0])[0] == pytest.approx(best, abs=1e-5)
    assert formulation.to_cvxpy()[0].solve() == pytest.approx(best, abs=1e-5)
