import io
from dataclasses import replace

import pytest
from rich.console import Console

from ccdsl import Axis
from ccdsl.output.report.result import result_report
from tests.output.report.samples import chance, result


def lines(encoding="utf-8", **changes):
    """The report's lines at 80 columns, with runs of spaces closed up."""
    console = Console(file=io.TextIOWrapper(io.BytesIO(), encoding), width=80, color_system=None)
    text = result_report(result(**changes), console)
    assert text.encode(encoding)
    assert max(map(len, text.split("\n"))) <= 80
    return [" ".join(line.split()) for line in text.split("\n")]


def prose(**changes):
    return " ".join(lines(**changes))


def vector(values):
    return {"variables": {"x": values}, "axes": {"x": (Axis("S", tuple(values)),)}}


def grid(rows, columns, keep=lambda row, column: True):
    values = {r: {c: 10 * i + j for j, c in enumerate(columns) if keep(r, c)} for i, r in enumerate(rows)}
    return {"variables": {"x": values}, "axes": {"x": (Axis("R", tuple(rows)), Axis("C", tuple(columns)))}}


def test_the_status_and_the_objective_come_first():
    first, second, *_ = lines()
    assert first.startswith("Optimal")
    assert second == "profit = 775.865 (higher is better)"


def test_an_open_gap_is_never_called_optimal():
    assert "within 0.05% of the optimum" in prose(gap=5e-4, bound=776.25)
    text = prose(status="feasible", gap=0.02, bound=791.4, bound_confidence=0.99)
    assert "not proved to be optimal" in text
    assert "With 99% confidence: no feasible solution is above 791.4 (a gap of 2%)" in text


def test_a_sparse_grid_keeps_the_order_of_its_sets():
    shown = lines(**grid("ab", "abc", lambda row, column: row != column))
    assert {"x[R, C]", "a b c", "a 1 2", "b 10 12"} <= set(shown)


def test_a_wide_grid_is_turned_on_its_side():
    assert {"a b", "month19 19 29"} <= set(lines(**grid("ab", [f"month{k}" for k in range(20)])))


def test_a_long_variable_shows_what_is_not_zero():
    assert {"7 2.5", "Not shown: 499 entries at 0."} <= set(lines(**vector(dict.fromkeys(range(500), 0) | {7: 2.5})))


def test_a_long_dense_variable_is_summarised():
    values = vector({k: k - 400 for k in range(500)})
    assert len(lines(**values)) < 25
    assert "0 -400" in lines(**values)
    assert "500 entries, from -400 to 99" in prose(**values)


@pytest.mark.parametrize("label", ["[bold]a[/bold]", "[/]", ":smile:", "back\\[slash]", "größe"])
def test_labels_pass_unharmed(label):
    assert f"{label} 1" in lines(**vector({label: 1}))
    assert label in lines(**grid("a", [label]))
    assert f"{label} 95% 95.00% met" in lines(chance=(chance(index=(label,)),))


def test_what_a_terminal_cannot_show_is_escaped():
    shown = lines("ascii", **grid(["größe", "a\x1b[2J"], ["c" * 200]))
    assert any(r"gr\xf6\xdfe" in line for line in shown)
    assert not any("\x1b" in line for line in shown)
    assert "a 0" in lines("ascii", **grid("a", "b"))


def test_many_entries_are_summarised_by_the_worst():
    entries = [chance(0.01, index=(k,)) for k in range(300)]
    entries[200] = chance(0.2, index=(200,))
    shown = lines(status="unverified", chance=tuple(entries))
    assert "300 entries: 1 violated, 299 met. The 5 with the least slack:" in shown
    assert next(line for line in shown if "95%" in line) == "200 95% 80.00% violated"
    assert len(shown) < 25


def test_an_undecided_verdict_says_what_would_decide():
    checked = chance(0.0499, verdict="undecided", interval=(0.9496, 0.9506), note="about 9,000 samples would decide")
    text = prose(chance=(checked,))
    assert "between 94.960% and 95.060%" in text
    assert "about 9,000 samples would decide" in text


def test_an_unknown_probability_is_said_to_be():
    checked = replace(chance(verdict="undecided", probability=None, interval=(0.0, 1.0)), risk=None)
    assert "Required 95%, achieved unknown: undecided" in lines(chance=(checked,))


def test_prices_allocations_and_duals_are_compact():
    shares = tuple((f"row{k}", k / 1000) for k in range(10))
    shown = lines(chance=(chance(price=-1.5, shares=shares),), duals={"cap": {"a": 0.0, "b": 2.5}, "idle": 1e-12})
    assert "reducing the risk from 5% to 4.5% costs about 0.75." in " ".join(shown)
    assert [line for line in shown if "% row" in line] == ["0.9% row9", "0.8% row8", "0.7% row7"]
    assert [line for line in shown if line.startswith(("cap", "idle"))] == ["cap[b] 2.5"]
