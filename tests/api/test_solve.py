import dataclasses
import json
import math
import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import ccdsl

STOCK = """
set Shop = {north, "south side"}
param level = 0.95
param average[Shop] = [100, 50]
random demand[s in Shop] ~ normal(mean = average[s], sd = 10)
var stock[Shop] >= 0
minimize total: sum(stock[s] for s in Shop)
chance served[s in Shop]: P(demand[s] <= stock[s]) >= level
"""
MARGIN = 10 * stats.norm.ppf(0.95)


@pytest.fixture(scope="module")
def result():
    return ccdsl.solve(STOCK)


def test_values_are_labelled(result):
    assert result.status == "optimal"
    assert result["stock"] == pytest.approx({"north": 100 + MARGIN, "south side": 50 + MARGIN})
    assert result.objective == pytest.approx(150 + 2 * MARGIN)
    assert (result.sense, result.objective_name) == ("minimize", "total")
    assert result.axes["stock"][0].labels == ("north", "south side")


def test_each_chance_constraint_is_reported(result):
    assert [(chance.name, chance.index) for chance in result.chance] == [
        ("served", ("north",)),
        ("served", ("south side",)),
    ]
    first = result.chance[0]
    assert (first.required, first.allowed_risk, first.guarantee, first.verdict) == (0.95, 0.05, "exact", "met")
    assert (first.probability, first.risk, *first.interval) == pytest.approx((0.95, 0.05, 0.95, 0.95), abs=1e-6)


def test_a_result_cannot_be_changed_but_can_be_pickled_and_given_to_pandas(result):
    with pytest.raises(dataclasses.FrozenInstanceError):
        result.status = "feasible"
    with pytest.raises(TypeError):
        result["stock"]["north"] = 0
    with pytest.raises(TypeError):
        result.variables.clear()
    assert pickle.loads(pickle.dumps(result)) == result
    assert pd.Series(result["stock"])["north"] == result["stock"]["north"]


def test_a_misspelt_variable_gets_a_hint(result):
    with pytest.raises(KeyError, match="did you mean `stock`"):
        result["stok"]


def test_the_json_has_the_documented_keys(result):
    content = json.loads(result.to_json())
    assert " ".join(content) == (
        "format status message objective bound bound_confidence gap variables chance duals notes warnings "
        "solver seed seconds stopped objective_interval statistics scenarios"
    )
    assert " ".join(content["chance"][0]) == (
        "name index required method guarantee probability interval checked_by verdict "
        "allowed_risk risk note summary price shares"
    )
    assert content["variables"] == result.variables


def test_without_a_point_everything_unknown_is_null():
    result = ccdsl.solve(STOCK + "constraint shelf: stock[north] <= 10")
    content = json.loads(result.to_json(), parse_constant=pytest.fail)
    assert (content["status"], content["objective"], content["variables"]) == ("infeasible", None, {})
    assert {content["chance"][0][key] for key in ("probability", "interval", "checked_by", "verdict")} == {None}
    with pytest.raises(KeyError, match="status is infeasible"):
        result["stock"]


def test_sparse_indexes_nest_and_integers_are_ints():
    result = ccdsl.solve("set S = 1..3 var x[i in S, j in S if i < j] >= i + j - 0.5, <= i + j + 0.5, integer")
    assert result["x"] == {1: {2: 3, 3: 4}, 2: {3: 5}}
    assert type(result["x"][1][2]) is int
    assert (result.status, result.objective) == ("feasible", None)


@pytest.mark.parametrize(
    "average",
    [[7, 3], np.array([7, 3]), {"south side": 3, "north": 7}, pd.Series({"south side": 3, "north": 7}), "[7, 3]"],
    ids=["list", "array", "dict", "series", "text"],
)
def test_params_replace_data(average):
    result = ccdsl.solve(STOCK, params={"average": average, "level": 0.5})
    assert result["stock"] == pytest.approx({"north": 7, "south side": 3}, abs=1e-5)


