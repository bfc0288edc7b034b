"""Several tables on a sheet, headers of two levels, index columns, the long form, and columns of labels."""

import pytest
from openpyxl.styles import PatternFill

COSTS, HOURS = {"a": 1, "b": 2, "c": 3}, {"m1": 40, "m2": 35}
BESIDE = "item,cost,,machine,hours\na,1,,m1,40\nb,2,,m2,35\nc,3,,,\n"
STACKED = "item,cost\na,1\nb,2\nc,3\n\nmachine,hours\nm1,40\nm2,35\n"


@pytest.mark.parametrize("as_workbook", [False, True])
@pytest.mark.parametrize(
    "content",
    [
        BESIDE,
        STACKED,
        "Items,,,Machines,\n" + BESIDE,
        "machine,hours,,item,cost\nm1,40,,a,1\nm2,35,,b,2\nTotal,75,,c,3\n",
        "item,cost,,,\na,1,,machine,hours\nb,2,,m1,40\nc,3,,m2,35\n",
        "Items\nitem,cost\na,1\nb,2\nc,3\nTotal,6\n\nMachines\nmachine,hours,site,age\nm1,40,n,1\nm2,35,s,2\n",
        "item,cost\na,1\nb,2\nc,3\n" + "\n" * 3 + "Machines\n\nmachine,hours\nm1,40\nm2,35\n",
    ],
)
def test_two_tables(items, sheet, content, as_workbook):
    if as_workbook:
        sheet([[int(c) if c.isdigit() else c or None for c in line.split(",")] for line in content.splitlines()])
        content = None
    assert (items(content)[0], items(content, "machine", "hours")[0]) == (COSTS, HOURS)


def test_a_table_below_a_long_one(items):
    first = {f"p{k}": k % 7 for k in range(500)}
    content = "item,cost\n" + "".join(f"{k},{v}\n" for k, v in first.items()) + "\nmachine,hours\nm1,40\nm2,35\n"
    assert (items(content)[0], items(content, "machine", "hours")[0]) == (first, HOURS)
    assert "row 503: another table" in items(content)[1]


@pytest.mark.parametrize("content", [BESIDE, STACKED])
def test_labels_choose_between_tables_with_one_title(items, faults, content):
    content = content.replace("hours", "cost")
    assert (items(content)[0], items(content, "machine")[0]) == (COSTS, HOURS)
    fault = faults('random d ~ samples("t.csv", column = "cost")', t=content)[0]
    assert (fault.code, fault.hint) == ("table-shape", 'choose one, as in `range = "A1:B4"`')


def test_each_table_has_its_own_order(build):
    text = 'var x[1..2] >= read("t.csv", column = "hours")'
    assert build(text, t="week,cost,,week,hours\n1,5,,2,35\n2,6,,1,40\n").variables.lower.tolist() == [40, 35]


@pytest.mark.parametrize("header", ["item,1,2", "plant,2025,2026"])
def test_titles_that_are_numbers_become_no_observation(observations, header):
    values, warnings = observations(f"item,demand,price\noats,5,1\nrye,7,2\n\n{header}\npea,3,4\n")
    assert (values, "another table" in warnings) == ([5, 7], True)


def test_stacked_matrices(build):
    content = "item,1,2\na,1,2\nb,3,4\n\nMachines\nmachine,1,2\nm,5,6\nn,7,8\n"
    model = build('var x[{a, b}, 1..2] >= read("t.csv") var y[{m, n}, 1..2] >= read("t.csv")', t=content)
    assert model.variables.lower.tolist() == [1, 2, 3, 4, 5, 6, 7, 8]


@pytest.mark.parametrize(
    "content", ["item,,cost\na,,1\nb,,2\nc,,3\n", "item,size,,maker,cost\na,5,,x,1\n\nb,5,,y,2\nc,7,,x,3\n"]
)
def test_a_blank_column_may_be_spacing(items, content):
    assert items(content) == (COSTS, "")


def test_a_range(items, observations, faults):
    content = "item,cost,item,cost\na,1,m1,40\nb,2,m2,35\nc,3,,\n"
    assert (items(content, more=', range = "A:B"')[0], items(content, more=', range = "c1:d3"')[0]) == (COSTS, HOURS)
    assert observations(content, ', range = "B1:B3"')[0] == [1, 2]
    for area, code in [("D3:A1", "bad-call"), ("D", "bad-call"), ("X1:Y9", "empty-table"), ("D2:D3", "table-shape")]:
        assert faults(f'random d ~ samples("t.csv", range = "{area}")', t=content)[0].code == code
    fault = faults('random d ~ samples("t.csv", range = "C1:D3", column = "cost")', t=content.replace("35", "?"))[0]
    assert (fault.span.text, "row 3" in fault.message) == ("?", True)


