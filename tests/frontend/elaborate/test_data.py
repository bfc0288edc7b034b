"""Sets, params, files and overrides. A variable's lower bound shows the value of any data."""

import numpy as np
import pandas as pd
import pytest

SETS = 'set G = {oats, rye, "spelt flakes"} set T = 1..3 set A = {a, b} '


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("var x >= -2^2 + 5% + 7 / 2", [-0.45]),
        ("var x >= ceil(0.07 * 100) + floor(-1.5) + mod(-1, 3) + abs(-2) + sqrt(9) + log(exp(2))", [14]),
        ("var x[G] >= [1, -2, 1 + 2]", [1, -2, 3]),
        ('var x[G] >= {"spelt flakes": 4, oats: 1, else: 0}', [1, 0, 4]),
        ("var x[A, T] >= {b: [1, 2, 3], a: {2: 5, else: 0}}", [0, 5, 0, 1, 2, 3]),
        ("var x[a in A, T] >= [[k * j for k in T] for j in 1..2]", [1, 2, 3, 2, 4, 6]),
        ("var x[s in T, t in T if s < t] >= 10 * s + t", [12, 13, 23]),
        ("var x[s in T, t in s..3] >= 10 * s + t", [11, 12, 13, 22, 23, 33]),
        ("var x[t in T if t > 1] >= [7, 8]", [7, 8]),
        ("var x[s in T, t in T if s < t] >= [[1, 2], [3]]", [1, 2, 3]),
        ("set S = {4 - k for k in T if k > 1} param p[T] = [5, 6, 7] var x[s in S] >= p[s]", [6, 5]),
        ("param p[T] = [5, 6, 7] var x[t in T] >= if t == 1 then 0 else p[t - 1]", [0, 5, 6]),
        ("param p[T] = [5, 6, 7] var x[t in T if t > 1 and p[t - 1] > 5] >= t", [3]),
        ("param p[T] = [5, 6, 7] var x >= sum(p) + max(p) + min(p[:]) + size(p) + prod(p)", [243]),
        ("param p[A, T] = [[1, 2, 3], [4, 5, 6]] var x[k in A] >= sum(p[k, :])", [6, 15]),
        ("var x[t in T] >= prod(k + 1 for k in 2..t) + size({k for k in T if k < t})", [1, 4, 14]),
        ("param rye = 1 param n = 2 param p[G] = [5, 6, 7] param q[T] = [1, 2, 3] var x >= p[rye] + q[n]", [8]),
        ("var x[g in G] >= if g == rye or g in {oats} then 1 else 0", [1, 1, 0]),
        ("var x[t in T] >= if t not in 2..5 or any(k > t for k in T) then 1 else 0", [1, 1, 0]),
        ('param zone[T] = ["a", "b", "a"] param p[A] = [5, 6] var x[t in T] >= p[zone[t]]', [5, 6, 5]),
        ("param sum = 2 param P = 3 var x >= sum(sum * P for t in T)", [18]),
        ("set Z = {} var y[Z] var x >= sum(1 for z in Z) + size(3..1)", [0]),
        ("param cap[A] = [-inf, 2] var x[A] >= cap", [-np.inf, 2]),
        ("random w ~ uniform(1, 3) param m = E(2 * w) var x >= m", [4]),
    ],
)
def test_data_has_the_value_written(build, text, expected):
    assert build(SETS + text).variables.lower.tolist() == pytest.approx(expected)


def test_kinds_of_variable(build):
    variables = build("var a binary var b >= 1, <= 2, integer var c recourse").variables
    assert variables.lower.tolist() == [0, 1, -np.inf]
    assert variables.upper.tolist() == [1, 2, np.inf]
    assert variables.integer.tolist() == [True, True, False]
    assert variables.recourse.tolist() == [False, False, True]


