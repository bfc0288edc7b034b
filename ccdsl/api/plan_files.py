"""Reads a plan (values for the variables) from a result, a dictionary, or a JSON, CSV or xlsx file."""

import json
import os
import re
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from ccdsl.api.result import Result
from ccdsl.diagnostics import Diagnostic, InputError, SourceText, Span
from ccdsl.frontend.data import Table, TableFile, folded
from ccdsl.frontend.data.limits import MAX_TABLE_BYTES
from ccdsl.frontend.data.numbers import number_of
from ccdsl.frontend.data.text import OLD_OFFICE_SIGNATURE, ZIP_SIGNATURE, decode, read_bytes

Fault = Callable[[str, str, str], Diagnostic]  # makes a diagnostic at the value's place from a code, cause and hint

_GUARDED_FORMULA = re.compile(r"'+[=+\-@\t\r]")  # the apostrophe that keeps a spreadsheet from calculating text
_ESCAPE = re.compile("_x(00[01][0-9A-F]|FFF[EF]|005F)_")  # a workbook's escape for a character that XML cannot hold
_OTHER_KINDS = (
    "objective", "objective_lower_limit", "objective_upper_limit", "chance", "statistic", "dual", "bound",
    "bound_confidence", "seed",
)  # fmt: skip
_WITHOUT_POINT = ("infeasible", "unbounded", "unknown")
_PLAN_FORMS_HINT = 'give a file that `ccdsl solve -o` wrote, or values by name and label: {"x": {"a": 1.5}, "y": 2}'


@dataclass(frozen=True, eq=False)
class GivenValue:
    """A value for a variable, or for the slice of it that `labels` select."""

    name: str
    labels: tuple[Any, ...]
    value: Any
    fault: Fault


@dataclass(frozen=True, eq=False)
class GivenPlan:
    """The values of a plan as they were given, before they are matched to a model."""

    source: str  # as a message names it
    values: Sequence[GivenValue]
    seed: int | None = None  # of the solve that found it
    warnings: tuple[Diagnostic, ...] = ()


def read_plan(plan: object, variables: Collection[str]) -> GivenPlan:
    """Read a plan in any accepted form. `variables` are the names of the model's variables."""
    if isinstance(plan, Result):
        plan = {"status": plan.status, "variables": plan.variables, "seed": plan.seed}
        return _from_mapping(plan, "the result", ())
    if isinstance(plan, Mapping):
        return _from_mapping(plan, "the plan", variables)
    if not isinstance(plan, str | os.PathLike):
        message = f"the plan must be a path, a dictionary or a Result, not a {type(plan).__name__}"
        raise InputError(Diagnostic("bad-argument", message))
    path, warnings = Path(plan), list[Diagnostic]()
    content = read_bytes(path, MAX_TABLE_BYTES, None)
    is_workbook = content.startswith((ZIP_SIGNATURE, OLD_OFFICE_SIGNATURE))
    if not is_workbook:
        source = decode(content, str(path), warnings, "save the file with the encoding UTF-8")
        if path.suffix.lower() == ".json" or source.text.lstrip().startswith("{"):
            return replace(_from_mapping(_parsed(source), f"`{path}`", variables), warnings=tuple(warnings))
    return _from_table(TableFile(path), is_workbook)


def _parsed(source: SourceText) -> Mapping[str, Any]:
    def without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        members: dict[str, Any] = {}
        for key, value in pairs:
            if key in members:
                raise InputError(Diagnostic("bad-plan", f"`{source.name}` gives `{key}` twice in one object"))
            members[key] = value
        return members

    try:
        content = json.loads(source.text, object_pairs_hook=without_repeats)
    except json.JSONDecodeError as error:
        span = Span(source, error.pos, min(error.pos + 1, len(source.text)))
        message = f"`{source.name}` is not valid JSON: {error.msg[0].lower()}{error.msg[1:].removesuffix(' at')}"
        raise InputError(Diagnostic("bad-plan", message, span, _PLAN_FORMS_HINT)) from None
    except (RecursionError, ValueError):
        message = f"`{source.name}` is nested too deeply, or has a number of thousands of digits"
        raise InputError(Diagnostic("bad-plan", message)) from None
    if not isinstance(content, dict):
        raise InputError(Diagnostic("bad-plan", f"`{source.name}` does not name its variables", hint=_PLAN_FORMS_HINT))
    return content


