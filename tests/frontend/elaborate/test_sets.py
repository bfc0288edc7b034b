import numpy as np
import pandas as pd
import pytest

import ccdsl
from ccdsl.output.report.result_tables import result_csv, result_xlsx

HEAD = """set Node = {a, b, c, d} set Arc = {(b, c), (a, b), (a, c)} set T = 1..2
set Out[n in Node] = {j for (i, j) in Arc if i == n} param cost[Arc] = [1, 2, 4]
"""
ARCS = {"b, c": 1, "a, b": 2, "a, c": 4}
FILES = {
    "arcs": "id,cost,from,to\n1,1,B,c\n2,2,a,b\n3,4,a,c\n",
    "swapped": "to,from,cost\nc,a,4\nb,a,2\nc,b,1\n",
    "numbered": "cost,u,v,line\n2,1,2,3\n1,2,3,1\n3,1,3,2\n",
    "parallel": "u,v,line,cost\n1,2,1,5\n1,2,2,6\n",
    "matrix": ",a,b,c,d\na,0,2,4,\nb,9,0,1,\nd,,,,\n",
    "tasks": 'task,days,after\na,1,-\nb,2,a\nc,3,"a, b"\nd,4,b c\nd,4,\n',
    "long": "t,from,to,w\n1,b,c,1\n1,a,b,2\n1,a,c,3\n2,a,c,6\n2,a,b,5\n2,b,c,4\n",
    "reversed": "from,to,cost\nb,a,1\nc,b,2\nc,a,3\n",
    "sums": "from,to,cost\n1,2,3\n2,3,4\n3,5,7\n6,10,14\n",
    "wide": 'day,a-b,"(b, c)",a->c\n1,2,1,3\n2,5,4,6\n',
}
READ = 'set A = read("arcs.csv", columns = ["from", "to"]) '


@pytest.fixture
def bounds(build):
    """The lower bound of each entry of `x`, by its labels."""

    def run(text, params=None):
        variables = build(HEAD + text, params, **FILES).variables
        return {variables.name(number)[2:-1]: low for number, low in enumerate(variables.lower.tolist())}

    return run


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("var x[Arc] >= cost", ARCS),
        ("var x[e in Arc] >= cost[e]", ARCS),
        ("var x[Arc] >= {(a, b): 2, (b, c): 1, else: 4}", ARCS),
        ("var x[Arc] >= {a: {b: 2, c: 4}, b: [1]}", ARCS),
        ("var x[n in Node, Out[n]] >= [[2, 4], [1], [], []]", {"a, b": 2, "a, c": 4, "b, c": 1}),
        (
            "set S[T] = [{a, b}, {b, a}] var x[t in T, S[t]] >= [[1, 2], [3, 4]]",
            {"1, a": 1, "1, b": 2, "2, b": 3, "2, a": 4},
        ),
        ("var x[T, {(a, b)}] >= [[1], [2]]", {"1, a, b": 1, "2, a, b": 2}),
        ("var x[(i, j) in Arc, (j, k) in Arc] >= cost[i, j] + cost[j, k]", {"a, b, c": 3}),
        ("var x[n in Node] >= sum(cost[n, :]) - sum(cost[i, n] for (i, n) in Arc)", {"a": 6, "b": -1, "c": -5, "d": 0}),
        ('var x >= sum(cost["a", j] for ("a", j) in Arc) + sum(10 for (_, _) in Arc)', {"": 36}),
        ("param p[{(a, b), (a, c)}] = [1, 2] var x[n in {a, b}] >= sum(p[n, :])", {"a": 3, "b": 0}),
        ("var x >= size({i for (i, i) in union(Arc, {(d, d)})})", {"": 1}),
        ("var x[e in Arc] >= cost[next(e, Arc, cyclic = true)]", {"b, c": 2, "a, b": 4, "a, c": 1}),
        ("var x >= cost[last(Arc)] + position((a, b), Arc) + position(previous(c, Node), Node)", {"": 8}),
        ("set E = {} param p[E] = [] var x >= size(union(E, Arc)) + sum(p[i, j] for (i, j) in E)", {"": 3}),
        ("param depot = 1 var x[difference(T, {depot})] >= 0", {"2": 0}),
        ("param h[T] = [c, a] var x[t in T] >= position(h[t], Node)", {"1": 3, "2": 1}),
        ("param far[n in Node] = max(0, sum(far[i] + cost[i, n] for (i, n) in Arc)) var x >= far[c]", {"": 7}),
        (READ + 'var x[A] >= read("arcs.csv", column = "cost")', ARCS),
        (READ + 'var x[A] >= read("swapped.csv", column = "cost")', ARCS),
        ('var x[Arc] >= read("arcs.csv", column = "cost")', ARCS),
        ('var x[Arc] >= read("matrix.csv")', ARCS),
        ('param w[T, Arc] = read("wide.csv") var x[e in Arc] >= w[2, e]', {"b, c": 4, "a, b": 5, "a, c": 6}),
        ('var x >= size(read("sums.csv", columns = ["from", "to"]))', {"": 4}),
        ('var x[e in Arc, t in T if e == (a, c)] >= read("long.csv", column = "w")', {"a, c, 1": 3, "a, c, 2": 6}),
        ('var x[{(1, 2), (2, 3), (1, 3)}] >= read("numbered.csv", column = "cost")', {"1, 2": 2, "2, 3": 1, "1, 3": 3}),
        (
            'set L = read("parallel.csv", column = "line") var x[L] >= read("parallel.csv", column = "cost")',
            {"1": 5, "2": 6},
        ),
        (
            'set S[Node] = read("tasks.csv", column = "after") var x[n in Node, S[n]] >= 0',
            dict.fromkeys(["b, a", "c, a", "c, b", "d, b", "d, c"], 0),
        ),
    ],
)
def test_entries_and_their_order(bounds, text, expected):
    assert list(bounds(text).items()) == list(expected.items())


