"""Scenario reduction of a table in a file, or of an array."""

import math
import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any, NoReturn

import numpy as np

from ccdsl.algorithms.scenario_reduction import ALGORITHMS, MOST_EXACT_ROWS, reduce_scenarios
from ccdsl.api.arguments import settings_from
from ccdsl.api.reduction import Reduction
from ccdsl.arrays import Floats
from ccdsl.diagnostics import Diagnostic, InputError
from ccdsl.frontend.data import Table, TableFile, folded
from ccdsl.frontend.data.summary_lines import about_rows, summary_columns, summary_rows

_LARGEST_NUMBER = 1e300  # distances between larger numbers overflow
_FEWEST_ROW_NUMBERS = 5  # fewer values may be consecutive by chance


@dataclass(frozen=True, eq=False)
class _Observations:
    """The table to reduce. `measured` holds the titles of the columns in `points`."""

    points: Floats
    weights: Floats | None
    performance: Floats | None
    measured: list[str]
    header: list[str]
    cells: Any  # what is written out for each row
    warnings: list[Diagnostic]


def reduce_table(
    table: Any,
    keep: int,
    columns: Sequence[str] | None,
    weights: Any,
    performance: Any,
    norm: float,
    algorithm: str,
    seed: int | None,
) -> Reduction:
    """Validate the arguments of `ccdsl.reduce`, read the table and reduce it."""
    if not isinstance(keep, Integral) or isinstance(keep, bool) or keep < 1:
        _refuse(f"the number of rows to keep must be a whole number from 1, not {keep!r}")
    if isinstance(norm, bool) or not np.isscalar(norm) or norm not in (1, 2, math.inf):
        _refuse(f"the norm must be 1, 2 or infinity, not {norm!r}")
    if not isinstance(algorithm, str) or algorithm not in ALGORITHMS:
        _refuse(f"there is no algorithm {algorithm!r}", f"the algorithms are {', '.join(ALGORITHMS)}")
    rng = np.random.default_rng(settings_from(None, seed=seed).seed or 0)
    read = _from_file if isinstance(table, str | os.PathLike) else _from_array
    given = read(table, columns, weights, performance)
    _check(given, int(keep), algorithm)
    reduction = reduce_scenarios(given.points, int(keep), given.weights, norm, rng, given.performance, algorithm)
    kept, probabilities = reduction.kept.tolist(), reduction.weights.tolist()
    header = (_free_title("row", given.header), *given.header, _free_title("weight", given.header))
    records = (
        (row + 1, *given.cells[row].tolist(), probability) for row, probability in zip(kept, probabilities, strict=True)
    )
    return Reduction(
        tuple(kept),
        tuple(probabilities),
        reduction.distance,
        None if given.performance is None else reduction.performance_error,
        len(given.points),
        tuple(given.measured),
        tuple(given.warnings),
        (header, *records),
    )


def _check(given: _Observations, keep: int, algorithm: str) -> None:
    count = len(given.points)
    if keep > count:
        _refuse(f"{keep:,} rows cannot be kept from a table of {count:,}", f"keep {count:,} or fewer")
    if algorithm == "exact" and count > MOST_EXACT_ROWS:
        _refuse(f"the exact algorithm takes up to {MOST_EXACT_ROWS} rows, not {count:,}", "leave the algorithm out")
    if any(
        np.abs(values).max() > _LARGEST_NUMBER for values in (given.points, given.performance) if values is not None
    ):
        _refuse("the table holds numbers that are too large to measure distances in", "divide them by a common unit")
    if given.weights is not None and given.weights.min() < 0:
        _refuse(f"a weight cannot be negative, but that of observation {given.weights.argmin() + 1} is")
    if given.weights is not None and not given.weights.any():
        _refuse("the weights are all zero")