def _from_mapping(content: Mapping[Any, Any], source: str, variables: Collection[str]) -> GivenPlan:
    def fault(code: str, cause: str, hint: str) -> Diagnostic:
        return Diagnostic(code, f"{source}: {cause}", hint=hint)

    is_bare, seed = all(name in variables for name in content), None
    if not is_bare and isinstance(content.get("variables"), Mapping):
        if not content["variables"] and content.get("status") in _WITHOUT_POINT:
            raise _no_point(source, content["status"])
        seed, content = content.get("seed"), content["variables"]
    elif not is_bare and "format" in content and ("rows" in content or "errors" in content):
        raise InputError(Diagnostic("bad-plan", f"{source} is not the result of one solve", hint=_PLAN_FORMS_HINT))
    values = [GivenValue(str(name), (), value, fault) for name, value in content.items()]
    return GivenPlan(source, values, _as_seed(seed))


def _no_point(source: str, status: str) -> InputError:
    return InputError(Diagnostic("bad-plan", f"{source} holds no plan{f': its status is {status}' * bool(status)}"))


def _as_seed(value: object) -> int | None:
    return int(value) if isinstance(value, int | float) and 0 <= value < 2**53 else None


def _from_table(file: TableFile, is_workbook: bool) -> GivenPlan:
    summary = _summary(file) if is_workbook else {}
    if summary.get("status") in _WITHOUT_POINT:
        raise _no_point(f"`{file.path}`", summary["status"])
    table = file.table(["value"])
    title = next((title for title in ("name", "variable") if table.has_column(title)), None)
    if title is None or not table.has_column("value"):
        message = f"{table.name} is not a plan: it needs the columns `name` and `value`"
        raise InputError(
            Diagnostic("bad-plan", message, table.header_span(0), "put a column for each index between them")
        )
    name, value = table.column(title), table.column("value")
    if table.grid.delimiter == "," and "," not in "".join(table.cells[:, value]):
        table = replace(table, decimal=".")  # a comma in a label says nothing of the numbers
    rows, seed = list(range(table.row_count)), _as_seed(number_of(summary.get("seed", ""), "."))
    if table.has_column("kind"):
        kinds = list(map(folded, table.cells[:, table.column("kind")]))
        rows = [row for row in rows if kinds[row] not in _OTHER_KINDS]
        seed = _as_seed(number_of(table.cells[kinds.index("seed"), value], ".")) if "seed" in kinds else seed
        if not rows:
            raise _no_point(table.name, table.cells[0, table.column("status")] if table.has_column("status") else "")
    return GivenPlan(table.name, list(_rows(table, rows, name, value, is_workbook)), seed, tuple(file.warnings))


def _rows(table: Table, rows: Sequence[int], name: int, value: int, is_workbook: bool) -> Iterator[GivenValue]:
    def fault(row: int, code: str, cause: str, hint: str) -> Diagnostic:
        return table.about(code, cause, row, name, hint)

    titled = [title for place in range(len(table.header)) if table.has_column(title := f"index_{place + 1}")]
    columns = list(map(table.column, titled)) or list(range(name + 1, value))
    for row, number in zip(rows, _numbers(table, rows, value), strict=True):
        if not table.cells[row, name].strip():
            raise table.error("bad-plan", "the cell is blank", row, name, "name a variable, or remove the row")
        labels = [_unguarded(cell, is_workbook) for cell in table.cells[row, columns]]
        while labels and not labels[-1].strip():
            labels.pop()
        yield GivenValue(table.cells[row, name].strip(), tuple(labels), number, partial(fault, row))


def _numbers(table: Table, rows: Sequence[int], column: int) -> list[float]:
    try:
        return table.numbers([column], rows)[:, 0].tolist()
    except InputError as error:
        if (first := error.diagnostics[0]).code != "ambiguous-number":
            raise
        raise InputError(replace(first, hint="write it without a thousands separator, or with four decimals")) from None


def _unguarded(cell: str, is_workbook: bool) -> str:
    if is_workbook:
        return _ESCAPE.sub(lambda escape: chr(int(escape[1], 16)), cell)
    return cell.lstrip()[1:] if _GUARDED_FORMULA.match(cell.lstrip()) else cell


def _summary(file: TableFile) -> dict[str, str]:
    """The items of a result workbook's `Summary` sheet. Empty for any other workbook."""
    try:
        table = file.table(["item"], sheet="Summary")
        return {folded(row[table.column("item")]): row[table.column("result")] for row in table.cells}
    except InputError:
        return {}