TWO_LEVELS = [["item", "north", None, "south", None], [None, 1, 2, 1, 2], ["a", 1, 2, 3, 4], ["b", 5, 6, 7, 8]]


@pytest.mark.parametrize(
    "content",
    [
        None,
        "item,north,,south,\n,1,2,1,2\na,1,2,3,4\nb,5,6,7,8\n",
        ",north,,south,\nitem,1,2,1,2\na,1,2,3,4\nb,5,6,7,8\n",
        "Plan\n\nitem,1,,2,\n,north,south,north,south\na,1,3,2,4\nb,5,7,6,8\n",
        "site,north,north,south,south\nmonth,1,2,1,2\nitem,,,,\na,1,2,3,4\nb,5,6,7,8\n",
        "item,north,,,south,,\n,1,2,Total,1,2,Total\na,1,2,3,3,4,7\nb,5,6,11,7,8,15\n",
    ],
)
def test_two_levels_of_titles(build, sheet, content):
    sheet(TWO_LEVELS, merged=["A1:A2", "B1:C1", "D1:E1"])
    file = '"t.csv"' if content else '"t.xlsx"'
    text = (
        f'set S = read({file}, column = "item") set Site = {{north, south}} var x[S, Site, 1..2] >= read({file}) '
        f'var y[S] >= read({file}, column = "south 1") var z[S, Site] >= read({file}, column = "2") '
        f"random d[Site, 1..2] ~ samples({file})"
    )
    model = build(text, t=content or "")
    assert model.variables.lower.tolist() == [1, 2, 3, 4, 5, 6, 7, 8, 3, 7, 2, 4, 6, 8]
    assert model.randomness.sources[0].distribution.table.tolist() == [[1, 2, 3, 4], [5, 6, 7, 8]]


def test_one_merged_title_over_several(sheet, items):
    sheet([["item", "Money", None], [None, "cost", "price"], ["a", 1, 9], ["b", 2, 9], ["c", 3, 9]], ["A1:A2", "B1:C1"])
    assert items() == (COSTS, "")


def test_a_coloured_first_row(sheet, observations):
    def colour(cells):
        fill = PatternFill("solid", fgColor="FFFF00")
        for column in range(1, 2**14 + 1):
            cells.cell(1, column).fill = fill

    sheet([["demand"], *([k % 9] for k in range(1500))], prepare=colour)
    assert observations()[0] == [k % 9 for k in range(1500)]


@pytest.mark.parametrize("corner", ["", "Unnamed: 0"])
def test_an_index_column(build, observations, corner):
    assert observations(f"{corner},demand\n0,5\n1,7\n4,6\n", "") == ([5, 7, 6], "")
    for declared, content, values in [
        ('x[{a, b}, 1..2] >= read("t.csv")', ",item,1,2\n0,a,1,2\n1,b,3,4\n", [1, 2, 3, 4]),
        ('x[1..3] >= read("t.csv", column = "v")', ",week,v\n0,3,7\n1,1,5\n2,2,6\n", [5, 6, 7]),
        ('x[0..1, 0..1] >= read("t.csv")', ",0,1\n0,1,0\n1,0,1\n", [1, 0, 0, 1]),
        ('x[0..1] >= read("t.csv", column = "v")', ",rank,v\n0,1,5\n1,0,6\n", [5, 6]),
    ]:
        assert build(f"var {declared}", t=corner + content).variables.lower.tolist() == values


LONG = "day,site,demand\n1,n,5\n1,s,6\n2,s,8\n2,n,7\n"
SITES = 'set Site = {n, s} random d[Site] ~ samples("t.csv", column = "demand")'


@pytest.mark.parametrize(
    ("content", "says"),
    [
        (LONG, ""),
        ("shop,demand,date\nN,5,2025-01-01\nN,7,2025-01-02\nS,8,2025-01-02\nS,6,2025-01-01\n", ""),
        (",year,week,site,price,demand\n0,24,1,n,2,5\n1,24,1,s,3,6\n2,25,1,n,2,7\n3,25,1,s,3,8\n", ""),
        (LONG + "1,e,9\n", "`e`"),
        (LONG + "Total,,26\n", "Total"),
        ("day,site,demand\n1,n,5\n1,s,6\n1,Total,11\n2,n,7\n2,s,8\n2,Total,15\n", "Total"),
        ("site,demand\nn,5\nn,7\ns,6\ns,8\n", "paired in their order"),
    ],
)
def test_the_long_form(build, told, content, says):
    model = build(SITES, t=content)
    assert model.randomness.sources[0].distribution.table.tolist() == [[5, 6], [7, 8]]
    assert says in told(model) if says else not told(model)