def _from_file(path: Any, columns: Sequence[str] | None, weights: Any, performance: Any) -> _Observations:
    named = [title for title in (weights, performance) if title is not None]
    if columns is not None and (isinstance(columns, str) or not isinstance(columns, Sequence) or not columns):
        _refuse("`columns` must be a list of one title or more")
    if not all(isinstance(title, str) for title in (*named, *(columns or ()))):
        _refuse("the columns of a file are named by their titles, as text")
    file = TableFile(path)
    table = file.table([*(columns or ()), *named])
    if table.next_table is not None:
        message = f"{table.name}, row {table.next_table}: another table starts here"
        raise InputError(Diagnostic("table-shape", message, hint="save the observations in a file of their own"))
    if table.widened and not (columns and all(map(table.has_column, [*columns, *named]))):
        table = table.widened()
    summaries = summary_rows(table, of_observations=True)
    if summary := next((line for line in summaries if line.is_certain), None):
        cause = f"this row summarises the others, and is not an observation: it {summary.reason}"
        raise table.error("totals-row", cause, summary.line, summary.place, "remove the row")
    possible_summaries = (
        replace(finding, severity="warning", hint="") for finding in about_rows(table, summaries, left_out=False)
    )
    warnings = [*file.warnings, *possible_summaries]
    weighing, performing = (None if title is None else table.column(title) for title in (weights, performance))
    if columns is None:
        measured = [
            column for column in range(table.has_index, len(table.header)) if column not in (weighing, performing)
        ]
        _require_measurable(table, measured)
    else:
        measured = list(dict.fromkeys(map(table.column, columns)))
    points, cells = table.numbers(measured), table.cells.copy()
    cells[:, measured] = points
    written = [column for column in range(len(table.header)) if column != weighing]
    return _Observations(
        points,
        None if weighing is None else table.numbers([weighing])[:, 0],
        None if performing is None else table.numbers([performing])[:, 0],
        [table.header[column] for column in measured],
        [table.header[column] for column in written],
        cells[:, written],
        warnings,
    )


def _require_measurable(table: Table, columns: list[int]) -> None:
    """Refuse columns of labels or totals, which would enter the distance because no columns were named."""
    if not columns:
        raise InputError(Diagnostic("table-shape", f"{table.name} has no column left to measure distances in"))
    counted = all(table.header[column] == str(place) for place, column in enumerate(columns, 1))
    if all(map(table.header_is_number, columns)) and not counted:
        message = f"{table.name} starts with numbers, which may be titles or the first observation"
        hint = "add a row of titles; if these are the titles, name them with --columns"
        raise InputError(Diagnostic("table-shape", message, table.header_span(columns[0]), hint))
    faults = {column: fault for column in columns if (fault := _why_labels(table, column))}
    if not faults:
        faults = {
            summary.line: summary.reason
            for summary in summary_columns(table, columns)
            if summary.is_certain and summary.is_named
        }
    if faults:
        column, others = min(faults), [table.header[other] for other in columns if other not in faults]
        hint = f"name the columns to measure, as in --columns {','.join(others[:6])}" if others else ""
        message = f"the column `{table.header[column]}` of {table.name} {faults[column]}"
        raise InputError(Diagnostic("table-shape", message, table.header_span(column), hint))


def _why_labels(table: Table, column: int) -> str:
    """Why a column seems to hold labels rather than observations, or "" if it does not."""
    if not table.holds_numbers(column):
        return "holds text, which has no distance"
    cells = table.cells[:, column]
    if len(table.header) > 1 and all(cell.strip().isdecimal() for cell in cells):
        steps = np.diff(table.numbers([column])[:, 0])
        titled = folded(table.header[column]) == "row" and np.all(steps > 0)
        if titled or (len(cells) >= _FEWEST_ROW_NUMBERS and np.all(steps == 1)):
            return "seems to number the rows"
    return ""


def _from_array(table: Any, columns: Sequence[str] | None, weights: Any, performance: Any) -> _Observations:
    if columns is not None:
        _refuse("`columns` is for a table in a file", "take the columns from the array itself")
    points = _array(table, "the table")
    if points.ndim not in (1, 2) or not points.size:
        _refuse("the table must be a path, or an array with a row for each observation")
    points = points.reshape(len(points), -1)

    def per_row(values: Any, subject: str) -> Floats | None:
        array = None if values is None else _array(values, subject)
        if array is not None and array.shape != (len(points),):
            _refuse(f"{subject} must have one number for each of the {len(points):,} rows")
        return array

    titles = [str(title) for title in getattr(table, "columns", range(1, points.shape[1] + 1))]
    return _Observations(
        points, per_row(weights, "`weights`"), per_row(performance, "`performance`"), titles, titles, points, []
    )


def _array(values: Any, subject: str) -> Floats:
    try:
        array = np.asarray(values, float)
    except (TypeError, ValueError):
        _refuse(f"{subject} must hold numbers alone, in rows of one length")
    if not np.isfinite(array).all():
        _refuse(f"{subject} holds a value that is missing or not finite")
    return array


def _free_title(title: str, header: list[str]) -> str:
    """The title, with a prefix if the table already has a column of that name."""
    while title in map(folded, header):
        title = f"kept_{title}"
    return title


def _refuse(message: str, hint: str = "") -> NoReturn:
    raise InputError(Diagnostic("bad-argument", message, hint=hint))