@pytest.mark.parametrize(
    "given",
    [
        [1, 2, 4],
        np.array([1, 2, 4]),
        "{(a, b): 2, (a, c): 4, else: 1}",
        {("a", "c"): 4, ("a", "b"): 2, ("b", "c"): 1},
        {"a": {"b": 2, "c": 4}, "b": {"c": 1}},
        pd.Series({("a", "c"): 4, ("a", "b"): 2, ("b", "c"): 1}),
        pd.DataFrame({"b": [2, 0, 7], "c": [4, 1, np.nan]}, index=["a", "b", "d"]),
    ],
)
def test_a_caller_gives_values_by_tuple(bounds, given):
    assert bounds("param p[Arc] = 0 var x[Arc] >= p", {"p": given}) == ARCS


def test_a_caller_gives_labels_and_uneven_lists(bounds):
    text = "param h[T] = [a, a] param p[n in Node, Out[n]] = 0 var x[t in T] >= p[h[t], c]"
    assert bounds(text, {"h": ["b", "a"], "p": [[5, 6], [7]]}) == {"1": 7, "2": 6}


@pytest.mark.parametrize("given", [np.ones((2, 2)), {("b", "a"): 1, ("a", "b"): 2, ("a", "c"): 4, ("b", "c"): 1}])
def test_values_for_other_tuples_are_refused(faults, given):
    assert faults(HEAD, {"cost": given})[0].code == "bad-override"


@pytest.mark.parametrize("source", ['"wide.csv"', '"long.csv", column = "w"', "seen"])
def test_observations_are_matched_by_tuple(build, source):
    text = f"param seen[T, Arc] = [[1, 2, 3], [4, 5, 6]] random w[Arc] ~ empirical({source})"
    assert build(HEAD + text, **FILES).randomness.sources[0].distribution.table.tolist() == [[1, 2, 3], [4, 5, 6]]


