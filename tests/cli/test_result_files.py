import csv
import json
from pathlib import Path

import openpyxl
import pytest

import ccdsl
from ccdsl.cli import main

LABELS = [
    "007", "7", "-3", "1e5", "100000", "1,5", "1.0", "=1+1", "'=1+1", "'plain", "+x", "-x", "@x", "#N/A", "NA", "TRUE",
    "[bold]", "[/]", 'say "hi", ok', "a;b", "two\nlines", "bell\x07", "_x0007_", "東京", "Жук", "2024-01-02", "total",
    "123456789012345678", "value", "Value",
]  # fmt: skip
MODEL = """
set S = read("sites.csv", column = "site")
param need[S] = read("sites.csv", column = "need")
param level = 90%
random noise ~ normal(mean = 0, sd = 1)
var x[S]
var grid[1..2, {a, b}] >= 0.125
var spare
minimize cost: sum(x[s] for s in S) + spare + sum(grid[i, j] for i in 1..2, j in {a, b})
constraint enough[s in S]: x[s] >= need[s]
chance safe: P(noise <= spare) >= level
"""


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("COLUMNS", "100")
    Path("m.ccm").write_text(MODEL)
    with open("sites.csv", "w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows([("site", "need"), *((label, at + 1) for at, label in enumerate(LABELS))])
    return lambda *arguments: (main(arguments), *capsys.readouterr())


@pytest.mark.parametrize("name", ["plan.json", "plan.csv", "plan.xlsx"])
def test_labels_come_back_from_every_kind_of_file(run, name):
    code, out, _ = run("solve", "m.ccm", "-o", name, "--json")
    solved = json.loads(out)
    assert (code, list(solved["variables"]["x"])) == (0, LABELS)
    # Each entry sits on a floor of its own, so any two labels that were confused would break one.
    code, out, _ = run("verify", "m.ccm", name, "--json")
    assert (code, json.loads(out)["objective"]) == (0, pytest.approx(solved["objective"], rel=1e-14))
    code, out, _ = run("verify", "m.ccm", name, "--set", "level=95%")
    assert code == 1
    assert "misses by 5 percentage points" in out


def test_no_cell_is_a_formula(run):
    assert "[bold]" in run("solve", "m.ccm", "-o", "plan.csv")[1]
    with open("plan.csv", newline="", encoding="utf-8-sig") as file:
        rows = list(csv.DictReader(file))
    assert (rows[0]["kind"], rows[0]["status"]) == ("objective", "optimal")
    written = [row["index_1"] for row in rows if row["name"] == "x"]
    assert [text for text in written if text not in LABELS] == ["''=1+1", "'+x", "'-x", "'@x"]
    assert [text for text in written if text[0] in "=+-@"] == ["-3"]
    run("solve", "m.ccm", "-o", "plan.xlsx")
    book = openpyxl.load_workbook("plan.xlsx")
    assert {cell.data_type for sheet in book for row in sheet for cell in row if cell.value is not None} == {"s", "n"}
    assert {"007", 7, "1e5", "=1+1", "#N/A", "two\nlines"} <= {cell.value for cell in book["Variables"]["B"]}


def test_a_report_shows_labels_as_they_are(run):
    plan = dict(ccdsl.solve("m.ccm").variables)
    Path("plan.json").write_text(json.dumps(plan | {"x": {**plan["x"], "[bold]": 0, "[/]": 0}}))
    code, out, _ = run("verify", "m.ccm", "plan.json")
    assert code == 1
    assert [line.split() for line in out.splitlines() if "enough" in line] == [
        ["enough[[/]]", "18"],
        ["enough[[bold]]", "17"],
    ]


@pytest.mark.parametrize("name", ["none.json", "none.csv", "none.xlsx"])
def test_a_result_without_a_point_is_written_and_is_no_plan(run, name):
    Path("m.ccm").write_text("var x >= 1\nconstraint c: x <= 0\n")
    assert run("solve", "m.ccm", "-o", name)[0] == 1
    code, _, err = run("verify", "m.ccm", name)
    assert code == 2
    assert "holds no plan: its status is infeasible" in err


@pytest.mark.parametrize("command", [["solve"], ["compare"], ["sweep", "level=0.8,0.9"]])
def test_the_model_and_its_data_are_never_replaced(run, command):
    Path("link.csv").symlink_to("sites.csv")
    Path("model.json").write_text(MODEL)
    before = Path("sites.csv").read_bytes()
    for model, target in (("m.ccm", "sites.csv"), ("m.ccm", "./link.csv"), ("model.json", "model.json")):
        code, _, err = run(command[0], model, *command[1:], "-o", target)
        assert code == 2
        assert "is an input" in err
    assert (Path("sites.csv").read_bytes(), Path("model.json").read_text()) == (before, MODEL)


def test_a_sweep_goes_into_a_workbook(run):
    Path("m.ccm").write_text("param floor = 1\nvar x >= floor\nminimize 2 * x\n")
    assert run("sweep", "m.ccm", "floor=1,3", "-o", "sweep.xlsx")[0] == 0
    rows = [row[:3] for row in openpyxl.load_workbook("sweep.xlsx")["Sweep"].values]
    assert rows == [("value", "status", "objective"), (1, "optimal", 2), (3, "optimal", 6)]
