"""The interface of a reformulation of individual inequalities, at whatever risks are allocated to them."""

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
    """Replaces `P(a(x) . xi + b(x) <= 0) >= 1 - risk` by `q(a(x), risk) + b(x) <= 0`.

    The quantile bound `q` stands for the (1 - risk)-quantile of `a . xi`, and does not increase with the risk.
    """

    inequalities: AffineInequalities
    summary: str
    uses_risk = True
    adapts = False  # whether `around` refines it at a solution
    anchored = False  # `write` is a local approximation of `q`, exact only at the point given to `around`

    @property
    def safe(self) -> Bools:
        """Per inequality: whether the quantile bound is proved to be at least the true quantile."""
        return np.ones(len(self.inequalities), bool)

    @property
    def exact(self) -> Bools:
        """Per inequality: whether the quantile bound equals the true quantile."""
        return np.zeros(len(self.inequalities), bool)

    @property
    def max_risks(self) -> Floats:
        """The greatest risk that an allocation or a tuning may give each inequality."""
        return np.ones(len(self.inequalities))

    @property
    def stepped(self) -> Bools:
        """Per inequality: whether the quantile bound is a step function of the risk."""
        return np.zeros(len(self.inequalities), bool)

    @abstractmethod
    def quantile_bound(self, point: Floats, risks: Floats) -> Floats:
        """`q` at the point. The last axis of `risks`, and of the result, runs over the inequalities."""

    @abstractmethod
    def write(self, writer: InequalityWriter, risks: Floats) -> None: ...

    def needed_risks(self, point: Floats) -> Floats:
        """The least risk at which the point satisfies each inequality, but at least 1e-9 of the entry's risk."""
        certain = self.inequalities.certain_at(point)
        low, high = np.log(np.maximum(1e-9 * self.inequalities.risk, 1e-300)), np.zeros(len(certain))
        for _ in range(26):
            middle = (low + high) / 2
            enough = certain + self.quantile_bound(point, np.exp(middle)) <= 0
            low, high = np.where(enough, low, middle), np.where(enough, middle, high)
        return np.exp(high)

    def derivation(self, risks: Floats) -> Derivation | None:
        """For a form that has one inequality."""
        return None

    def write_for_display(self, writer: InequalityWriter, risks: Floats) -> None:
        """As `write`, for one inequality, in the shape that a reader expects."""
        self.write(writer, risks)

    def describe(self, risks: Floats) -> str:
        return self.summary

    def around(self, point: Floats, risks: Floats) -> InequalityForm:
        """The form, refined at a solution."""
        return self

    def surrogate(self) -> InequalityForm:
        """A form with the same quantile bound that is cheaper to solve repeatedly. It may be anchored."""
        return self

    def useful_risks(self, risks: Floats) -> Floats:
        """The least risks that give the same quantile bound."""
        return risks

    def _by_inequality(self, values: Floats, risks: Floats, bound: Callable[[int, Floats, Floats], Floats]) -> Floats:
        """`bound(row, the values of its terms, its risks)` for each inequality, in the shape of `risks`."""
        columns = enumerate(risks.reshape(-1, len(self.inequalities)).T)
        bounds = [bound(row, values[self.inequalities.terms_of(row)], column) for row, column in columns]
        return np.transpose(bounds).reshape(risks.shape)


class MixedForm(InequalityForm):
    """Different forms for different inequalities of one batch."""

    def __init__(self, inequalities: AffineInequalities, parts: Sequence[tuple[Ints, InequalityForm]]) -> None:
        self.inequalities, self.parts = inequalities, parts
        self.summary = "; ".join(dict.fromkeys(form.summary for _, form in parts))
        self.adapts = any(form.adapts for _, form in parts)
        self.anchored = any(form.anchored for _, form in parts)

    def _gathered(self, ask: Callable[[Ints, InequalityForm], Any], like: Any) -> Any:
        gathered = np.zeros_like(like)
        for chosen, form in self.parts:
            gathered[..., chosen] = ask(chosen, form)
        return gathered

    @property
    def safe(self) -> Bools:
        return self._gathered(lambda _, form: form.safe, super().safe)

    @property
    def exact(self) -> Bools:
        return self._gathered(lambda _, form: form.exact, super().exact)

    @property
    def max_risks(self) -> Floats:
        return self._gathered(lambda _, form: form.max_risks, super().max_risks)

    @property
    def stepped(self) -> Bools:
        return self._gathered(lambda _, form: form.stepped, super().stepped)

    def quantile_bound(self, point: Floats, risks: Floats) -> Floats:
        return self._gathered(lambda chosen, form: form.quantile_bound(point, risks[..., chosen]), risks)

    def needed_risks(self, point: Floats) -> Floats:
        return self._gathered(lambda _, form: form.needed_risks(point), self.inequalities.risk)

    def useful_risks(self, risks: Floats) -> Floats:
        return self._gathered(lambda chosen, form: form.useful_risks(risks[..., chosen]), risks)

    def write(self, writer: InequalityWriter, risks: Floats) -> None:
        for chosen, form in self.parts:
            form.write(writer.take(chosen), risks[chosen])

    def around(self, point: Floats, risks: Floats) -> InequalityForm:
        parts = [(chosen, form.around(point, risks[chosen])) for chosen, form in self.parts]
        return MixedForm(self.inequalities, parts)

    def surrogate(self) -> InequalityForm:
        return MixedForm(self.inequalities, [(chosen, form.surrogate()) for chosen, form in self.parts])


Choice = tuple[Callable[[AffineInequalities], Bools], Callable[[AffineInequalities], InequalityForm]]


def fits_all(inequalities: AffineInequalities) -> Bools:
    return np.ones(len(inequalities), bool)


def first_fitting(inequalities: AffineInequalities, choices: Sequence[Choice]) -> InequalityForm:
    """Give each inequality the first form that fits it. The last must fit all that are left, or refuse them."""
    parts: list[tuple[Ints, InequalityForm]] = []
    waiting = np.arange(len(inequalities))
    for fits, make in choices:
        if not len(waiting):
            break
        chosen = waiting[fits(inequalities.take(waiting))]
        if len(chosen):
            parts.append((chosen, make(inequalities.take(chosen))))
            waiting = waiting[~np.isin(waiting, chosen)]
    assert not len(waiting)
    return parts[0][1] if len(parts) == 1 else MixedForm(inequalities, parts)
