"""Sets, set algebra and joins against plain Python comprehensions."""

from pathlib import Path
from unittest import mock

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from ccdsl.diagnostics import InputError, SourceText
from ccdsl.frontend.elaborate import elaborate, joins
from ccdsl.frontend.elaborate.matching import RowKeys
from ccdsl.frontend.syntax import parse

# Each is the model's text and Python's, over the indexes {0} and {1}.
TESTS = [
    ("{0} == {1}", "{0} == {1}"),
    ("{0} != {1}", "{0} != {1}"),
    ("home[{0}] == {1}", "home[{0}] == {1}"),
    ("home[{0}] == home[{1}]", "home[{0}] == home[{1}]"),
    ("weight[{0}] == weight[{1}] + 0.5", "weight[{0}] == weight[{1}] + 0.5"),
    ("2 * weight[{0}] == {1}", "2 * weight[{0}] == {1}"),
    ("weight[{0}] > 0", "weight[{0}] > 0"),
    ("abs(weight[{0}] - weight[{1}]) <= 0.5", "abs(weight[{0}] - weight[{1}]) <= 0.5"),
    ("gap[{0}, {1}] > 0", "weight[{0}] > weight[{1}]"),
    ("({0}, {1}) in Arc", "({0}, {1}) in Arc"),
    ("({0}, {1}) not in Arc", "({0}, {1}) not in Arc"),
    ("(home[{0}], {1}) in Arc", "(home[{0}], {1}) in Arc"),
    ("({0}, {1}, {0}) in Walk", "({0}, {1}, {0}) in Walk"),
    ("({0}, {1}) == (home[{1}], home[{0}])", "({0}, {1}) == (home[{1}], home[{0}])"),
    ("{0} in Out[{1}]", "{0} in Out[{1}]"),
    ("{0} in {{home[{1}], {1}}}", "{0} in (home[{1}], {1})"),
    ("{0} in Some", "{0} in Some"),
    # These are undefined for some labels.
    ("partial[{0}] == {1}", "partial[{0}] == {1}"),
    ("length[{0}, {1}] > 0", "length[{0}, {1}] > 0"),
    ("1 / weight[{0}] == weight[{1}]", "1 / weight[{0}] == weight[{1}]"),
]
# Each binds n, i and j.
DOMAINS = [
    ("n in Node, i in Node, j in Node", "for n in Node for i in Node for j in Node"),
    ("n in Some, (i, j) in Arc", "for n in Some for i, j in Arc"),
    ("(n, i) in Arc, j in Node", "for n, i in Arc for j in Node"),
    ("(n, i) in Arc, (i, j) in Arc", "for n, i in Arc for k, j in Arc if k == i"),
    ("n in Node, i in Out[n], j in Some", "for n in Node for i in Out[n] for j in Some"),
    ("n in Node, i in Node, j in Out[n]", "for n in Node for i in Node for j in Out[n]"),
    ("n in Node, (i, n, j) in Walk", "for n in Node for i, k, j in Walk if k == n"),
]
ALGEBRA = [
    ("union(Out[n], Some, {n})", "[*Out[n], *Some, n]"),
    ("intersection(Node, Out[n], Some)", "[k for k in Node if k in Out[n] and k in Some]"),
    ("difference(Some, Out[n], {n})", "[k for k in Some if k not in Out[n] and k != n]"),
    ("union(Out[k] for k in Out[n])", "[m for k in Out[n] for m in Out[k]]"),
    (
        "intersection(Out[k] for k in union({n}, Some))",
        "[m for m in Out[n] if all(m in Out[k] for k in Some)]",
    ),
    ("{home[k] for (k, n) in Arc}", "[home[k] for k, m in Arc if m == n]"),
    ("if n in Some then Out[n] else {}", "Out[n] if n in Some else []"),
    ("{next(k, Out[n], cyclic = true) for k in Out[n]}", "Out[n][1:] + Out[n][:1]"),
    (
        "{previous(k, Node) for k in Out[n] if k != first(Node)}",
        "[Node[Node.index(k) - 1] for k in Out[n] if k != Node[0]]",
    ),
    ("{position(k, Out[n]) for k in Some if k in Out[n]}", "[Out[n].index(k) + 1 for k in Some if k in Out[n]]"),
    (
        "difference(Arc, {(j, i) for (i, j) in Arc if i == n})",
        "[(i, j) for i, j in Arc if j != n or (j, i) not in Arc]",
    ),
    ("intersection({(n, k) for k in Node}, Arc)", "[(n, k) for k in Node if (n, k) in Arc]"),
]


