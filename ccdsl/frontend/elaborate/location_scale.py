"""Recognising arguments that only shift and stretch one fixed distribution.

That is so if each position is `location + c * scale` and each scale is `c * scale`, with a number c for each argument.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ccdsl.arrays import Bools, Floats
from ccdsl.diagnostics import Span
from ccdsl.frontend.elaborate import algebra, functions
from ccdsl.frontend.elaborate.frame import Frame
from ccdsl.frontend.elaborate.parametric_calls import ParametricCall, Slot
from ccdsl.frontend.elaborate.scope import Value
from ccdsl.frontend.elaborate.values import as_rows, constants
from ccdsl.model import Rows
from ccdsl.model.operators import OPERATORS
from ccdsl.model.parametric.ranges import Box
from ccdsl.model.parametric.roles import ArgumentRole
from ccdsl.model.parametric.sources import summands

_ROUNDING = 1e-13  # relative, between coefficients that are in proportion


@dataclass(frozen=True, eq=False)
class LocationScale:
    """For the entries that fit, the variable is `location + scale * standard`."""

    fits: Bools
    location: Value
    scale: Value
    standard: Floats  # the arguments of the standard distribution: a row for each slot


def as_scale(role: ArgumentRole, slot: Slot, frame: Frame) -> Value:
    """The scale that a variance, a rate or the mean of a logarithm stands for."""
    if role.power == 0:
        return functions.of_one(OPERATORS["exp"], slot.value, frame, slot.span)
    if role.power == -1:
        return algebra.divide(np.ones(len(frame)), slot.value, frame, slot.span)
    return functions.power(slot.value, np.full(len(frame), role.power), frame, slot.span)


def location_and_scale(call: ParametricCall, box: Box) -> LocationScale:
    family, frame, span, count = call.family, call.frame, call.span, len(call.frame)
    roles, standard = family.roles, np.array([constants(as_rows(slot.value)) for slot in call.slots])
    is_data, kinds = call.contents() == 0, [{role.kind for role in member.roles} for member in family.members]
    fits = is_data[[role.kind == "shape" for role in roles]].all(axis=0)
    if not fits.any() or {"shape"} in kinds:
        return LocationScale(is_data.all(axis=0), np.zeros(count), np.ones(count), standard)
    positions, scales = ([k for k, role in enumerate(roles) if role.kind == kind] for kind in ("position", "scale"))
    shifts = all("position" in member for member in kinds)
    location = call.slots[positions[0]].value if shifts else np.zeros(count)
    opposite = algebra.negate(location, frame, span)
    sizes = {k: as_scale(roles[k], call.slots[k], frame) for k in scales}
    for k in reversed(positions):
        sizes[k] = algebra.add([(None, call.slots[k].value), (None, opposite)], frame, span)
    scale = _first_nonzero(list(sizes.values()), frame, span)
    if family.name != "discrete":  # of any other family, a negative multiple is not a member
        low, high = box.ranges_of(as_rows(scale))
        scale = algebra.multiply(scale, np.where(high > 0, 1.0, -1.0), frame, span)
        fits &= (low >= -_ROUNDING) | (high <= 0)
    unit, numbers = _terms(as_rows(scale)), standard.copy()
    for k, size in sizes.items():
        ratios = np.array(list(map(_ratio, _terms(as_rows(size)), unit)))
        numbers[k] = ratios ** (1 / roles[k].power) if roles[k].power else np.log(ratios)
        fits &= np.isfinite(numbers[k])
    plain = is_data.all(axis=0)
    location, scale = (algebra.multiply(part, 1.0 - plain, frame, span) for part in (location, scale))
    scale = algebra.add([(None, scale), (None, 1.0 * plain)], frame, span)
    return LocationScale(fits | plain, location, scale, np.where(plain, standard, numbers))


def _first_nonzero(values: list[Value], frame: Frame, span: Span) -> Value:
    parts, is_open = list[algebra.Part](), np.ones(len(frame), bool)
    for rows in map(as_rows, values):
        is_chosen = is_open & np.isin(np.arange(len(frame)), [*rows.row.tolist(), *rows.nonlinear])
        parts.append((None, algebra.multiply(rows, 1.0 * is_chosen, frame, span)))
        is_open &= ~is_chosen
    return algebra.add(parts, frame, span)


def _terms(rows: Rows) -> list[dict[object, float]]:
    """The coefficients of each row, by term or by node."""
    terms: list[dict[object, float]] = [{} for _ in range(len(rows))]
    columns = (column.tolist() for column in (rows.row, rows.random, rows.variable, rows.coefficient))
    for row, random, variable, coefficient in zip(*columns, strict=True):
        terms[row][random, variable] = coefficient
    for row, root in rows.nonlinear.items():
        terms[row] |= summands(root).items()
    return terms


def _ratio(terms: dict[object, float], unit: dict[object, float]) -> float:
    """NaN if the two are not in proportion."""
    if not terms:
        return 0.0
    if terms.keys() != unit.keys():
        return np.nan
    first, *others = (terms[key] / unit[key] for key in unit)
    return first if all(abs(ratio - first) <= _ROUNDING * abs(first) for ratio in others) else np.nan
