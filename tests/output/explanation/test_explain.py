"""What a reader sees. UPDATE_SNAPSHOTS=1 writes the files in snapshots/ anew."""

import json
import os
import shutil
import subprocess
from pathlib import Path

import pytest

import ccdsl
from ccdsl.cli import main

MODELS = Path(__file__).parents[3] / "models"
SHOPS = """set Shop = {north, south}
random demand[Shop] ~ normal(mean = 100, sd = 10) param level = 0.95
var stock[Shop] >= 0
minimize total: sum(stock[s] for s in Shop)
chance served[s in Shop]: P(demand[s] <= stock[s]) >= level
chance together: P(sum(demand[s] - stock[s] for s in Shop) <= 0) >= 0.99
"""
AWKWARD = r"""set S = {"50% & $1 #2", "a_b^c~{d}", "\input x", "Zürich 東京", "]"}
random in_flow[S] ~ uniform(1, 2) var u[S] >= 1, <= 5
chance it_holds[t in S]: P(all(in_flow[s] * u[s]^2 + exp(in_flow[t]) * u[t] <= 4e9 for s in S)) >= 90%  # 100% {
"""


@pytest.mark.parametrize(
    ("snapshot", "method"),
    [("cattle_feed.txt", None), ("cattle_feed.tex", None), ("fertilizer.txt", "chebyshev"), ("reservoir.txt", None)],
)
def test_the_output_is_as_recorded(snapshot, method):
    path = Path(__file__).with_name("snapshots") / snapshot
    explanation = ccdsl.explain(MODELS / f"{path.stem}.ccm", method)
    current = (explanation.to_latex() if path.suffix == ".tex" else str(explanation)) + "\n"
    if os.environ.get("UPDATE_SNAPSHOTS"):
        path.write_text(current, encoding="utf-8")
    assert current == path.read_text(encoding="utf-8")


@pytest.mark.parametrize("path", sorted(MODELS.glob("*.ccm")), ids=lambda path: path.stem)
def test_every_bundled_model_is_explained_briefly_at_80_columns(path):
    lines = str(ccdsl.explain(path)).split("\n")
    assert max(map(len, lines)) <= 80
    assert len(lines) < 300
    assert any(line.endswith("The guarantee") for line in lines)


def chosen(constraint):
    chance = json.loads(ccdsl.explain(SHOPS, constraint=constraint).to_json())["chance"]
    return [(entry["name"], *entry["index"]) for entry in chance]


def test_a_statement_or_an_entry_can_be_chosen():
    assert chosen(None) == [("served", "north"), ("together",)]
    assert chosen("together") == [("together",)]
    assert chosen("served[south]") == chosen('served[ "south" ]') == [("served", "south")]


@pytest.mark.parametrize(
    ("constraint", "words"),
    [("servd", "`served`"), ("served[nort]", "`served[north]`"), ("", "no chance constraint"), (3, "must be a name")],
)
def test_a_wrong_choice_is_refused(constraint, words):
    with pytest.raises(ccdsl.InputError) as caught:
        ccdsl.explain(SHOPS, constraint=constraint)
    assert words in str(caught.value)


def test_a_model_without_chance_constraints_says_so():
    assert "no chance constraint" in str(ccdsl.explain("var x >= 0\nminimize cost: x"))


def test_auxiliary_variables_are_defined():
    model = "random a ~ normal(mean = 3, sd = 1) var x >= 1, <= 4\nchance c: P(a * x^2 <= 9) >= 0.5"
    text = str(ccdsl.explain(model))
    assert "3*v[1] <= 9" in text
    assert "v[1] - x^2 = 0" in text


def test_the_command_prints_one_format_and_writes_another(tmp_path, capsys):
    model, slides = tmp_path / "shops.ccm", tmp_path / "shops.tex"
    model.write_text(SHOPS)
    assert main(["explain", str(model), "--set", "level=0.5", "--constraint", "served", "-o", str(slides)]) == 0
    assert "stock[north] >= 100\n" in capsys.readouterr().out
    assert main(["explain", str(model), "--set", "level=0.5", "--constraint", "served", "--latex"]) == 0
    assert capsys.readouterr().out == slides.read_text()
    for wrong in (["--latex", "--json"], ["-o", str(tmp_path / "shops.pdf")], ["--method", "hoeffding"]):
        assert main(["explain", str(model), *wrong]) == 2


def test_labels_are_escaped():
    latex = ccdsl.explain(AWKWARD, constraint="it_holds[\\input x]").to_latex()
    assert r"50\% \& \$1 \#2" in latex
    assert r"\input" not in latex


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex, with beamer")
def test_the_slides_compile(tmp_path):
    bounded = "random a ~ uniform(1, 5) random d ~ uniform(1, 2) var x >= 0\nchance c: P(a * x + d <= 20) >= 0.9"
    methods = ("bernstein", "seppala", "ray(order = 3)", "robust", "scenario")
    documents = [ccdsl.explain(AWKWARD), *(ccdsl.explain(bounded, method) for method in methods)]
    start, end = r"\begin{document}", r"\end{document}"
    first, *others = (part.to_latex().removesuffix(end) for part in documents)
    (tmp_path / "all.tex").write_text(first + "".join(part.partition(start)[2] for part in others) + end, "utf-8")
    command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "-no-shell-escape", "all.tex"]
    run = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, errors="replace", check=False)
    assert run.returncode == 0, run.stdout[-1500:]
