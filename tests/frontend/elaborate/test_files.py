"""Model files, param tables and tables of observations in the forms in which people save them."""

import pytest

from ccdsl.api.arguments import load_model

SETS = "set S = {oats, rye} set Q = {fat, salt} "
CLEAN = "grain,fat,salt\noats,1,2\nrye,3,4\n"


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.upper(),
        "salt,fat,grain\n2,1,oats\n4,3,rye\n",
        "grain,fat,salt,note\noats,1,2,new\nrye,3,4,\n",
        "Contents\n\n" + CLEAN + "Total,4,6\n",
        ",Nutrients,\n" + CLEAN,
        CLEAN.replace("grain", ""),
    ],
)
def test_a_param_table(build, content):
    text = 'var x[S, Q] >= read("t.csv") var y[S] >= read("t.csv", column = "salt")'
    assert build(SETS + text, t=content).variables.lower.tolist() == [1, 2, 3, 4, 2, 4]


def test_integer_labels(build, faults):
    text = 'set Day = 1..2 var x[Day] >= read("t.csv", column = "v")'
    assert build(text, t="d,v\n02,6\n1.0,5\n").variables.lower.tolist() == [5, 6]
    assert build(text, t="v,day\n6,2\n5,1\n").variables.lower.tolist() == [5, 6]
    assert faults(text, t="d,v,rank\n8,6,1\n9,5,2\n")[0].code == "unknown-label"


def test_letter_case_counts_where_labels_differ_only_by_it(build, faults):
    text = 'set S = {Co, CO} var x[S] >= read("t.csv", column = "v")'
    assert build(text, t="s,v\nCO,2\nCo,1\n").variables.lower.tolist() == [1, 2]
    assert faults(text, t="s,v\nco,2\nCo,1\n")[0].code == "unknown-label"


def test_a_total_stays_if_it_is_a_label(build):
    text = 'set S = {a, b, total} var x[S] >= read("t.csv", column = "v")'
    assert build(text, t="s,v\na,1\nb,2\ntotal,3\n").variables.lower.tolist() == [1, 2, 3]


@pytest.mark.parametrize(
    ("content", "labels", "codes"),
    [("s,v\na,1\nb,2\nTotal,3\n", ("a", "b"), ["totals-row"]), ("s\na\nA\n", ("a", "A"), ["similar-labels"])],
)
def test_a_set_from_a_file(build, content, labels, codes):
    model = build('set S = read("t.csv", column = "s") var x[S] minimize sum(x)', t=content)
    assert (model.variables.statements[0].index.sets, [warning.code for warning in model.warnings]) == (
        (labels,),
        codes,
    )


def observed(model):
    codes = [warning.code for warning in model.warnings if warning.code != "unused-name"]
    return [source.distribution.table.tolist() for source in model.randomness.sources], codes


@pytest.mark.parametrize(
    ("content", "codes"),
    [
        ("demand\n1,5\n7\n", []),
        ("Sales in 2025\n\ndemand\n1.5\n7\n", []),
        ("# Exported: 2025-06-06\n# Source: till\ndemand\n1.5\n7\n", []),
        ("day,demand,note\n2025-01-01,1.5,rain\n2025-01-02,7,\n", []),
        ("day,demand\nmon,1.5\ntue,7\nTotal,8.5\nAverage,4.25\n", ["totals-row"] * 2),
        ("demand\n\n1.5\n7\n", ["skipped-row"]),
    ],
)
def test_one_column_of_observations(build, content, codes):
    assert observed(build('random d ~ samples("t.csv")', t=content)) == ([[[1.5], [7]]], codes)


@pytest.mark.parametrize(
    ("content", "code"),
    [
        ("1.5\n7\n", "table-shape"),
        ("year,demand\n2024,12 kg\n2025,NA\n", "table-shape"),
        ("demand\nNA\n\n7\n", "missing-value"),
        ("demand\nunknown\n7\n", "not-a-number"),
    ],
)
def test_no_observation_is_lost_or_made_up(faults, content, code):
    assert faults('random d ~ samples("t.csv")', t=content)[0].code == code


def test_a_last_row_that_may_be_a_total_is_kept_with_a_warning(build):
    tables, codes = observed(build('random d ~ samples("t.csv")', t="d\n1\n2\n3\n5\n11\n"))
    assert (len(tables[0]), codes) == (5, ["totals-row"])


@pytest.mark.parametrize(
    ("declaration", "tables", "codes"),
    [
        ('d[S] ~ samples("t.csv", decimal = ",")', [[[1, 2000], [3, 4]]], []),
        ('d[s in S] ~ samples("t.csv", decimal = ",")', [[[1], [3]], [[2000], [4]]], ["independent-columns"]),
        ('d[s in S] ~ samples("t.csv", column = s, decimal = ".")', [[[1], [3]], [[2], [4]]], []),
    ],
)
def test_columns_of_observations(build, declaration, tables, codes):
    assert observed(build(f"{SETS} random {declaration}", t="Rye;Oats\n2.000;1\n4;3\n")) == (tables, codes)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_a_model_file(tmp_path, encoding, line_end):
    text = '# Caf\u00e9\nset S = {"\u00d6l\u00a0s\u00fc\u00df"}\nvar x[S] >=\u00a02 # low\nminimize sum(x)'
    (tmp_path / "m.ccm").write_bytes(text.replace("\n", line_end).encode(encoding))
    model = load_model(tmp_path / "m.ccm", {})
    assert model.variables.statements[0].index.sets == (("\u00d6l s\u00fc\u00df",),)
    assert (model.variables.lower.tolist(), model.objective.span.line) == ([2], 4)
    assert [warning.code for warning in model.warnings] == ["assumed-encoding"] * (encoding == "cp1252")