@pytest.mark.parametrize(
    ("text", "table", "expected"),
    [
        ('var x[A] >= read("t.csv", column = "v")', "k,u,v\nb,x,2\na,y,1", [1, 2]),
        ('var x[A] >= read("t.csv")', "b,a\n2,1", [1, 2]),
        ('var x[A, T] >= read("t.csv")', "k,3,1,2\nb,6,4,5\na,3,1,2", [1, 2, 3, 4, 5, 6]),
        ('var x[A, T] >= read("t.csv", column = "v", default = 9)', "k,t,v\nb,2,5", [9, 9, 9, 9, 5, 9]),
        ('var x[s in T, t in T if s < t] >= read("t.csv")', "s,2,3\n1,1,2\n2,,3", [1, 2, 3]),
        ('set S = read("t.csv", column = "k") var x[s in S] >= s', "k\n3\n1\n3", [3, 1]),
        ('param file = "t.csv" var x >= read(file, column = "v") / 2', "u,v\n1,8", [4]),
    ],
)
def test_read_matches_by_label(build, text, table, expected):
    assert build(SETS + text, t=table).variables.lower.tolist() == expected


@pytest.mark.parametrize(
    ("declared", "table", "code", "says"),
    [
        ('[A] = read("t.csv", column = "v")', "k,v\na,1", "missing-label", "`b`"),
        ('[A] = read("t.csv", column = "v")', "k,v\na,1\nb,2\na,3", "repeated-label", "row 4"),
        ('[A] = read("t.csv", column = "v", default = 0)', "k,v\na,1\nc,3", "unknown-label", "`c`"),
        ('[T] = read("t.csv", column = "v")', "v\n1\n2\n3", "table-shape", "labels"),
        ('[A] = read("t.csv")', "k,v\na,1\nb,2", "unknown-label", "column ="),
        ('[A, T] = read("t.csv")', "k,1,2\na,1,2\nb,1,2", "missing-label", "column for `3`"),
        (' = read("t.csv", column = "v")', "v\n1\n2", "table-shape", "2 rows"),
        ('[A] = read("t.csv", colum = "v")', "k,v\na,1", "bad-call", "`column`"),
    ],
)
def test_read_refuses_a_table_that_does_not_fit(faults, declared, table, code, says):
    (fault,) = faults(f"{SETS} param p{declared}", t=table)
    assert fault.code == code
    assert says in str(fault)


OVERRIDDEN = 'set A = {a, b} set T = 1..2 param p[A, T] = read("absent.csv") var x[A, T] >= p'
LONG = pd.Series({("b", 2): 4, ("a", 1): 1, ("b", 1): 3, ("a", 2): 2})


@pytest.mark.parametrize(
    "given",
    [
        [[1, 2], [3, 4]],
        np.array([[1, 2], [3, 4]]),
        "[[1, 200%], [3, 4]]",
        {"b": {2: 4, "1": 3}, "a": [1, 2]},
        LONG.to_dict(),
        LONG,
        LONG.to_frame("value"),
        pd.DataFrame([[4, 3], [2, 1]], index=["b", "a"], columns=[2, 1]),
    ],
)
def test_an_override_replaces_the_param_unread(build, given):
    assert build(OVERRIDDEN, {"p": given}).variables.lower.tolist() == [1, 2, 3, 4]


@pytest.mark.parametrize(
    ("given", "says"),
    [
        (3, "shape 2 by 2"),
        ("3", "one number"),
        ([1, 2, 3, 4], "shape 2 by 2"),
        ([[1, 2], [3]], "equal length"),
        ([["1", "2"], ["3", "4"]], "numbers only"),
        ([[1, 2], [None, 4]], "A = b, T = 1"),
        (LONG.iloc[1:], "missing `b, 2`"),
        (pd.concat([LONG, LONG]), "twice"),
        ({"a": [1, 2], "c": [3, 4]}, "`c`"),
        ({"a": 1, "b": 2}, "2 indexes"),
    ],
)
def test_a_bad_override_is_explained(faults, given, says):
    (fault,) = faults(OVERRIDDEN, {"p": given})
    assert fault.code == "bad-override"
    assert says in str(fault)


def test_scalar_overrides(build, faults):
    text = 'param size = 1 param file = "x" param low = 0 var x[1..size] >= low + read(file)'
    model = build(text, {"size": np.int64(2), "low": "50%", "file": "t.csv"}, t="2,1\n20,10")
    assert model.variables.lower.tolist() == [10.5, 20.5]
    (fault,) = faults("param level = 1", {"levle": 2})
    assert (fault.code, fault.hint) == ("unknown-param", "did you mean `level`?")
