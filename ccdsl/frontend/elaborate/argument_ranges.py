"""Proving from the variables' bounds, by interval arithmetic, that a distribution's arguments are valid everywhere."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from ccdsl.diagnostics import InputError
from ccdsl.frontend.elaborate import algebra
from ccdsl.frontend.elaborate.errors import quoted
from ccdsl.frontend.elaborate.frame import Frame
from ccdsl.frontend.elaborate.functions import power
from ccdsl.frontend.elaborate.parametric_calls import Slot
from ccdsl.frontend.elaborate.scope import Value
from ccdsl.frontend.elaborate.values import as_rows, constants, is_whole
from ccdsl.model import ABSENT, Rows, Variables
from ccdsl.model.parametric.family import Family
from ccdsl.model.parametric.ranges import Box
from ccdsl.model.parametric.roles import ArgumentRole

_ROUNDING = 1e-12  # by which an end of a range may pass its limit
_SUM_TOLERANCE = 1e-6
_SMALL = 0.01  # what a hint offers for an argument that must be positive
_ORDERED = ("low", "mode", "mean", "high")


@dataclass(frozen=True, eq=False)
class RangeCheck:
    """Refuses an argument whose range, over the bounds and the supports, is not within what its family allows."""

    frame: Frame
    variables: Variables
    box: Box

    def of_family(self, family: Family, slots: list[Slot]) -> None:
        given = family.named(slots)
        for part in given.pop("parts"):
            self.of_family(*part)
        for (name, role), slot in list(zip(family.slots, slots, strict=True))[: family.outer_count]:
            self.of_argument(name, role, slot)
        if "high" in given and "low" in given:
            for below, above in pairwise(name for name in _ORDERED if name in given):
                self._in_order(below, above, given)
        for name in {"probs", "weights"} & given.keys():
            self._adds_to_one(name, given[name])
        if family.name in ("beta", "negative_binomial") and "sd" in given:
            self._of_dispersion(family.name, given["mean"], given["sd"])
        if family.name == "beta" and "a" in given:
            total = algebra.add([(None, given["a"].value), (None, given["b"].value)], self.frame, given["a"].span)
            self._at_least("`a + b`", Slot(total, given["a"].span), 0.0, is_strict=True)

    def of_argument(self, name: str, role: ArgumentRole, slot: Slot) -> None:
        rows = as_rows(slot.value)
        high = self.box.ranges_of(rows)[1]
        is_strict = 0 < role.low < _ROUNDING
        if role.floor and (is_zero := high <= 0).any():
            raise self._refusal(int(is_zero.argmax()), f"`{name}` must be positive", slot, _SMALL, 1)
        self._at_least(f"`{name}`", slot, 0.0 if is_strict else role.low, is_strict, "max({}, {})")
        if (is_over := high > role.high + _ROUNDING).any():
            demand = f"`{name}` must be at most {role.high:g}"
            raise self._refusal(int(is_over.argmax()), demand, slot, role.high, -1, "min({}, {})")
        if role.is_whole and not isinstance(slot.value, Rows):
            message = f"`{name}` must be a whole number"
            self.frame.refuse(~is_whole(slot.value), "law-value", message, slot.span, "round it with `floor` or `ceil`")
        elif role.is_whole:
            message = f"`{name}` must be a whole number, and {quoted(slot.span)} need not be one"
            hint = (
                "build it from `integer` variables and whole coefficients; for a fraction, declare an `integer` "
                "variable and tie it to the fraction by a constraint"
            )
            self.frame.refuse(~self.box.are_whole(rows), "law-value", message, slot.span, hint)

    def _at_least(self, subject: str, slot: Slot, least: float, is_strict: bool = False, clip: str = "") -> None:
        low = self.box.ranges_of(as_rows(slot.value))[0]
        if (is_under := low <= least if is_strict else low < least - _ROUNDING).any():
            demand = f"{subject} must be {'above' if is_strict else 'at least'} {least:g}"
            raise self._refusal(int(is_under.argmax()), demand, slot, least + _SMALL * is_strict, 1, clip)

    def _difference(self, above: Value, below: Value, slot: Slot) -> Slot:
        parts = [(None, above), (None, algebra.negate(below, self.frame, slot.span))]
        return Slot(algebra.add(parts, self.frame, slot.span), slot.span)

    def _in_order(self, below: str, above: str, given: dict[str, Any]) -> None:
        gap = self._difference(given[above].value, given[below].value, given[above])
        low = self.box.ranges_of(as_rows(gap.value))[0]
        if (is_under := low < -_ROUNDING).any():
            otherwise = f"declare the gap as a variable, `var gap >= 0`, and write `{above}` as `{below}` plus `gap`"
            demand = f"`{above} - {below}` must be at least 0"
            raise self._refusal(int(is_under.argmax()), demand, gap, 0.0, 1, otherwise=otherwise)

    def _adds_to_one(self, name: str, slots: list[Slot]) -> None:
        total = Slot(algebra.add([(None, slot.value) for slot in slots], self.frame, slots[0].span), slots[0].span)
        if (is_off := (np.abs(self.box.ranges_of(as_rows(total.value)) - 1) > _SUM_TOLERANCE).any(axis=0)).any():
            row, hint = int(is_off.argmax()), "write the last one as 1 minus the others"
            message = f"the total of `{name}` must be 1, but {self._range(total, row)}"
            raise self.frame.error(row, "law-value", message, total.span, hint)

    def _of_dispersion(self, family: str, mean: Slot, sd: Slot) -> None:
        def squared(value: Value) -> Value:
            return power(value, np.full(len(self.frame), 2.0), self.frame, sd.span)

        if family == "beta":
            # With the mean written once, interval arithmetic finds the range of mean * (1 - mean) exactly.
            off_centre = squared(self._difference(mean.value, np.full(len(self.frame), 0.5), mean).value)
            widest = self._difference(np.full(len(self.frame), 0.25), off_centre, mean).value
            self._at_least("`mean * (1 - mean) - sd^2`", self._difference(widest, squared(sd.value), sd), 0.0, True)
        else:
            self._at_least("`sd^2 - mean`", self._difference(squared(sd.value), mean.value, sd), 0.0, True)

    def _range(self, slot: Slot, row: int) -> str:
        rows = as_rows(slot.value).take(np.array([row]))
        low, high = self.box.ranges_of(rows)[:, 0] + 0.0
        if low == high:
            return f"is {low:.10g}"
        within = "supports and bounds" if len(rows.randoms()) else "variables' bounds"
        return f"within the {within} it may range from {low:.10g} to {high:.10g}"

    def _refusal(
        self, row: int, demand: str, slot: Slot, limit: float, side: int, clip: str = "", otherwise: str = ""
    ) -> InputError:
        """The value must be on one side of the limit: 1 for above it."""
        rows = as_rows(slot.value).take(np.array([row]))
        hint = self._bound_for(rows, limit, side) or otherwise
        if not hint and (len(rows.variables()) or len(rows.randoms())):
            hint = "use a distribution with a narrower support" if len(rows.randoms()) else "tighten those bounds"
            if clip:
                hint += f", or write `{clip.format(' '.join(slot.span.text.split()), f'{limit:g}')}`"
        if hint and len(rows.variables()):
            hint += "; only the bounds in `var` statements count here, not constraints"
        return self.frame.error(row, "law-value", f"{demand}, but {self._range(slot, row)}", slot.span, hint)

    def _bound_for(self, rows: Rows, limit: float, side: int) -> str:
        """The bound that mends an affine function of one variable."""
        varying = rows.variable != ABSENT
        if rows.nonlinear or varying.sum() != 1 or len(rows.randoms()):
            return ""
        number, slope = int(rows.variable[varying][0]), float(rows.coefficient[varying][0])
        bound, way = (limit - constants(rows)[0]) / slope + 0.0, side * np.sign(slope)
        if way * bound > way * (self.variables.upper if way > 0 else self.variables.lower)[number]:
            return ""
        return f"give `{self.variables.name(number)}` the bound `{'>=' if way > 0 else '<='} {bound:.15g}`"
