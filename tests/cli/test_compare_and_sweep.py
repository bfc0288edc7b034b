import csv
import io
import json
import re
from pathlib import Path

import pytest
from rich.console import Console

import ccdsl
from ccdsl.cli.sweep_values import sweep_values
from ccdsl.output.report.comparison import comparison_report
from ccdsl.output.report.text_plot import text_plot
from tests.output.report.samples import chance, result

ROOT = Path(__file__).resolve().parents[2]
FEED = str(ROOT / "models" / "cattle_feed.ccm")


def without_times(text):
    return re.sub(r" +[\d.]+s\n", "\n", text)


def test_the_manual_shows_the_real_comparison(run):
    methods = ("exact", "ray(order=2)", "chebyshev", "scenario", "nominal", "hoeffding")
    code, out, _ = run("compare", FEED, *(f"--method={method}" for method in methods), "-o", "table.csv")
    assert code == 0
    assert without_times(out) in without_times((ROOT / "docs/compare.md").read_text(encoding="utf-8"))
    rows = list(csv.DictReader(Path("table.csv").read_text().splitlines()))
    assert [row["verdict"] for row in rows] == ["met"] * 4 + ["violated", ""]
    assert float(rows[0]["objective"]) == pytest.approx(29.89, abs=0.005)  # van de Panne and Popp


def test_the_manual_shows_the_real_sweep(run):
    code, out, _ = run("sweep", FEED, "level=80%:99%:5%", "-o", "sweep.json")
    assert code == 0
    assert out in (ROOT / "docs/compare.md").read_text(encoding="utf-8")
    assert [row["value"] for row in json.loads(Path("sweep.json").read_text())["rows"]] == [0.8, 0.85, 0.9, 0.95, 0.99]


def test_without_a_checked_point_the_exit_code_is_one(run):
    Path("m.ccm").write_text("random a ~ normal(mean = 0, sd = 1)\nvar x <= 2\nminimize x\nchance c: P(a <= x) >= 95%")
    code, out, _ = run("compare", "m.ccm", "--method", "chebyshev", "--method", "chernoff", "--method", "nominal")
    assert code == 1
    assert out.startswith("No method found a point that passed the check.")
    assert "chebyshev, chernoff\n    The approximation by this method is infeasible." in out
    code, out, _ = run("sweep", "m.ccm", "level=0.99,2")
    assert code == 1
    assert re.search(r"0.99 +infeasible\n +2 +no result", out)


@pytest.mark.parametrize("width", [80, 70])
def test_wide_rows_keep_every_figure_within_the_page(width):
    size, solved = (
        ccdsl.ProblemSize(12_000, 0, 345_000),
        result(objective=-12_345_678.9, chance=(chance(guarantee="statistical"),)),
    )
    rows = [
        ccdsl.ComparisonRow(method, True, solved, "", 0.1234, size, 123.4)
        for method in ("robust(size=iterative)", "saa(samples = 5000, risk = 0.04, reduce = auto)")
    ]
    text = comparison_report(ccdsl.Comparison(tuple(rows)), Console(width=width, file=io.StringIO()))
    assert max(map(len, text.splitlines())) <= width
    assert len(re.findall(r"-12,345,679 +12.3% .* 345kx12k +123s", text)) == 2


@pytest.mark.parametrize(
    ("written", "steps", "values"),
    [
        ("0.9:0.99", None, [0.9, 0.91, 0.92, 0.93, 0.94, 0.95, 0.96, 0.97, 0.98, 0.99]),
        ("80%:95%:5%", None, [0.8, 0.85, 0.9, 0.95]),
        ("0.3:0.1:0.1", None, [0.3, 0.2, 0.1]),
        ("0.9:0.99", 4, [0.9, 0.93, 0.96, 0.99]),
        ("0.9, 99.9%,1e-3", None, [0.9, 0.999, 0.001]),
        ("1:4", None, [1, 2, 3, 4]),
        ("1:10", 3, [1, 6, 10]),
        ("1.0:2", 3, [1.0, 1.5, 2.0]),
        ("-3:24", None, [-3, 0, 5, 10, 15, 20, 24]),
        ("5:5", None, [5]),
    ],
)
def test_values(written, steps, values):
    assert repr(sweep_values(f"p={written}", steps)) == repr(("p", values))


@pytest.mark.parametrize(
    ("written", "steps"),
    [
        *((text, None) for text in ("p", "p=", "=1", "p=a:b", "p=1,,2", "p=1:2:0", "p=1:2:3:4", "p=0:1:1e-9", "p=nan")),
        *(("p=0.8:0.01:0.99", None), ("p=1:2,3", None), ("p=1,2", 3), ("p=1:9:2", 3), ("p=1:2", 1)),
    ],
)
def test_bad_values(written, steps):
    with pytest.raises(ccdsl.InputError):
        sweep_values(written, steps)


def test_the_plot_puts_points_in_place_and_does_not_magnify_noise():
    lines = text_plot([(0, 0), (1, 1), (10, 10)], 26, ascii_only=True)
    assert {(row, line.index("*")) for row, line in enumerate(lines) if "*" in line} == {(0, 25), (9, 7), (10, 5)}
    assert text_plot([(0, 5), (1, 5 + 1e-9), (2, 5)], 26, ascii_only=True)[0].count("*") == 3
