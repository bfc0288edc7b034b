"""The cell magic in a real IPython shell, and results as data frames."""

import sys

import pytest
from IPython.core.interactiveshell import InteractiveShell
from traitlets.config import Config

import ccdsl

MODEL = """\
set K = {a, "<b>"}
param level = 0.9
param average[K] = [10, 20]
random d[k in K] ~ normal(mean = average[k], sd = 2)
var x[K] <= 25
var grid[k in K, t in 1..2] >= t
minimize cost: sum(x[k] + grid[k, 1] + grid[k, 2] for k in K)
chance served[k in K]: P(d[k] <= x[k]) >= level
"""


@pytest.fixture(scope="module")
def shell(tmp_path_factory):
    config = Config({"HistoryManager": {"enabled": False}})
    main_module = sys.modules["__main__"]
    ipython = InteractiveShell.instance(config=config, ipython_dir=str(tmp_path_factory.mktemp("ipython")))
    sys.modules["__main__"] = main_module  # which the shell replaces
    ipython.run_cell("%load_ext ccdsl").raise_error()
    yield ipython
    InteractiveShell.clear_instance()


def test_the_magic_takes_params_from_the_notebook_and_names_its_result(shell):
    shell.run_cell('import pandas\nlevel = 0.8\nmeans = pandas.Series({"<b>": 7, "a": 5})').raise_error()
    ran = shell.run_cell(f'%%ccm plan --method "chebyshev(tune = false)" --set level --set average=means\n{MODEL}')
    assert ran.result is shell.user_ns["plan"]
    assert ran.result["x"] == pytest.approx({"a": 9, "<b>": 11})
    assert shell.run_cell(f"%%ccm other --set level=50% --quiet\n{MODEL}").result is None
    assert shell.user_ns["other"].objective == pytest.approx(36)


def test_results_and_pictures_display(shell):
    result = shell.run_cell(f"%%ccm\n{MODEL}").result
    html = shell.display_formatter.format(result)[0]["text/html"]
    assert '<td class="l">&lt;b&gt;</td><td class="r">22.5631</td>' in html
    assert "image/png" in shell.display_formatter.format(ccdsl.plot(result))[0]


@pytest.mark.parametrize(
    ("line", "model", "said"),
    [
        ("kept", MODEL.replace("sd = 2", "sd = spred"), "<model>:5:"),
        ("kept --set level=absent", MODEL, "no variable `absent`"),
        ("kept --method scenario(samples = 9)", MODEL, "put it in quotes"),
        ("kept --seed many", MODEL, "--seed"),
        ("kept --method 'exact", MODEL, "no closing quotation"),
        ("kept --plot", MODEL, "does not take `--plot`"),
        ("2nd", MODEL, "cannot be the name"),
    ],
)
def test_an_error_stops_the_cell_without_a_traceback(shell, capsys, line, model, said):
    shell.user_ns["kept"] = "earlier"
    assert not shell.run_cell(f"%%ccm {line}\n{model}").success
    shown = "".join(capsys.readouterr())
    assert shown.startswith("error[")
    assert said in shown
    assert "Traceback" not in shown
    assert shell.user_ns["kept"] == "earlier"


def test_a_result_as_frames():
    result = ccdsl.solve(MODEL)
    assert result.to_pandas("x").loc["<b>", "x"] == pytest.approx(22.5631, abs=1e-4)
    grid = result.to_pandas("grid")
    assert grid.index.names == ["k", "t"]
    assert grid.loc[("a", 2), "grid"] == pytest.approx(2)
    assert result.to_pandas()["value"].sum() == pytest.approx(result.objective)
    assert result.to_pandas("chance")["probability"].tolist() == pytest.approx([0.9, 0.9])


def test_studies_as_frames_and_tables():
    sweep = ccdsl.sweep(MODEL, "level", [0.5, 0.999], jobs=1)
    frame = sweep.to_pandas()
    assert frame.index.name == "level"
    assert frame["status"].tolist() == ["optimal", "infeasible"]
    assert frame["objective"].tolist() == pytest.approx([36, float("nan")], nan_ok=True)
    assert sweep.results[1].to_pandas().empty
    comparison = ccdsl.compare(MODEL, ["exact", "nominal"], jobs=1)
    assert comparison.to_pandas()["verdict"].to_dict() == {"exact": "met", "nominal": "violated"}
    assert comparison._repr_html_().count("<table>") == 3  # met, violated and the key
    assert '<td class="l">infeasible</td>' in sweep._repr_html_()


def test_without_pandas_the_error_says_what_to_install(monkeypatch):
    result = ccdsl.solve(MODEL)
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(ccdsl.InputError, match=r"ccdsl\[notebook\]"):
        result.to_pandas()