def test_progress_ends_at_the_answer():
    seen = []
    result = ccdsl.solve(STOCK, on_progress=seen.append)
    assert isinstance(seen[-1], ccdsl.Progress)
    assert seen[-1].incumbent == pytest.approx(result.objective)


def test_data_is_found_beside_the_model_whatever_its_name(tmp_path, monkeypatch):
    (tmp_path / "low.csv").write_text("item,low\na,4\n")
    text = 'set S = {a} param low[S] = read("low.csv", column = "low") var x >= low[a] minimize x'
    (tmp_path / "set cover").write_text(text)
    assert ccdsl.solve(tmp_path / "set cover")["x"] == pytest.approx(4)
    monkeypatch.chdir(tmp_path)
    assert ccdsl.check("set cover").files == ("set cover", "low.csv")
    assert ccdsl.check(text).files == ("low.csv",)


@pytest.mark.parametrize("path", ["nowhere.ccm", "set cover.ccm", "variables"])
def test_a_missing_file_is_not_read_as_a_model(path):
    with pytest.raises(ccdsl.InputError, match="cannot find"):
        ccdsl.solve(path)


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("time_limit", [-1, 0, math.nan, math.inf, "5", True]),
        ("gap", [-0.1, math.inf, math.nan, "1%"]),
        ("seed", [-1, 1.5, 2**53, True]),
        ("solver", [3, ""]),
        ("method", [3]),
        ("params", [[1], {1: 2}]),
        ("on_progress", [True]),
        ("path_or_text", [None, b"var x"]),
    ],
)
def test_bad_arguments_are_input_errors(name, values):
    for value in values:
        with pytest.raises(ccdsl.InputError) as caught:
            ccdsl.solve(**{"path_or_text": STOCK, name: value})
        assert caught.value.diagnostics[0].code == "bad-argument"


def test_check_counts_the_model_and_names_its_methods():
    summary = ccdsl.check(STOCK + "var trucks integer constraint enough: 1 <= trucks <= 3", method="nominal")
    assert (summary.variables, summary.integer_variables, summary.random_numbers, summary.constraints) == (3, 1, 2, 1)
    assert [(plan.method, plan.guarantee) for plan in summary.chance] == [("nominal", "none")] * 2


def test_importing_and_asking_for_help_load_nothing_heavy():
    script = "import sys, ccdsl.cli; ccdsl.cli.main(['--help']); print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout.split()
    assert "ccdsl.api.solving" in loaded
    assert not {"numpy", "scipy", "lark", "rich"} & set(loaded)


def test_checking_a_normal_model_loads_no_solver_and_no_search():
    model = "random d[1..2] ~ normal(mean = 5, sd = 1) var x chance enough: P(d[1] * x >= d[2]) >= 0.9"
    script = f"import sys, ccdsl; ccdsl.check({model!r}); print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout.split()
    assert "ccdsl.solving.auto" in loaded
    heavy = {"scipy.special", "scipy.linalg", "scipy.fft", "scipy.stats", "cvxpy", "clarabel", "ccdsl.solving.solve"}
    assert not heavy & set(loaded)


def test_the_hint_for_a_large_statement_speaks_of_the_offending_entry():
    model = """
        set K = 1..40
        random d[k in K] ~ if k == 7 then exponential(mean = 1) else uniform(0, 1)
        var x[K] >= 0
        chance fits[k in K]: P(d[k] * x[k] <= 1) >= 0.9
    """
    with pytest.raises(ccdsl.InputError, match=r"methods that apply to `fits\[7\]`: exact, "):
        ccdsl.check(model, method="hoeffding")


def test_the_example_in_the_manual_runs():
    page = (Path(__file__).resolve().parents[2] / "docs" / "python.md").read_text(encoding="utf-8")
    names = {}
    exec(page.partition("```python\n")[2].partition("```")[0], names)
    assert names["result"]["stock"]["south"] == pytest.approx(40 + MARGIN)
