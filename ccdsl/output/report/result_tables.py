"""A result as tables of plain values: one for a CSV file, and several for a workbook."""

from collections.abc import Sequence
from typing import Any

from ccdsl.api.result import Result
from ccdsl.api.tuple_order import Part
from ccdsl.output.report.spreadsheets import Table, csv_file, xlsx_file
from ccdsl.output.report.values import in_set_order

_Record = tuple[Sequence[Any], Sequence[int | str], Sequence[Any]]  # cells, an entry's labels, and more cells

_SUMMARY = ("status", "message", "sense", "objective", "bound", "bound_confidence", "gap", "solver", "seed", "seconds")
_OF_CHANCE = ("required", "probability", "verdict", "method", "guarantee", "checked_by", "price", "note")
_OF_STATISTIC = ("value", "verdict", "checked_by", "note")


def result_csv(result: Result) -> bytes:
    """The result as one table.

    `value` holds only numbers, and the first row has the status, so a plan never lacks it.
    """
    records: list[_Record] = [(("objective", result.objective_name), (), (result.objective, None, result.status))]
    records += _of_kind("variable", _entries(result, "variables"))
    records += [(("chance", c.name), c.index, (c.probability, c.required, c.verdict)) for c in result.chance]
    records += [(("statistic", one.name), one.index, (one.value, None, one.verdict)) for one in result.statistics]
    records += [((key, result.objective_name), (), (end, None, None)) for key, end in _objective_limits(result)]
    records += _of_kind("dual", _entries(result, "duals"))
    records += [((key, None), (), (getattr(result, key), None, None)) for key in ("bound", "bound_confidence", "seed")]
    return csv_file(_table(("kind", "name"), ("value", "required", "status"), records))


def result_xlsx(result: Result) -> bytes:
    summary = [("item", "result"), *((key, getattr(result, key)) for key in _SUMMARY)]
    summary += _objective_limits(result)
    summary += [("stopped", result.stopped)] if result.stopped else []
    summary += [("note", note) for note in result.notes] + [("warning", warning.message) for warning in result.warnings]
    chances = [
        (
            (chance.name,),
            chance.index,
            (*(getattr(chance, key) for key in _OF_CHANCE), *(chance.interval or [None] * 2)),
        )
        for chance in result.chance
    ]
    sheets = {"Summary": summary, "Variables": _table(("name",), ("value",), _entries(result, "variables"))}
    if chances:
        sheets["Chance"] = _table(("name",), (*_OF_CHANCE, "lower_limit", "upper_limit"), chances)
    if result.statistics:
        statistics = [
            ((one.name,), one.index, (*(getattr(one, key) for key in _OF_STATISTIC), *(one.interval or [None] * 2)))
            for one in result.statistics
        ]
        sheets["Statistics"] = _table(("name",), (*_OF_STATISTIC, "lower_limit", "upper_limit"), statistics)
    if result.duals:
        sheets["Duals"] = _table(("name",), ("dual",), _entries(result, "duals"))
    return xlsx_file(sheets)


def _objective_limits(result: Result) -> list[tuple[str, float]]:
    """Only if the objective is an estimate."""
    ends = result.objective_interval if result._is_estimate else None
    return list(zip(("objective_lower_limit", "objective_upper_limit"), ends, strict=True)) if ends else []


def _entries(result: Result, part: Part) -> list[_Record]:
    names = getattr(result, part)
    return [((name,), labels, (value,)) for name in names for labels, value in in_set_order(result, part, name)]


def _of_kind(kind: str, entries: list[_Record]) -> list[_Record]:
    return [((kind, *name), labels, (*value, None, None)) for name, labels, value in entries]


def _table(before: Sequence[str], after: Sequence[str], records: Sequence[_Record]) -> Table:
    depth = max((len(labels) for _, labels, _ in records), default=0)
    header = [*before, *(f"index_{position + 1}" for position in range(depth)), *after]
    return [header, *([*left, *labels, *[None] * (depth - len(labels)), *right] for left, labels, right in records)]
