"""Rows whose allowance is `centre + factor * ||F' a(x)||`, where the safety factor depends on the risk alone."""

from abc import abstractmethod

import numpy as np

from ccdsl.arrays import Floats, any_by, members
from ccdsl.model import Expr, Linear, Power, Sum
from ccdsl.model.expressions import constant
from ccdsl.reformulations.derivation import Derivation, Fact
from ccdsl.reformulations.individual.form import InequalityForm
from ccdsl.reformulations.individual.inequalities import AffineInequalities, CovarianceFactor
from ccdsl.reformulations.individual.writer import InequalityWriter


class SafetyFactorForm(InequalityForm):
    def __init__(self, rows: AffineInequalities, centres: Floats, spread: CovarianceFactor) -> None:
        self.rows, self.centres, self.spread = rows, centres, spread

    @abstractmethod
    def safety_factor(self, risks: Floats) -> Floats: ...

    def allowance(self, point: Floats, risks: Floats) -> Floats:
        loadings = self.rows.loading(point)
        return self.rows.total(self.centres * loadings) + self.safety_factor(risks) * self.spread.norms(loadings)

    def write(self, demands: InequalityWriter, risks: Floats) -> None:
        write_spread_rows(demands, self.rows, self.centres, self.spread, self.safety_factor(risks))

    def _centre_and_norm(self) -> tuple[Expr, Expr]:
        return self.rows.weighted(self.centres).leaf(0), norm_of(self.rows.loading.combined(self.spread.mixing))

    def write_plainly(self, demands: InequalityWriter, risks: Floats) -> None:
        demands.nonlinear(Sum(self._centre_and_norm(), (1.0, float(self.safety_factor(risks)[0]))), 0)

    def _derived(self, risks: Floats, reason: str, factor: str, spread: str = "standard deviation") -> Derivation:
        centre, norm = self._centre_and_norm()
        facts = (
            Fact(f"k = {factor}", float(self.safety_factor(risks)[0]), "the safety factor"),
            Fact("m", centre, f"the {'centre' if spread == 'scale' else 'mean'} of the random part"),
            Fact("s", norm, f"its {spread}"),
        )
        return Derivation(reason, "b + m + k * s <= 0", facts)


def norm_of(components: Linear) -> Expr:
    if components.is_constant().all():
        return constant(float(np.linalg.norm(components.offset)))
    squares = tuple(Power(components.leaf(k), 2) for k in range(len(components)))
    return Power(Sum(squares, (1.0,) * len(squares)), 0.5)


def write_spread_rows(
    demands: InequalityWriter, rows: AffineInequalities, centres: Floats, spread: CovarianceFactor, factor: Floats
) -> None:
    centre, components = rows.weighted(centres), rows.loading.combined(spread.mixing)
    varies = any_by(spread.row, ~components.is_constant(), len(rows)) & (factor != 0)
    if not varies.all():
        demands.linear((centre + factor * spread.norms(rows.loading.offset))[~varies], ~varies)

    convex = np.flatnonzero(varies & (factor > 0))
    if len(convex):
        chosen, owner = members(spread.row, convex)
        demands.cone(centre[convex], components[chosen] * factor[convex][owner], owner, convex)

    # A negative factor rewards spread: the outside of a cone, which needs a global solver.
    for row in np.flatnonzero(varies & (factor < 0)).tolist():
        norm = norm_of(components[spread.row == row])
        demands.nonlinear(Sum((centre.leaf(row), norm), (1.0, float(factor[row]))), row)
