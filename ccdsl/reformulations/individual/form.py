"""The interface of a reformulation of individual inequalities, at whatever risks are allocated to them."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ccdsl.arrays import Bools, Floats, Ints, sum_by
from ccdsl.model import Expr, Linear, Sum
from ccdsl.program import Builder
from ccdsl.reformulations.derivation import Derivation
from ccdsl.reformulations.individual.inequalities import AffineInequalities


@dataclass(frozen=True, eq=False)
class InequalityWriter:
    """Writes the constraints of a form, and records their positions so that their duals can be read.

    Each method writes `b(x) + bound <= 0` for the chosen inequalities, given a quantile bound for just those.
    """

    builder: Builder
    certain: Linear
    positions: Ints  # of each inequality in the whole batch
    _inequalities: list[tuple[int, Ints]] = field(default_factory=list)
    _cones: list[tuple[int, Ints]] = field(default_factory=list)

    @staticmethod
    def of(builder: Builder, certain: Linear) -> InequalityWriter:
        return InequalityWriter(builder, certain, np.arange(len(certain)))

    def take(self, chosen: Ints) -> InequalityWriter:
        if len(chosen) == len(self.positions):
            return self
        return replace(self, certain=self.certain[chosen], positions=self.positions[chosen])

    def linear(self, bound: Linear, chosen: Ints | Bools | slice = slice(None)) -> None:
        self._inequalities.append((self.builder.inequality_count, self.positions[chosen]))
        self.builder.at_most_zero(self.certain[chosen] + bound)

    def cone(self, centre: Linear, components: Linear, owner: Ints, chosen: Ints) -> None:
        """The bound is `centre + ||components||`, where `owner` gives the inequality of each component."""
        self._cones.append((self.builder.cone_count, self.positions[chosen]))
        self.builder.norm_at_most(components, owner, -(self.certain[chosen] + centre))

    def nonlinear(self, bound: Expr, row: int) -> None:
        self.builder.nonlinear(Sum((self.certain.leaf(row), bound), (1.0, 1.0)))

    def multipliers(self, inequalities: Floats, cones: Floats) -> Floats:
        """The Lagrange multiplier of each inequality, from the duals of the linear and the conic constraints."""
        total = np.zeros(len(self.certain))
        for places, duals in ((self._inequalities, inequalities), (self._cones, cones)):
            for start, chosen in places:
                total += sum_by(chosen, duals[start : start + len(chosen)], len(total))
        return total


class InequalityForm(ABC):
    """Replaces `P(a(x) . xi + b(x) <= 0) >= 1 - risk` by `q(a(x), risk) + b(x) <= 0`.

    The quantile bound `q` stands for the (1 - risk)-quantile of `a . xi`, and does not increase with the risk.
    """

    summary: str
    uses_risk = True
    adapts = False  # whether `around` refines it at a solution
    anchored = False  # `write` is a local approximation of `q`, exact only at the point given to `around`

    def __init__(self, inequalities: AffineInequalities) -> None:
        """A subclass overwrites the flags and limits, one for each inequality, that differ from these."""
        self.inequalities, count = inequalities, len(inequalities)
        self.safe: Bools = np.ones(count, bool)  # the quantile bound is proved to be at least the true quantile
        self.exact: Bools = np.zeros(count, bool)  # it equals the true quantile
        self.stepped: Bools = np.zeros(count, bool)  # it is a step function of the risk
        self.max_risks: Floats = np.ones(count)  # the most that an allocation or a tuning may give the inequality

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
        super().__init__(inequalities)
        self.parts = parts
        self.summary = "; ".join(dict.fromkeys(form.summary for _, form in parts))
        self.adapts = any(form.adapts for _, form in parts)
        self.anchored = any(form.anchored for _, form in parts)
        for chosen, form in parts:
            self.safe[chosen], self.exact[chosen] = form.safe, form.exact
            self.stepped[chosen], self.max_risks[chosen] = form.stepped, form.max_risks

    def _gathered(self, ask: Callable[[Ints, InequalityForm], Floats], like: Floats) -> Floats:
        gathered = np.zeros_like(like)
        for chosen, form in self.parts:
            gathered[..., chosen] = ask(chosen, form)
        return gathered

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


MakeForm = Callable[[AffineInequalities], InequalityForm]
Choice = tuple[Callable[[AffineInequalities], Bools], MakeForm]


def first_fitting(inequalities: AffineInequalities, choices: Sequence[Choice], otherwise: MakeForm) -> InequalityForm:
    """Give each inequality the first form that fits it. `otherwise` takes all that are left, or refuses them."""
    parts: list[tuple[Ints, InequalityForm]] = []
    waiting = np.arange(len(inequalities))
    for fits, make in choices:
        if len(waiting) and len(chosen := waiting[fits(inequalities.take(waiting))]):
            parts.append((chosen, make(inequalities.take(chosen))))
            waiting = waiting[~np.isin(waiting, chosen)]
    if len(waiting):
        parts.append((waiting, otherwise(inequalities.take(waiting))))
    return parts[0][1] if len(parts) == 1 else MixedForm(inequalities, parts)
