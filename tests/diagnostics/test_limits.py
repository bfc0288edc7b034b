import tracemalloc
import zipfile
from pathlib import Path

import openpyxl
import pytest

import ccdsl

ROW = "var x[I] >= 0, <= 1 maximize sum(x) chance c: P(sum(d[i] * x[i] for i in I) <= 9) >= 0.9 using "
NORMAL = "set I = 1..30 random d[I] ~ normal(mean = 1, sd = 1) " + ROW
MIXED = NORMAL.replace("normal(mean = 1, sd = 1)", "mixture([0.5, 0.5], [normal(mean = k, sd = 1) for k in 1..2])")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def assert_refused_lightly(model, megabytes=30):
    with pytest.raises(ccdsl.InputError, match="limit"):
        ccdsl.check(model)  # loads what is imported on first use
    tracemalloc.start()
    try:
        with pytest.raises(ccdsl.InputError):
            ccdsl.check(model)
        assert tracemalloc.get_traced_memory()[1] < megabytes * 2**20
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    "model",
    [
        *(f"{NORMAL}{method}(samples = 1e12)" for method in ("scenario", "cvar")),
        NORMAL.replace("0.9 ", "1 - 1e-12 ") + "scenario",
        "random d ~ mixture([1], [normal(mean = k, sd = 1) for k in 1..5000])",
        "random d ~ discrete(1..1e9)",
        "random d[1..100000] ~ mvnormal(mean = 0, cov = 1)",
        "set I = 1..100000 var x[i in I, j in I if i < j]",
        "set I = 1..1000 var x[I, I, I]",
        "let a = " + "(" * 5000,
    ],
    ids=lambda model: model[-40:],
)
def test_models(model):
    assert_refused_lightly(model)


def test_mixture_combinations():
    with pytest.raises(ccdsl.InputError, match="limit of 4,096"):
        ccdsl.check(MIXED + "exact")


@pytest.mark.parametrize(
    ("name", "megabytes", "model"), [("m.ccm", 21, "m.ccm"), ("t.csv", 257, 'random d ~ samples("t.csv")')]
)
def test_large_files(name, megabytes, model):
    with Path(name).open("wb") as file:
        file.truncate(megabytes * 2**20)
    assert_refused_lightly(model, megabytes=1)


def test_a_small_file_that_spans_many_cells():
    Path("t.csv").write_text("a" + "," * 10_000 + "\n" + "1\n" * 10_000)
    assert_refused_lightly('random d ~ samples("t.csv")')
    book = openpyxl.Workbook()
    for row in range(1, 2000):
        book.active.cell(row, 2**14, 1)
    book.save("t.xlsx")
    assert_refused_lightly('random d ~ samples("t.xlsx")')


def test_a_workbook_that_unpacks_to_too_much():
    openpyxl.Workbook().save("t.xlsx")
    with zipfile.ZipFile("t.xlsx", "a", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr("xl/sharedStrings2.xml", bytes(101 * 2**20))
    assert_refused_lightly('random d ~ samples("t.xlsx")')


@pytest.mark.slow
def test_a_long_sum_and_a_long_chain_are_ordinary():
    terms = " + ".join(f"2 * x[{k}]" for k in range(1, 100_001))
    chain = "".join(f"let a{k + 1} = a{k} + 1\n" for k in range(1000))
    summary = ccdsl.check(f"var x[1..100000] >= 0\nconstraint c: {terms} >= 1\nlet a0 = x[1]\n{chain}minimize a1000")
    assert (summary.variables, summary.warnings) == (100_000, ())