@pytest.mark.parametrize(
    ("text", "code", "said"),
    [
        ("param p = sum(cost[j, i] for (i, j) in Arc)", "label-out-of-set", "add `if (j, i) in Arc`"),
        ("param p[Arc] = {(b, a): 1, else: 0}", "label-out-of-set", "the order in a tuple matters"),
        ("param p[Arc] = {b: {b: 1, else: 2}, else: 0}", "label-out-of-set", "`(b, b)` is not in `Arc`"),
        ("param p = cost[a]", "subscript-count", "`Arc` stands for 2 indexes"),
        ("param p = sum(e for e in Arc)", "expected-value", "`e` is a tuple"),
        ("param p = sum(1 for (i, j, k) in Arc)", "subscript-count", "write `(i, j) in Arc`"),
        ("param p = sum(1 for i, j in Arc)", "syntax", "`for (i, j) in Arc`"),
        ("param p = sum(1 for n in Node if n in Arc)", "subscript-count", "any(i == n for (i, j) in Arc)"),
        ("param p[Arc] = [[1], [2], [3]]", "array-shape", "`Arc` takes one list"),
        ("param p[n in Node] = position(next(n, Node), Node)", "label-out-of-set", "if n != last(Node)"),
        ("param p[n in Node] = first(Out[n])", "empty-extreme", "n = c"),
        ("set S = union(Arc, Node)", "subscript-count", "`Arc` holds pairs"),
        ("set S = Node - {a}", "expected-set", "difference(Node, {a})"),
        ("set S = {(a, b), (a, b)}", "repeated-label", "`(a, b)`"),
        ('param p[Arc] = read("reversed.csv", column = "cost")', "unknown-label", "the order in a tuple matters"),
        ('param p[Arc] = read("arcs.csv")', "table-shape", 'column = "cost"'),
        ('param p[{(a, b), (a, c), (c, b)}] = read("arcs.csv", column = "cost")', "unknown-label", "row 2"),
        ('param p[{(1, 2)}] = read("parallel.csv", column = "cost")', "repeated-label", "parallel"),
        ("param p = sum(1 for i in 1..20000, j in 1..20000 if 1 / (i - 5) == j)", "division-by-zero", "i = 5"),
    ],
)
def test_a_mistake_is_explained(faults, text, code, said):
    (fault,) = faults(HEAD + text, **FILES)
    assert (fault.code, said in str(fault)) == (code, True)


@pytest.mark.parametrize(
    "text", ["sum(1 for (a, j) in Arc)", "sum(1 for (start, j) in Arc)", "sum(1 for a in Node if a in {a})"]
)
def test_an_index_that_may_be_meant_as_a_label_gets_a_warning(build, text):
    warnings = build(f"{HEAD} param start = b var x >= {text}").warnings
    assert "label-or-index" in [warning.code for warning in warnings]


def test_a_workbook_gives_the_values_from_the_sheet_of_the_tuples(sheet, bounds):
    def add_arcs(first):
        arcs = first.parent.create_sheet("Arcs")
        for row in [("From", "To", "cost"), ("a", "b", 2), ("b", "c", 7.5)]:
            arcs.append(row)

    sheet([("node", "cost"), ("a", 1), ("b", 3)], prepare=add_arcs)
    text = 'set A = read("t.xlsx", columns = ["from", "to"]) var x[A] >= read("t.xlsx", column = "cost")'
    assert bounds(text) == {"a, b": 2, "b, c": 7.5}


def test_an_arc_to_a_misspelt_node_gets_a_warning(build, told):
    arcs = "set Road = {(a, b), (b, c), (c, d), (d, %s)} var x[Road]"
    assert told(build(HEAD + arcs % "a")) == ""
    assert "`aa` in `Road` is in no set" in told(build(HEAD + arcs % "aa"))


@pytest.mark.parametrize(
    "domain",
    [
        "i in N, j in N if j == i + 1",
        "i in N, j in N if i < j and (i, j) in Link",
        "i in N, j in i..30000 if (i, j) in Link or (j, i) in Link",
        "i in N, j in N, t in 1..2 if t == 1 and j in After[i]",
        "i in N, j in N if i in {j - 1}",
        "i in N, j in N, k in N if (i, j, k) in {(m, n, m) for (m, n) in Link}",
    ],
)
def test_a_join_is_not_limited_by_the_product_of_its_sets(build, domain):
    text = f"""set N = 1..30000 set Link = {{(i, i + 1) for i in 1..29999}} set After[i in N] = {{j for (i, j) in Link}}
    var x >= sum(j - i for {domain})"""
    assert build(text).variables.lower.tolist() == [29999]


def test_results_and_plans_keep_the_order_of_the_tuples(tmp_path):
    text = HEAD + "var x[Arc] >= cost\nminimize sum(x)"
    result = ccdsl.solve(text)
    assert result["x"] == {"b": {"c": 1}, "a": {"b": 2, "c": 4}}
    unsorted = ccdsl.solve(text.replace("(b, c), (a, b)", "(a, b), (b, c)"))
    assert [row.split(",")[2:4] for row in result_csv(unsorted).decode().split()[2:5]] == [
        list("ab"),
        list("bc"),
        list("ac"),
    ]
    (tmp_path / "plan.xlsx").write_bytes(result_xlsx(result))
    plans = [tmp_path / "plan.xlsx", {"x": [1, 2, 4]}, {"x": [4, 2, 1]}]
    assert [ccdsl.verify_plan(text, plan).verdict for plan in plans] == ["met", "met", "violated"]
