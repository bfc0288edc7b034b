"""Statistics in the reports of solve, check, verify and sweep, and in result files."""

import json
from dataclasses import replace

import pytest
from rich.console import Console

import ccdsl
from ccdsl.cli import main
from ccdsl.output.report.digest import verdict_of
from ccdsl.output.report.result import result_report
from ccdsl.output.report.result_tables import result_csv
from ccdsl.output.report.study_csv import study_records
from ccdsl.output.report.summary import summary_report
from ccdsl.output.report.sweep import sweep_report
from tests.output import statistic_models as models
from tests.output.report import samples

WIDE = Console(width=200, color_system=None)
SHORTAGE = ccdsl.Statistic(
    "fill", (), 3.98765432, (3.96123, 4.01412), "Monte Carlo, 99 samples", "undecided", "more would decide"
)
FUNDS = """param target = 1
param weight = 0.5
random gain[k in 1..2] ~ normal(mean = k, sd = k)
var share >= 0, <= 1
let earned = (1 - share) * gain[1] + share * gain[2]
"""


def words(text):
    return " ".join(text.split())


def test_the_table_has_the_statistics_but_not_the_plain_means():
    result = ccdsl.solve(models.INSURANCE)
    report = words(result_report(result, WIDE))
    assert "total = 16 (lower" in report and "estimate" not in report
    assert "spread[1] 32.01562" in report  # five times the root of 41
    assert "plain" not in report and [one.name for one in result.statistics] == ["spread", "spread", "plain"]
    assert "spread[1]" in result._repr_html_()
    assert list(result.to_pandas("statistics")["verdict"]) == ["met"] * 3


def test_an_estimate_has_limits_that_are_rounded_outwards():
    estimated = {"objective": 0.99999995, "objective_interval": (0.98761, 1.01234), "_is_estimate": True}
    estimated["_objective_checked_by"] = "limits by the central limit theorem"
    result = samples.result(status="unverified", statistics=(SHORTAGE,), bound=None, **estimated)
    report = words(result_report(result, WIDE))
    assert "profit = 1 (higher" in report  # and not `1 - 5e-08`, as for a probability
    assert "between 0.9876 and 1.013. Check: limits by the central limit theorem" in report
    assert "fill 3.988 3.961 and 4.015 Monte Carlo undecided Check: Monte Carlo, 99 samples." in report
    assert "fill is undecided: more would decide." in report


def test_a_statistic_can_decide_the_verdict():
    result = samples.result(status="unverified", chance=(samples.chance(),))
    assert verdict_of(replace(result, statistics=(replace(SHORTAGE, verdict="violated"),))) == "violated"
    assert verdict_of(result) == "undecided"


@pytest.mark.slow
def test_a_sampled_objective_says_what_its_limits_rest_on():
    result = ccdsl.solve(models.PEAK)
    assert "central limit theorem" in words(result_report(result, WIDE)).partition("This is an estimate")[2][:200]
    assert result_csv(result).decode().count("objective_lower_limit") == 1


def test_check_says_how_each_statistic_is_treated():
    assert "stdev(damage * cover / k) (2 entries): method covariance, guarantee exact" in summary_report(
        ccdsl.check(models.INSURANCE)
    )
    (plan,) = json.loads(ccdsl.check(models.PEAK).to_json())["statistics"]
    assert (plan["method"], plan["guarantee"]) == ("sample average", "none") and plan["samples"] > 1000


@pytest.mark.parametrize("suffix", ["json", "csv", "xlsx"])
def test_verify_reads_a_result_file_and_heeds_its_statistics(suffix, tmp_path, capsys):
    model, plan = str(tmp_path / "cover.ccm"), str(tmp_path / f"plan.{suffix}")
    (tmp_path / "cover.ccm").write_text(models.INSURANCE)
    assert main(["solve", model, "-o", plan]) == main(["verify", model, plan]) == 0
    capsys.readouterr()
    assert main(["verify", model, plan, "--set", "limit=30"]) == 1
    assert "violated" in next(line for line in capsys.readouterr().out.splitlines() if "spread[1]" in line)


def test_a_frontier_has_the_statistic_whose_weight_is_zero():
    sweep = ccdsl.sweep(models.INSURANCE, "weight", [0, 1, 9], jobs=1)
    assert sweep.frontier[:2] == ("E(cost)", "CVaR(cost, 0.8)")
    assert (*sweep.frontier.means, *sweep.frontier.risks) == pytest.approx((3, 6, 6, 15, 10, 10))
    assert json.loads(sweep.to_json())["frontier"]["risks"] == list(sweep.frontier.risks)
    assert study_records(sweep)[0]["risk"] == pytest.approx(15)
    assert "weight total mean risk change status 0 3 3 15" in words(sweep_report(sweep, WIDE))
    assert ccdsl.plot(sweep).axes[1].get_xlabel() == "CVaR(cost, 0.8)"


@pytest.mark.parametrize(
    ("statements", "name", "values", "shares"),
    [
        ("minimize variance(earned)\nconstraint c: E(earned) >= target", "target", [1.5, 1.8], [0.5, 0.8]),
        ("maximize E(earned)\nconstraint c: variance(earned) <= target", "target", [1.25, 2.6], [0.5, 0.8]),
        ("maximize (1 - weight) * E(earned) - weight * variance(earned)", "weight", [0.25, 1], [0.5, 0.2]),
    ],
)
def test_a_target_a_limit_and_a_weight_trace_one_frontier(statements, name, values, shares):
    frontier = ccdsl.sweep(FUNDS + statements, name, values, jobs=1).frontier
    assert frontier.means == pytest.approx([1 + share for share in shares], abs=1e-3)
    assert frontier.risks == pytest.approx([(1 - share) ** 2 + 4 * share**2 for share in shares], abs=1e-3)
