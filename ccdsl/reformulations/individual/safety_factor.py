"""The shape that several reformulations share: a centre plus a safety factor times a norm."""

from abc import abstractmethod

import numpy as np

from ccdsl.arrays import Floats, any_by, members
from ccdsl.model import Expr, Linear, Power, Sum
from ccdsl.model.expressions import constant
from ccdsl.reformulations.derivation import Derivation, Fact
from ccdsl.reformulations.individual.form import InequalityForm, InequalityWriter
from ccdsl.reformulations.individual.inequalities import AffineInequalities, CovarianceFactor


class SafetyFactorForm(InequalityForm):
    """The quantile bound is `centres . a(x) + k * ||F' a(x)||`, where the safety factor k depends only on the risk."""

    reason = ""  # this and the next three make the derivation; without a reason there is none
    factor_formula: str
    centre_name = "mean"
    norm_name = "standard deviation"

    def __init__(self, inequalities: AffineInequalities, centres: Floats, covariance: CovarianceFactor) -> None:
        super().__init__(inequalities)
        self.centres, self.covariance = centres, covariance

    @abstractmethod
    def safety_factor(self, risks: Floats) -> Floats: ...

    def quantile_bound(self, point: Floats, risks: Floats) -> Floats:
        coefficients = self.inequalities.coefficients(point)
        centre = self.inequalities.total(self.centres * coefficients)
        return centre + self.safety_factor(risks) * self.covariance.norms(coefficients)

    def write(self, writer: InequalityWriter, risks: Floats) -> None:
        write_norm_constraints(writer, self.inequalities, self.centres, self.covariance, self.safety_factor(risks))

    def _centre_and_norm(self) -> tuple[Expr, Expr]:
        components = self.inequalities.coefficients.combined(self.covariance.mixing)
        return self.inequalities.weighted(self.centres).leaf(0), norm_of(components)

    def write_for_display(self, writer: InequalityWriter, risks: Floats) -> None:
        writer.nonlinear(Sum(self._centre_and_norm(), (1.0, float(self.safety_factor(risks)[0]))), 0)

    def derivation(self, risks: Floats) -> Derivation | None:
        if not self.reason:
            return None
        centre, norm = self._centre_and_norm()
        facts = (
            Fact(f"k = {self.factor_formula}", float(self.safety_factor(risks)[0]), "the safety factor"),
            Fact("m", centre, f"the {self.centre_name} of the random part"),
            Fact("s", norm, f"its {self.norm_name}"),
        )
        return Derivation(self.reason, "b + m + k * s <= 0", facts)


def norm_of(components: Linear) -> Expr:
    """The Euclidean norm, as an expression."""
    if components.is_constant().all():
        return constant(float(np.linalg.norm(components.offset)))
    squares = tuple(Power(components.leaf(k), 2) for k in range(len(components)))
    return Power(Sum(squares, (1.0,) * len(squares)), 0.5)


def write_norm_constraints(
    writer: InequalityWriter,
    inequalities: AffineInequalities,
    centres: Floats,
    covariance: CovarianceFactor,
    factor: Floats,
) -> None:
    """Write each inequality as a linear constraint if its norm is constant, and as a cone if its factor is positive."""
    centre, components = inequalities.weighted(centres), inequalities.coefficients.combined(covariance.mixing)
    varies = any_by(covariance.row, ~components.is_constant(), len(inequalities)) & (factor != 0)
    if not varies.all():
        writer.linear((centre + factor * covariance.norms(inequalities.coefficients.offset))[~varies], ~varies)

    convex = np.flatnonzero(varies & (factor > 0))
    if len(convex):
        chosen, owner = members(covariance.row, convex)
        writer.cone(centre[convex], components[chosen] * factor[convex][owner], owner, convex)

    # With a negative factor the feasible set is the outside of a cone, which needs a global solver.
    for row in np.flatnonzero(varies & (factor < 0)).tolist():
        norm = norm_of(components[covariance.row == row])
        writer.nonlinear(Sum((centre.leaf(row), norm), (1.0, float(factor[row]))), row)
