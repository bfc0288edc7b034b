"""Summary rows and columns are left out and named, and rows that only resemble them are read."""

import random
import statistics

import pytest

DEMANDS = [100, 104, 98, 110, 95, 102, 107, 99]
WEEKS = [f"w{week}" for week in range(1, 9)]
TOWNS = ["Leeds", "York", "Hull", "Bath", "Derby", "Ely", "Ripon", "Wells"]
LABELS = [WEEKS, TOWNS, list(range(1, 9)), [f"2025-03-0{day}" for day in range(1, 9)]]


def table(labels, values=DEMANDS, header="item,demand"):
    return f"{header}\n" + "".join(f"{label},{value}\n" for label, value in zip(labels, values, strict=True))


@pytest.mark.parametrize("labels", LABELS)
@pytest.mark.parametrize(
    "footer",
    [
        "Total,815",
        "\nTotal,815\nMinimum,95\nMaximum,110",
        "Min,95\nMax,110",
        "Total demand,815",
        "Total shipped,815",
        "Total Shipped,815",
        "All towns,815",
        "Average,101.9\nStandard deviation,4.94",
        "Std. dev.,4.9",
        "Count,8\nMedian,101\nVariance,24.41",
        "Gesamtnachfrage,815\nØ,101.88",
        "Écart-type,4.94",
        "Yhteensä,815",
        "Итого:,815",
        "合计,815",
        "Kaikki,815",
        "\nKeskmine,101.875",
        "\nTotal,815\n95th percentile,108.95",
        "\nTotal,790",
    ],
)
def test_a_footer(observations, items, labels, footer):
    content = table(labels) + footer + "\n"
    values, warnings = observations(content)
    assert values == DEMANDS
    assert all(line.partition(",")[0] in warnings for line in footer.split("\n"))
    assert items(content, value="demand")[0] == dict(zip(labels, DEMANDS, strict=True))


def test_a_total_without_a_label(observations):
    for content in (table(TOWNS) + ",815\n", "demand\n" + "\n".join(map(str, [*DEMANDS, 815]))):
        values, warnings = observations(content)
        assert (values, "row 10" in warnings) == (DEMANDS, True)


@pytest.mark.parametrize("labels", LABELS)
@pytest.mark.parametrize("names", [("Jan Total", "Feb Total", "Grand Total"), ("Subtotal",) * 3, ("H1", "H2", "Year")])
@pytest.mark.parametrize("gap", ["", "\n"])
def test_subtotals(observations, items, labels, names, gap):
    rows = table(labels).splitlines()
    content = "\n".join([*rows[:5], f"{names[0]},412{gap}", *rows[5:], f"{names[1]},403{gap}", f"{names[2]},815"])
    values, warnings = observations(content)
    assert (values, all(name in warnings for name in names)) == (DEMANDS, True)
    assert list(items(content, value="demand")[0].values()) == DEMANDS


def test_a_word_just_beside_the_total(observations):
    assert observations("year,week,price,demand\n25,1,2.5,7\n25,2,2.5,9\n,,Total,16\n")[0] == [7, 9]


def test_totals_above_their_rows(observations):
    assert observations(table(["Total", *TOWNS], [815, *DEMANDS]))[0] == DEMANDS
    labels, values = ["North total", *TOWNS[:4], "South total", *TOWNS[4:]], [412, *DEMANDS[:4], 403, *DEMANDS[4:]]
    assert observations(table(labels, values))[0] == DEMANDS


def test_many_subtotals_are_all_named(observations):
    rng = random.Random(1)
    groups = [[rng.randint(50, 150) for _ in range(7)] for _ in range(52)]
    content = "week;day;demand\n" + "".join(
        "".join(f"{week};{day};{value},5\n" for day, value in enumerate(group, 1))
        + f"{week} Ergebnis;;{sum(group) + 3},5\nMittelwert;;{statistics.mean(group) + 0.5:.2f}\n".replace(".", ",")
        for week, group in enumerate(groups, 1)
    )
    values, warnings = observations(content)
    assert values == [value + 0.5 for group in groups for value in group]
    assert all(f"`{week} Ergebnis`" in warnings for week in range(1, 53))


@pytest.mark.parametrize("cached", [True, False])
@pytest.mark.parametrize(
    "formula",
    [
        ("=SUM(B2:B9)", 815),
        ("=ROUND(AVERAGE($B$2:$B$9),0)", 102),
        ("=PERCENTILE(B2:B9,0.9)", 107.9),
        ("=SUBTOTAL(109,Sales[demand])", 815),
        ("=B2+B3+B4+B5+B6+B7+B8+B9", 815),
    ],
)
def test_a_formula_tells_whatever_the_label(sheet, observations, formula, cached):
    sheet([["item", "demand"], *zip(TOWNS, DEMANDS, strict=True), ["Outlook", formula]], cached=cached)
    values, warnings = observations()
    assert (values, "Outlook" in warnings) == (DEMANDS, True)


def test_formulas_that_make_data(sheet, observations, items):
    rows = [["item", "demand", "so far"], ["w1", 10, 10], ["w2", 20, ("=SUM(B2:B3)", 30)]]
    sheet([*rows, ["w3", ("=AVERAGE(B2:B3)", 15), ("=SUM(B2:B4)", 45)], ["w4", ("=B4*2", 30), ("=C4+B5", 75)]])
    assert observations()[0] == [10, 20, 15, 30]
    sheet([["item", "cost", "stock"], ["bolt", 3, 40], ["nut", 2, 70], ["kit", ("=SUM(B2:B3)", 5), 9]])
    assert items()[0] == {"bolt": 3, "nut": 2, "kit": 5}