@pytest.mark.parametrize(
    ("content", "code", "says"),
    [
        (LONG + "3,n,4\n", "missing-label", "row 6"),
        (LONG + "2,n,4\n", "repeated-label", "row 6"),
        (LONG.replace(",s,", ",e,"), "missing-label", "`s`"),
        (LONG.replace("8", ""), "missing-value", "row 4"),
        ("day,demand\n1,5\n2,6\n", "law-argument", "column of labels"),
    ],
)
def test_faults_of_the_long_form(faults, content, code, says):
    fault = faults(SITES, t=content)[0]
    assert (fault.code, says in fault.message) == (code, True)


def test_the_long_form_asks_for_its_column(faults):
    assert 'column = "demand"' in faults('random d[{n, s}] ~ samples("t.csv")', t=LONG)[0].hint


def test_the_long_form_with_named_and_several_indexes(build):
    def tables(indexes, content):
        text = f'set Site = {{n, s}} set Month = 1..2 random d[{indexes}] ~ samples("t.csv", column = "demand")'
        return [source.distribution.table.tolist() for source in build(text, t=content).randomness.sources]

    rows = [(year, site, month) for year in (1, 2) for site in "ns" for month in (1, 2)]
    content = "year,site,month,demand\n" + "".join(f"{y},{s},{m},{k}\n" for k, (y, s, m) in enumerate(rows))
    assert tables("Site, Month", content) == [[[0, 1, 2, 3], [4, 5, 6, 7]]]
    assert tables("i in Site, Month", content) == [[[0, 1], [4, 5]], [[2, 3], [6, 7]]]
    assert tables("i in Site", LONG) == [[[5], [7]], [[6], [8]]]
    assert tables("m in Month", LONG) == [[[5], [6], [8], [7]]] * 2


HOMES = (
    'set Depot = {north, south, 7} param home[{a, b, c}] = read("t.csv", column = "depot", default = "south") '
    "var x[d in Depot] >= sum(1 for s in {a, b, c} if home[s] == d)"
)


@pytest.mark.parametrize(
    ("cells", "counts", "says"),
    [("north south NORTH", [2, 1, 0], ""), ("north 7", [1, 1, 1], ""), ("north suoth south", [1, 1, 0], "suoth")],
)
def test_a_column_of_labels(build, told, cells, counts, says):
    model = build(HOMES, t="shop,depot\n" + "".join(f"{s},{d}\n" for s, d in zip("abc", cells.split(), strict=False)))
    assert model.variables.lower.tolist() == counts
    assert says in told(model) if says else not told(model)


@pytest.mark.parametrize(
    ("rows", "code"),
    [("a,north\nb,\n", "missing-value"), ("a,12\nb,unknown\n", "not-a-number"), ("a,12 kg\nb,3 kg\n", "not-a-number")],
)
def test_faulty_cells_do_not_become_labels(faults, rows, code):
    fault = faults(HOMES, t="shop,depot\n" + rows)[0]
    assert (fault.code, "t.csv" in fault.message) == (code, True)


@pytest.mark.parametrize(
    "labels", [("01.2025", "02.2025"), ("11.2025", "12.2025"), ("1.1", "1.2"), ("3.2", "1.4"), ("2025.9", "2025.10")]
)
def test_labels_say_nothing_of_the_decimal_mark(faults, observations, labels):
    content = "when;demand;price\n{};1.200;3\n{};950;4\n".format(*labels)
    assert faults('random d ~ samples("t.csv", column = "demand")', t=content)[0].code == "ambiguous-number"
    assert observations(content.replace(";4", ";4,5"))[0] == [1200, 950]


def test_the_labels_of_a_param_say_nothing_of_the_decimal_mark(items):
    assert items("item;cost;share\n3.2;1.200;0,5\n1.4;950;1\n")[0] == {"3.2": 1200, "1.4": 950}


def test_values_speak_for_the_decimal_mark(build):
    model = build('random d[{a, b}] ~ samples("t.csv")', t="a;b\n1.5;1.200\n2.5;950\n")
    assert model.randomness.sources[0].distribution.table.tolist() == [[1.5, 1.2], [2.5, 950]]


def test_a_row_that_repeats_the_titles_by_chance(build):
    model = build('var x[{oats, rye, pea}, 1..2] >= read("t.csv")', t="item,1,2\noats,3,4\n\nrye,1,2\npea,5,6\n")
    assert model.variables.lower.tolist() == [3, 4, 1, 2, 5, 6]


def test_spaces_between_columns(faults, observations, items):
    content = "day demand\n1 200\n2 300\n"
    assert faults('random d ~ samples("t.csv")', t=content)[0].code == "table-shape"
    assert observations(content)[0] == [200, 300]
    assert observations(content, ', column = "day demand"')[0] == [1200, 2300]
    assert observations("weekly demand\n1 200\n950\n", "")[0] == [1200, 950]
    assert items("item  cost\na     1\nb     2 \nc     3\n")[0] == COSTS
