"""The gallery's corrections to the papers, where no test of a method holds them already."""

import re

import numpy as np
import pytest
from scipy import stats

import ccdsl
from tests.docs.pages import ROOT

MODELS = ROOT / "models"


@pytest.fixture
def source(monkeypatch):
    """The text of a bundled model, whose tables are then found from the current folder."""
    monkeypatch.chdir(MODELS)
    return lambda name: (MODELS / f"{name}.ccm").read_text(encoding="utf-8")


def test_pengs_individual_constraints_relax_the_joint_one():
    plan = ccdsl.solve(MODELS / "refinery_individual.ccm")
    judged = ccdsl.verify_plan(MODELS / "refinery.ccm", plan)
    assert judged.verdict == "violated"
    assert min(chance.probability for chance in judged.chance) < 0.91


@pytest.mark.parametrize("method", ["hoeffding", "bernstein"])
def test_a_normal_distribution_gets_no_range_from_its_samples(method):
    with pytest.raises(ccdsl.InputError, match="truncated"):
        ccdsl.solve(MODELS / "refinery_individual.ccm", method)


def test_the_extremes_of_3000_samples_are_not_a_safe_range():
    samples = np.random.default_rng(0).standard_normal(3000)
    model = "random w ~ {}  var x  minimize x  chance c: P(w <= x) >= 0.99999"
    plan = ccdsl.solve(model.format(f"bounded(mean = 0, low = {samples.min()}, high = {samples.max()})"), "bernstein")
    assert plan.chance[0].verdict == "met"
    assert ccdsl.verify_plan(model.format("normal(mean = 0, sd = 1)"), plan).verdict == "violated"


def test_yangs_violation_rate_reproduces_only_with_variances(source):
    recipe = {"use": [586.601, 10, 0, 10.601, 6.234, 0, 0, 20, 175.181, 0, 191.377]}  # his table 5
    corrected = source("steel")
    as_deviations = corrected.replace("variance = 0.", "sd = 0.").replace("sd = 0.01 *", "variance = 0.01 *")
    as_squares = corrected
    for element in ("c", "mn", "si"):
        as_squares = as_squares.replace(f"0.01 * {element}[m]", f"0.01 * {element}[m]^2")
    right, *printed = (
        ccdsl.verify_plan(text, recipe).chance[0].risk for text in (corrected, as_deviations, as_squares)
    )
    assert right == pytest.approx(0.0473, abs=2e-3)  # his table 4, which is an estimate from samples
    assert all(abs(risk - 0.0473) > 0.01 for risk in printed)


def test_the_tenth_blendstock_keeps_the_vapour_pressure_of_yangs_table_7(source):
    distributions = source("gasoline").partition("var blend")[0]
    top = ccdsl.solve(distributions + "var top  minimize top  chance c: P(vapour[s10] <= top) >= 0.9")
    assert top.objective == pytest.approx(stats.norm(2.1, np.sqrt(0.021)).ppf(0.9))


@pytest.mark.parametrize("risk", [0.05, 0.6])
def test_both_branches_of_lis_closed_form_hold_with_alpha_as_the_risk(risk):
    level = 1 - risk
    optimum = 2 * (25 - 18 * level) / (11 - 9 * level) if risk < 0.5 else 4 * (9 + 14 * level) / (9 + 8 * level)
    result = ccdsl.solve(MODELS / "fertilizer.ccm", params={"level": level})
    assert result.objective == pytest.approx(optimum, rel=1e-3)


def test_lis_printed_holding_cost_would_pay_for_making_nothing(source):
    idle = {"run": np.zeros((5, 10)), "ceiling": -490}
    corrected = re.sub(r"random (rate\[.*?\]) ~ .*", r"param \1 = nominal[j, k]", source("machines"))  # fewer samples
    printed = corrected.replace("max(made[k] - 380 * share[k], 0)", "(made[k] - 380 * share[k])")
    assert ccdsl.verify_plan(printed, idle).verdict == "met"
    assert ccdsl.verify_plan(corrected, idle).verdict == "violated"


def test_the_reactor_obeys_its_mass_balances():
    volumes, count = [3.3, 3.3], 50_000
    deviations = np.array([200, 240, 0.0215, 0.0055])
    correlation = np.array([[1, 0.5, 0.3, 0.2], [0.5, 1, 0.5, 0.1], [0.3, 0.5, 1, 0.3], [0.2, 0.1, 0.3, 1]])
    distribution = stats.Covariance.from_cholesky(deviations[:, None] * np.linalg.cholesky(correlation))
    e1, e2, k10, k20 = stats.multivariate_normal([6665.948, 7965.248, 0.715, 0.182], distribution).rvs(count, 0).T
    flows = np.tile([[1.0], [0.0]], (count, 1, 1))
    for volume, rt in zip(volumes, [5180.869, 4765.169], strict=True):
        form, decay = k10 * np.exp(-e1 / rt) * volume, k20 * np.exp(-e2 / rt) * volume
        balance = np.array([[1 + form, 0 * form], [-form, 1 + decay]])  # what leaves or reacts is what came in
        flows = np.linalg.solve(balance.transpose(2, 0, 1), flows)
    expected = np.mean(flows[:, 1] >= 0.5)
    assert 0.5 < expected < 0.95
    judged = ccdsl.verify_plan(MODELS / "reactor.ccm", {"volume": volumes})
    assert judged.chance[0].probability == pytest.approx(expected, abs=0.006)


def test_lis_printed_correlations_are_refused(source):
    with pytest.raises(ccdsl.InputError, match="symmetric"):
        ccdsl.solve(source("reactor").replace("[0.5, 1, 0.5, 0.1]", "[0.5, 1, 0.5, 1]"))
