import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

import ccdsl
from tests.output.report.samples import result

ROOT = Path(__file__).resolve().parents[2]
FEED = str(ROOT / "models" / "cattle_feed.ccm")


def raising(error):
    def fail(*arguments, **named):
        raise error

    return fail


def test_an_example_is_copied_and_solved_to_its_published_profit(run):
    assert "refinery_individual" in run("examples")[1]
    assert run("examples", "refinery_individual", "here")[0] == 0
    code, out, _ = run("solve", "here/refinery_individual.ccm")
    assert code == 0
    assert "profit = 775.86" in out


def test_the_readme_shows_the_real_model_and_its_real_report(run):
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    report, _, _timing = run("solve", str(ROOT / "models" / "workshop.ccm"))[1].rstrip().rpartition("\n")
    assert (ROOT / "models" / "workshop.ccm").read_text() in readme
    assert report in readme


def test_flags_reach_the_solve(run):
    flags = ["--set", "level=50%", "--seed", "7", "--solver", "scip", "--gap", "0.01%", "--time-limit", "60", "--json"]
    code, out, _ = run("solve", str(ROOT / "models" / "refinery_individual.ccm"), *flags)
    content = json.loads(out)
    assert (code, content["seed"], content["solver"], content["chance"][0]["required"]) == (0, 7, "scip", 0.5)


def test_an_unverified_point_is_exit_1(run):
    code, out, _ = run("solve", FEED, "--method", "nominal")
    assert code == 1
    assert "Required 95%, achieved 50.00%: violated" in out


def test_check_names_the_methods(run):
    code, out, _ = run("check", FEED)
    assert code == 0
    assert "enough_protein: method exact, guarantee exact" in out
    assert json.loads(run("check", FEED, "--json")[1])["variables"] == 4


@pytest.mark.parametrize("command", ["solve", "check"])
def test_a_diagnostic_goes_to_standard_error_also_under_json(run, command):
    Path("bad.ccm").write_text("var stock >= 0\nminimize stok")
    code, out, err = run(command, "bad.ccm", "--json")
    assert code == 2
    assert "bad.ccm:2:10" in err
    assert json.loads(out) == {
        "format": 1,
        "errors": [
            {
                "severity": "error",
                "code": "unknown-name",
                "message": "`stok` is not declared",
                "location": {"file": "bad.ccm", "line": 2, "column": 10, "end_line": 2, "end_column": 14},
                "where": "",
                "hint": "did you mean `stock`?",
                "related": [],
            }
        ],
    }
    assert run(command, "bad.ccm")[:2] == (2, "")


@pytest.mark.parametrize("command", ["solve", "check"])
def test_a_warning_goes_to_standard_error_and_into_the_json(run, command):
    Path("odd.ccm").write_text("param spare = 1\nvar stock >= 0\nminimize stock")
    code, out, err = run(command, "odd.ccm", "--json")
    assert code == 0
    assert err.startswith("warning[unused-name]: `spare`")
    assert [(warning["severity"], warning["code"]) for warning in json.loads(out)["warnings"]] == [
        ("warning", "unused-name")
    ]


@pytest.mark.parametrize(
    ("arguments", "says"),
    [
        ((), "usage"),
        (("solve",), "MODEL"),
        (("solve", "nowhere.ccm"), "cannot find"),
        (("solve", FEED, "--set", "level"), "needs a name and a value"),
        (("solve", FEED, "--set", "a=1", "--set", "a=2"), "twice"),
        (("solve", FEED, "--set", "cots=1"), "cost"),
        (("solve", FEED, "--method", "exakt"), "exact"),
        (("solve", FEED, "--solver", "abacus"), "abacus"),
        (("solve", FEED, "--time-limit", "-1"), "time limit"),
        (("solve", FEED, "--gap", "nan"), "gap"),
    ],
)
def test_bad_input_is_exit_2(run, arguments, says):
    code, out, err = run(*arguments)
    assert (code, out) == (2, "")
    assert says in err


@pytest.mark.parametrize(
    ("error", "code", "says"),
    [
        (ccdsl.SolverError("scip crashed"), 3, "scip crashed"),
        (ZeroDivisionError("oops"), 3, "ZeroDivisionError: oops"),
        (MemoryError(), 3, "memory"),
        (KeyboardInterrupt(), 130, "Interrupted"),
    ],
    ids=["solver", "bug", "memory", "interrupt"],
)
def test_a_failure_is_a_short_message_and_leaves_the_output_file(run, monkeypatch, error, code, says):
    Path("out.json").write_text("earlier")
    monkeypatch.setattr(ccdsl, "solve", raising(error))
    returned, out, err = run("solve", FEED, "-o", "out.json")
    assert (returned, out) == (code, "")
    assert says in err
    assert (os.listdir(), Path("out.json").read_text()) == (["out.json"], "earlier")


def test_an_interrupted_solve_still_prints_its_answer(run, monkeypatch):
    monkeypatch.setattr(ccdsl, "solve", lambda *_, **__: result(status="feasible", interrupted=True))
    code, out, _ = run("solve", FEED)
    assert code == 130
    assert "775.865" in out


def test_the_output_file_holds_the_json(run):
    code, out, _ = run("solve", FEED, "--json", "-o", "out.json")
    assert (code, os.listdir(), Path("out.json").read_text()) == (0, ["out.json"], out)


@pytest.mark.parametrize("target", ["out.ccm", "out", "missing/out.json", "folder.json"])
def test_a_bad_output_file_is_refused_before_solving(run, monkeypatch, target):
    Path("folder.json").mkdir()
    monkeypatch.setattr(ccdsl, "solve", raising(AssertionError))
    code, _, err = run("solve", FEED, "-o", target)
    assert code == 2
    assert target in err


def test_a_failed_write_keeps_the_old_file_and_prints_the_answer(run, monkeypatch):
    Path("out.json").write_text("earlier")
    monkeypatch.setattr(Path, "replace", raising(OSError(28, "No space left on device")))
    code, out, err = run("solve", FEED, "-o", "out.json")
    assert (code, os.listdir(), Path("out.json").read_text()) == (2, ["out.json"], "earlier")
    assert "29.894" in out
    assert "no space left" in err


def test_version(run):
    assert run("--version") == (0, f"ccdsl {ccdsl.__version__}\n", "")


@pytest.mark.parametrize("argument", ["examples", "--help"])
def test_a_closed_pipe_is_quiet(argument):
    reader, writer = os.pipe()
    os.close(reader)
    done = subprocess.run([sys.executable, "-m", "ccdsl", argument], stdout=writer, stderr=subprocess.PIPE)
    os.close(writer)
    assert (done.returncode, done.stderr) == (0, b"")


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs a device that is always full")
def test_a_full_standard_output_is_named():
    with open("/dev/full", "w") as full:
        done = subprocess.run([sys.executable, "-um", "ccdsl", "solve", FEED], stdout=full, stderr=subprocess.PIPE)
    assert done.returncode == 2
    assert b"cannot write to standard output" in done.stderr
