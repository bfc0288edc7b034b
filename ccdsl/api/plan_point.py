"""Matches a plan's values to a model's variables, by name and label."""

import math
from collections.abc import Iterator, Mapping
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np

from ccdsl.api.plan_files import GivenPlan, GivenValue
from ccdsl.arrays import Floats
from ccdsl.diagnostics import Diagnostic, InputError, did_you_mean
from ccdsl.diagnostics.diagnostic import MAX_REPORTED
from ccdsl.frontend.data import folded, label_of
from ccdsl.model import IndexedVariable, Label, Model
from ccdsl.solving.wording import listed


def point_of(model: Model, plan: GivenPlan) -> Floats:
    """The plan as a vector. Recourse variables and statistics are set to zero; any other needs one finite number."""
    variables = model.variables
    point = np.where(variables.recourse, 0.0, np.nan)
    point[variables.declared :] = 0.0
    by_name = {variable.name: _VariableEntries(variable, point) for variable in variables.statements}
    errors: list[Diagnostic] = []
    for given in plan.values:
        if (entries := by_name.get(given.name)) is None:
            hint = did_you_mean(given.name, by_name) or f"its variables are {listed(list(by_name) or ['none'])}"
            errors.append(given.fault("unknown-name", f"the model has no variable `{given.name}`", hint))
        elif variables.recourse[entries.variable.ids[:1]].any():
            cause = f"`{given.name}` is a recourse variable, which is chosen after the uncertainty is observed"
            errors.append(given.fault("bad-plan", cause, "leave it out of the plan"))
        else:
            errors += (fault for _, fault in zip(range(MAX_REPORTED), entries.fill(given), strict=False))
        if len(errors) >= MAX_REPORTED:
            break
    errors = errors or [
        _missing(plan, entries) for entries in by_name.values() if np.isnan(point[entries.variable.ids]).any()
    ]
    if errors:
        raise InputError(*errors[:MAX_REPORTED])
    return point


def _missing(plan: GivenPlan, entries: "_VariableEntries") -> Diagnostic:
    variable = entries.variable
    unset = np.flatnonzero(np.isnan(entries.point[variable.ids])).tolist()
    names = [f"`{variable.index.subscripted(variable.name, entry)}`" for entry in unset]
    message = (
        f"{plan.source} has no value for {f'`{variable.name}`' if len(names) == len(variable.index) else listed(names)}"
    )
    return Diagnostic("missing-value", message, variable.span, "give every entry; a missing one is never taken as 0")


class _VariableEntries:
    """Writes the given values of one indexed variable into the point."""

    def __init__(self, variable: IndexedVariable, point: Floats) -> None:
        self.variable, self.point = variable, point
        self._sets = variable.index.sets
        self._ids = dict(zip(map(tuple, variable.index.codes.tolist()), variable.ids.tolist(), strict=True))
        self._codes = [{label: code for code, label in enumerate(labels)} for labels in self._sets]
        self._alike: list[dict[str, list[int]]] = [{} for _ in self._sets]
        for alike, labels in zip(self._alike, self._sets, strict=True):
            for code, label in enumerate(labels):
                alike.setdefault(folded(label), []).append(code)

    def fill(self, given: GivenValue) -> Iterator[Diagnostic]:
        yield from (given.fault(*fault) for fault in self._fill(given.labels, given.value))

    def _fill(self, labels: tuple[Any, ...], value: Any) -> Iterator[tuple[str, str, str]]:
        depth, shown = len(labels), f"`{self.variable.name}{f'[{_joined(labels)}]' * bool(labels)}`"
        if hasattr(value, "to_dict"):  # pandas; a frame's rows are the first index
            value = value.to_dict("index") if hasattr(value, "columns") else value.to_dict()
        elif hasattr(value, "tolist"):
            value = value.tolist()
        index = self.variable.index
        if not depth and isinstance(value, list | tuple) and (items := index.in_order(value)) is not None:
            value = {index.labels(entry): item for entry, item in enumerate(items)}
        if depth < len(self._sets) and isinstance(value, list | tuple):
            if any(start + width > depth for _, start, width in index.tuples):
                cause = f"{shown} does not have one value for each tuple of `{index.tuples[-1].name}`"
                yield "bad-plan", cause, "list them in set order, with one level for each set, or give them by label"
                return
            if len(value) != len(self._sets[depth]):
                yield "bad-plan", f"{shown} needs {len(self._sets[depth]):,} values, not {len(value):,}", ""
                return
            value = dict(zip(self._sets[depth], value, strict=True))
        if depth < len(self._sets) and isinstance(value, Mapping):
            for key, inner in value.items():
                yield from self._fill((*labels, *(key if isinstance(key, tuple) else [key])), inner)
        elif depth != len(self._sets):
            form = f"`{self.variable.name}[{_joined(self.variable.index.names)}]`" if self._sets else "one number"
            yield "bad-plan", f"{shown} has too {'few' if depth < len(self._sets) else 'many'} labels", f"it is {form}"
        elif fault := self._set(labels, value, shown):
            yield fault

    def _set(self, labels: tuple[Any, ...], value: Any, shown: str) -> tuple[str, str, str] | None:
        codes = tuple(self._code(position, label_of(str(label))) for position, label in enumerate(labels))
        if self.variable.index.tuples and codes not in self._ids and isinstance(value, float) and math.isnan(value):
            return None  # a gap in a matrix
        if None in codes:
            label, known = labels[codes.index(None)], self._sets[codes.index(None)]
            hint = did_you_mean(label, known) or f"the labels are {listed(list(map(str, known)) or ['none'])}"
            return "unknown-label", f"in {shown}, `{label}` is not a label of the model", hint
        if (number := self._ids.get(codes)) is None:
            names = " or ".join(f"`{name}`" for name, _, _ in self.variable.index.tuples)
            hint = f"{f'{names} has no such tuple, or ' * bool(names)}the condition in its declaration leaves it out"
            return "unknown-label", f"the model has no {shown}", hint
        if not _is_finite(value):
            written = "null" if value is None else repr(value)[:60]
            hint = "write it without quotes, with a decimal point" if isinstance(value, str) else ""
            return "not-a-number", f"{shown} must be a finite number, not {written}", hint
        if not np.isnan(self.point[number]):
            return "bad-plan", f"{shown} is given twice", ""
        self.point[number] = float(value)
        return None

    def _code(self, position: int, label: Label) -> int | None:
        """The position of a label, or of the only one that differs from it in letter case, spacing or zeros."""
        if label in self._codes[position]:
            return self._codes[position][label]
        alike = self._alike[position].get(folded(label), [])
        return alike[0] if len(alike) == 1 else None


def _joined(labels: tuple[Any, ...]) -> str:
    return ", ".join(map(str, labels))


def _is_finite(value: Any) -> bool:
    try:
        return isinstance(value, Real | Decimal) and not isinstance(value, bool) and math.isfinite(value)
    except (OverflowError, ValueError):
        return False
