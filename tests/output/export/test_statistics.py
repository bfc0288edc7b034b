"""Exported statistics are solved by HiGHS, SCIP and cvxpy, and must reach an optimum that is known by hand."""

import pyscipopt
import pytest

import ccdsl
from tests.output import statistic_models as models
from tests.output.export.test_export import by_scip, optimum  # noqa: F401


@pytest.mark.parametrize(
    ("text", "best", "said"),
    [
        (models.NEWSVENDOR, models.NEWSVENDOR_BEST, "only the tangents that a solve needed"),
        (models.INSURANCE, 16, "cvar_1 is CVaR(cost, 0.8): method enumeration, guarantee exact"),
        (models.SHOPS, models.SHOPS_BEST, "method extensive form, guarantee exact"),
        (models.MISMATCH, 1, "quantile_1 is VaR(abs(need - size), 0.85): method chance constraint"),
    ],
    ids=["tangents", "enumeration", "extensive form", "quantile"],
)
def test_an_exact_form_has_the_models_optimum_in_every_target(text, best, said, optimum):  # noqa: F811
    formulation = ccdsl.formulate(text)
    values = [optimum(formulation, suffix)[0] for suffix in ("lp", "mps", "cip")]
    values += [by_scip(formulation.to_scip()[0])[0], formulation.to_cvxpy()[0].solve()]
    assert values == pytest.approx([best] * 5, rel=1e-5)
    assert said in " ".join(formulation.notes)


def test_a_sample_is_written_out_and_the_header_says_so(optimum):  # noqa: F811
    formulation = ccdsl.formulate(models.PEAK)
    assert optimum(formulation, "mps", "highs")[0] == pytest.approx(models.PEAK_BEST, rel=2e-3)
    assert "on 2,048 samples, guarantee none" in formulation.notes[1]
    assert not any("tangents" in note for note in formulation.notes)


def test_variables_are_named_after_their_statistic_or_their_scenario(optimum):  # noqa: F811
    values = optimum(ccdsl.formulate(models.INSURANCE), "lp")[1]
    assert (values["cover"], values["cvar_1"]) == pytest.approx((5, 10))
    assert {"stdev_1(1)", "stdev_1(2)", "cvar_1.u1"} <= set(values)
    values = optimum(ccdsl.formulate(models.SHOPS), "lp")[1]
    rushed = [values[f"rushed(east).s{k}"] + values[f"rushed(west).s{k}"] for k in (1, 2, 3, 4)]
    assert sorted(rushed) == pytest.approx([0, 0, 0, 10])


def test_a_statistic_with_no_formula_is_refused():
    text = "random d ~ normal(mean = 0, sd = 1)\nvar x >= 0, <= 3\nminimize (P(d <= x) - 0.7)^2\n"
    with pytest.raises(ccdsl.InputError, match=r"`P\(d <= x\)` is treated as a smooth function"):
        ccdsl.formulate(text)


def test_scip_reads_a_nonlinear_constraint_that_ends_in_a_constant(tmp_path):
    terms = "sum((k * sum(x) + x[k] - d)^2 for k in 1..25)"
    text = f"random d ~ normal(mean = 0, sd = 2)\nvar x[1..25] >= -1, <= 1\nminimize E({terms})\n"
    (tmp_path / "squares.cip").write_text(ccdsl.formulate(text).to_text("cip"))
    model = pyscipopt.Model()
    model.hideOutput()
    model.readProblem(str(tmp_path / "squares.cip"))
    model.setParam("limits/gap", 1e-4)
    model.optimize()
    assert model.getObjVal() == pytest.approx(25 * 4, rel=1e-3)
