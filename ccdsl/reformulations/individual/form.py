"""The deterministic form that a one-row method gives to rows, at whatever risks they are allotted."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ccdsl.arrays import Bools, Floats, Ints
from ccdsl.reformulations.derivation import Derivation
from ccdsl.reformulations.individual.inequalities import AffineInequalities
from ccdsl.reformulations.individual.writer import InequalityWriter


class InequalityForm(ABC):
    """A row `a(x) . xi + b(x) <= 0` becomes `allowance(a(x), risk) + b(x) <= 0`; more risk, less allowance."""

    rows: AffineInequalities
    summary: str
    uses_risk = True
    adapts = False  # whether `around` changes it
    anchored = False  # `write` is true to `allowance` only at the point given to `around`

    @property
    def safe(self) -> Bools:
        """The rows whose allowance is never under the true quantile of `a . xi`."""
        return np.ones(len(self.rows), bool)

    @property
    def exact(self) -> Bools:
        """The rows whose allowance is that quantile."""
        return np.zeros(len(self.rows), bool)

    @property
    def loosest(self) -> Floats:
        """The greatest risk that is worth giving each row unasked."""
        return np.ones(len(self.rows))

    @property
    def stepped(self) -> Bools:
        """The rows whose allowance jumps as the risk changes."""
        return np.zeros(len(self.rows), bool)

    @abstractmethod
    def allowance(self, point: Floats, risks: Floats) -> Floats:
        """`risks` has the rows on its last axis, and so has the result."""

    @abstractmethod
    def write(self, demands: InequalityWriter, risks: Floats) -> None: ...

    def needed_risks(self, point: Floats) -> Floats:
        """The least risk at which each row admits the point, or a billionth of the entry's if that is more."""
        certain = self.rows.certain_at(point)
        low, high = np.log(np.maximum(1e-9 * self.rows.risk, 1e-300)), np.zeros(len(certain))
        for _ in range(26):
            middle = (low + high) / 2
            enough = certain + self.allowance(point, np.exp(middle)) <= 0
            low, high = np.where(enough, low, middle), np.where(enough, middle, high)
        return np.exp(high)

    def derivation(self, risks: Floats) -> Derivation | None:
        """Of a form that has one row."""
        return None

    def write_plainly(self, demands: InequalityWriter, risks: Floats) -> None:
        """The same demand on its one row, as a reader would write it."""
        self.write(demands, risks)

    def describe(self, risks: Floats) -> str:
        return self.summary

    def around(self, point: Floats, risks: Floats) -> InequalityForm:
        """The form after it has learnt from a solution."""
        return self

    def sketch(self) -> InequalityForm:
        """A form with the same allowance that is cheaper to solve many times, and may be anchored."""
        return self

    def useful_risks(self, risks: Floats) -> Floats:
        """The least risks that give the same allowance."""
        return risks


class MixedForm(InequalityForm):
    """Different forms for different rows."""

    def __init__(self, rows: AffineInequalities, parts: Sequence[tuple[Ints, InequalityForm]]) -> None:
        self.rows, self.parts = rows, parts
        self.summary = "; ".join(dict.fromkeys(form.summary for _, form in parts))
        self.adapts = any(form.adapts for _, form in parts)
        self.anchored = any(form.anchored for _, form in parts)

    def _gathered(self, ask: Callable[[Ints, InequalityForm], Any], like: Any) -> Any:
        found = np.zeros_like(like)
        for chosen, form in self.parts:
            found[..., chosen] = ask(chosen, form)
        return found

    @property
    def safe(self) -> Bools:
        return self._gathered(lambda _, form: form.safe, super().safe)

    @property
    def exact(self) -> Bools:
        return self._gathered(lambda _, form: form.exact, super().exact)

    @property
    def loosest(self) -> Floats:
        return self._gathered(lambda _, form: form.loosest, super().loosest)

    @property
    def stepped(self) -> Bools:
        return self._gathered(lambda _, form: form.stepped, super().stepped)

    def allowance(self, point: Floats, risks: Floats) -> Floats:
        return self._gathered(lambda chosen, form: form.allowance(point, risks[..., chosen]), risks)

    def needed_risks(self, point: Floats) -> Floats:
        return self._gathered(lambda _, form: form.needed_risks(point), self.rows.risk)

    def useful_risks(self, risks: Floats) -> Floats:
        return self._gathered(lambda chosen, form: form.useful_risks(risks[..., chosen]), risks)

    def write(self, demands: InequalityWriter, risks: Floats) -> None:
        for chosen, form in self.parts:
            form.write(demands.take(chosen), risks[chosen])

    def around(self, point: Floats, risks: Floats) -> InequalityForm:
        return MixedForm(self.rows, [(chosen, form.around(point, risks[chosen])) for chosen, form in self.parts])

    def sketch(self) -> InequalityForm:
        return MixedForm(self.rows, [(chosen, form.sketch()) for chosen, form in self.parts])


Choice = tuple[Callable[[AffineInequalities], Bools], Callable[[AffineInequalities], InequalityForm]]


def any_rows(rows: AffineInequalities) -> Bools:
    return np.ones(len(rows), bool)


def first_fitting(rows: AffineInequalities, choices: Sequence[Choice]) -> InequalityForm:
    """Each row gets the first form that fits it. The last must fit all that are left, or refuse them."""
    parts: list[tuple[Ints, InequalityForm]] = []
    waiting = np.arange(len(rows))
    for fits, make in choices:
        if not len(waiting):
            break
        chosen = waiting[fits(rows.take(waiting))]
        if len(chosen):
            parts.append((chosen, make(rows.take(chosen))))
            waiting = waiting[~np.isin(waiting, chosen)]
    assert not len(waiting)
    return parts[0][1] if len(parts) == 1 else MixedForm(rows, parts)