@st.composite
def networks(draw):
    """The data of a small network, by name."""
    nodes = draw(st.lists(st.sampled_from([0, 1, 2, -3, 10**12, "a", "b", "c d"]), min_size=2, max_size=5, unique=True))
    node = st.sampled_from(nodes)
    arcs = draw(st.lists(st.tuples(node, node), max_size=12, unique=True))
    some = draw(st.lists(node, unique=True))
    home = {n: draw(node) for n in nodes}
    return {
        "Node": nodes,
        "Arc": arcs,
        "Some": some,
        "Walk": [(i, j, k) for i, j in arcs for m, k in arcs if m == j],
        "Out": {n: [j for i, j in arcs if i == n] for n in nodes},
        "home": home,
        "partial": {n: home[n] for n in some},
        "length": dict.fromkeys(arcs, 1),
        "weight": {n: draw(st.sampled_from([0, 0.5, 1, -0.5])) for n in nodes},
    }


@st.composite
def filters(draw):
    def test():
        names = draw(st.permutations("nij"))
        return [form.format(*names) for form in draw(st.sampled_from(TESTS))]

    def joined(word, parts):
        return [f"({f' {word} '.join(texts)})" for texts in zip(*parts, strict=True)]

    def operand():
        return test() if draw(st.integers(0, 3)) else joined("or", [test(), joined("and", [test(), test()])])

    return joined("and", [operand() for _ in range(draw(st.integers(1, 3)))])


def entries(data, statement):
    """The labels of the entries of the variable that a statement declares, or the error."""
    text = f"""
    set Node = {{{repr(data["Node"])[1:-1]}}}
    set Arc = {{{repr(data["Arc"])[1:-1]}}}
    set Some = {{{repr(data["Some"])[1:-1]}}}
    set Walk = {{(i, j, k) for (i, j) in Arc, (j, k) in Arc}}
    set Out[n in Node] = {{j for (i, j) in Arc if i == n}}
    param home[Node] = {data["home"]}
    param weight[Node] = {data["weight"]}
    param partial[n in Some] = home[n]
    param length[(i, j) in Arc] = 1
    param gap[i in Node, j in Node] = weight[i] - weight[j]
    {statement}"""
    try:
        index = elaborate(parse(SourceText("test.ccm", text)), Path()).variables.statements[0].index
    except InputError as error:
        return str(error)
    return list(map(index.labels, range(len(index))))


def python(text, data):
    try:
        return eval(text, dict(data))
    except (KeyError, ZeroDivisionError):
        return None


@settings(max_examples=120, derandomize=True, deadline=None)
@given(networks(), st.sampled_from(DOMAINS), filters())
def test_a_join_keeps_the_entries_the_order_and_the_errors_of_the_plain_filter(data, domain, condition):
    statement = f"var x[{domain[0]} if {condition[0]}]"
    with mock.patch.object(joins, "FEWEST_JOINED", 0):
        joined = entries(data, statement)
    if (expected := python(f"[(n, i, j) {domain[1]} if {condition[1]}]", data)) is None:
        assert isinstance(joined, str)
        assert joined == entries(data, statement)
    else:
        assert joined == expected


@settings(max_examples=80, derandomize=True, deadline=None)
@given(networks(), st.sampled_from(ALGEBRA))
def test_set_algebra_gives_each_member_once_in_order(data, form):
    members = python(
        "[(n, k) for n in Node for k in dict.fromkeys(sets(n))]", data | {"sets": python(f"lambda n: {form[1]}", data)}
    )
    expected = [(n, *k) if isinstance(k, tuple) else (n, k) for n, k in members]
    assert entries(data, f"set S[n in Node] = {form[0]} var x[n in Node, S[n]]") == expected


@settings(max_examples=30, derandomize=True, deadline=None)
@given(st.lists(st.tuples(*[st.sampled_from([0, 1, 2**30 - 1])] * 5), min_size=2, unique=True))
def test_keys_find_their_rows_when_the_product_of_the_sets_is_too_large_for_an_integer(rows):
    stored = rows[::2]
    keys = RowKeys(np.array(stored), [2**30] * 5)
    places = keys.find(keys.of(list(np.array(rows).T), len(rows)))
    assert places.tolist() == [stored.index(row) if row in stored else -1 for row in rows]