@pytest.mark.parametrize(
    "rows",
    [
        {"a": 1, "b": 2, "c": 3},
        {"bolt": 10, "nut": 20, "screw": 30, "kit": 60},
        {"Anna": 5, "Ben": 7, "Max": 7},
        {"Anna": 5, "Max": 5, "Min": 3, "Ben": 7},
        {"Mini": 2, "Midi": 4, "Max": 9},
        {"p1": 2, "p2": 4, "Max": 9},
        {"Fresh": 1, "White": 2, "Total Care": 3},
        {"Fresh": 3, "Total Care": 4, "Total White": 7, "Max Fresh": 7},
        {"Fresh": 4, "White": 5, "Max": 5, "Total Care": 14},
        {"Shell": 171, "Total": 168, "Esso": 174},
        {"Shell": 171, "Esso": 174, "Total": 168},
        {"Low": 10, "Average": 20, "High": 30},
        {"Min": 10, "Mean": 20, "Max": 30},
        {"w1": 137, "w2": 251, "w3": 319, "w4": 707},
        {1: 137, 2: 251, 3: 319, 4: 707},
    ],
)
def test_rows_that_only_resemble_a_summary(items, rows):
    assert items(table(rows, rows.values(), "item,cost"))[0] == rows


def test_a_label_that_is_a_category(observations):
    grades = ["Good", "Poor", "Average", "Good", "Average", "Poor", "Good", "Average"]
    assert observations(table(grades, [3, 1, 2, 5, 4, 1, 2, 4]))[0] == [3, 1, 2, 5, 4, 1, 2, 4]


def test_a_second_series_after_a_gap_is_data(observations):
    assert observations(table(WEEKS) + "\nx1,95\nx2,120\n")[0] == [*DEMANDS, 95, 120]


def test_a_forecast_for_the_next_month_is_data(sheet, observations):
    sheet([["item", "demand"], ["Jan", 10], ["Feb", 30], ["Mar", 20], ["Apr", ("=AVERAGE(B2:B4)", 20)]])
    assert observations()[0] == [10, 30, 20, 20]


@pytest.mark.parametrize("footer", ["\nOutlook,120", "Total,815\nOutlook,120"])
def test_a_doubtful_row_is_read_and_named(observations, footer):
    values, warnings = observations(table(TOWNS) + footer)
    assert values == [*DEMANDS, 120]
    assert "`Outlook` stands apart from the others, like a summary, but is read as data" in warnings


def test_many_gaps_lose_no_row(observations):
    rng = random.Random(2)
    values = [rng.randint(0, 9) for _ in range(20_000)]
    rows = (f"{rng.choice(TOWNS)},{value}" + "\n" * (rng.random() < 0.2) for value in values)
    assert observations("item,demand\n" + "\n".join(rows))[0] == values


def test_small_whole_numbers_lose_no_row(items, observations):
    rng = random.Random(0)
    for _ in range(300):
        labels = rng.choice(LABELS)[: rng.randint(3, 7)]
        values = [rng.randint(0, 6) for _ in labels]
        rows = table(labels, values).splitlines()
        if rng.random() < 0.3:
            rows.insert(rng.randint(2, len(labels)), "")
        content = "\n".join(rows)
        assert (observations(content)[0], list(items(content, value="demand")[0].values())) == (values, values), content


def test_summaries_can_be_kept(observations, faults):
    assert observations(table(TOWNS) + "Total,815", ', totals = "keep"') == ([*DEMANDS, 815], "")
    assert faults('random d ~ samples("t.csv", totals = "no")', t=table(WEEKS))[0].code == "bad-call"


@pytest.mark.parametrize(
    "content",
    [
        "item,1,2,Total\na,1,2,3\nb,4,5,9\nTotal,5,7,12\n",
        "item,Summe,1,2\na,3,1,2\nb,9,4,5\n",
        "item,1,2,,Average,Max\na,1,2,,1.5,2\nb,4,5,,4.5,5\n",
        "item,1,2,Both\na,1,2,3\nb,4,5,9\n",
    ],
)
def test_summary_columns(build, told, content):
    model = build('set S = {a, b} var x[S, 1..2] >= read("t.csv")', t=content)
    assert model.variables.lower.tolist() == [1, 2, 4, 5]
    assert all(title in told(model) for title in content.split()[0].split(",")[1:] if title.isalpha())


@pytest.mark.parametrize("cached", [True, False])
def test_a_summary_column_of_formulas(build, sheet, told, cached):
    sheet([["item", 1, 2, "FY"], ["a", 1, 2, ("=SUM(B2:C2)", 3)], ["b", 4, 5, ("=SUM(B3:C3)", 9)]], cached=cached)
    model = build('set S = {a, b} var x[S, 1..2] >= read("t.xlsx")')
    assert (model.variables.lower.tolist(), "`FY`" in told(model)) == ([1, 2, 4, 5], True)


def test_a_label_that_the_set_lacks_is_no_summary(faults):
    text = 'set S = {a, b} var x[S, 1..2] >= read("t.csv")'
    assert faults(text, t="item,1,2,3\na,1,2,3\nb,4,5,9\n")[0].code == "unknown-label"
    assert faults(text, t="item,1,2\na,1,2\nb,4,5\nTotal Care,2,2\n")[0].code == "unknown-label"
