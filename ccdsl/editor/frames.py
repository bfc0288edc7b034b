"""Results as pandas data frames."""

from collections.abc import Sequence
from typing import Any

from ccdsl.api.result import Result
from ccdsl.api.studies import Comparison, Sweep
from ccdsl.diagnostics import Diagnostic, InputError
from ccdsl.output.report.study_csv import study_records
from ccdsl.output.report.values import in_set_order

_CHANCE_COLUMNS = ("name", "index", "required", "probability", "verdict", "method", "guarantee", "checked_by", "price")
_STATISTIC_COLUMNS = ("name", "index", "value", "interval", "checked_by", "verdict")
_NUMBERS = (
    "required",
    "probability",
    "price",
    "objective",
    "bound",
    "bound_confidence",
    "loss",
    "seconds",
    "mean",
    "risk",
)


def result_frame(result: Result, name: str | None) -> Any:
    if name == "chance":  # a reserved word, so no variable has this name
        records = [[getattr(chance, column) for column in _CHANCE_COLUMNS] for chance in result.chance]
        return _frame(records, _CHANCE_COLUMNS)
    if name == "statistics" and name not in result.axes:
        records = [[getattr(one, column) for column in _STATISTIC_COLUMNS] for one in result.statistics]
        return _frame(records, _STATISTIC_COLUMNS).astype({"value": float})
    if name is None:
        rows = [(one, *entry) for one in result.variables for entry in in_set_order(result, "variables", one)]
        return _frame(rows, ("variable", "index", "value"))
    entries, pandas = in_set_order(result, "variables", name), _pandas()
    names, index = [axis.name for axis in result.axes[name]], None
    if len(names) == 1:
        index = pandas.Index([labels[0] for labels, _ in entries], name=names[0])
    elif names:
        index = pandas.MultiIndex.from_tuples([labels for labels, _ in entries], names=names)
    return pandas.DataFrame({name: [value for _, value in entries]}, index)


def study_frame(study: Comparison | Sweep) -> Any:
    records = study_records(study)
    columns = list(records[0])
    frame = _frame([list(record.values()) for record in records], columns).set_index(columns[0])
    return frame.rename_axis(study.name) if isinstance(study, Sweep) else frame


def _frame(rows: Sequence[Sequence[Any]], columns: Sequence[str]) -> Any:
    """A data frame whose numeric columns are floats, even if every value in them is unknown."""
    types = {column: float for column in columns if column in _NUMBERS}
    return _pandas().DataFrame(rows, columns=list(columns)).astype(types)


def _pandas() -> Any:
    try:
        import pandas
    except ImportError:
        message, hint = "`to_pandas` needs the package pandas", 'pip install "ccdsl[notebook]"'
        raise InputError(Diagnostic("missing-package", message, hint=hint)) from None
    return pandas
