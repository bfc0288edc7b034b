"""The mean of an expression with quantile nodes, where linearity, independence and the families' formulas give it."""

from __future__ import annotations

import numpy as np

from ccdsl.model.expressions import ABSENT, Affine, Apply, Expr, Sum, randoms_in, with_children
from ccdsl.model.parametric.formulas import Formula, mean_formula
from ccdsl.model.parametric.quantile import Quantile
from ccdsl.model.parametric.sources import StandardSource, family_of, standard_of, summands
from ccdsl.model.randomness import Randomness


class NoMean(Exception):
    """The text completes a sentence whose subject is what needs the mean."""


class Means:
    """Gives each expression's mean as an expression without random variables."""

    def __init__(self, randomness: Randomness) -> None:
        self._randomness = randomness
        self._known: dict[Expr, Formula] = {}

    def of(self, root: Expr) -> Expr:
        return Formula.total(self._of_term(term) * weight for term, weight in summands(root).items()).node

    def given_arguments(self, node: Apply) -> Expr:
        """The mean of a quantile node, as a function of its arguments."""
        ((source, _, entries),) = self._randomness.by_source(np.array([standard_of(node)]))
        assert isinstance(source, StandardSource) and source.least_arguments is not None
        least = dict(zip(node.arguments[1:], source.least_arguments[:, entries[0]].tolist(), strict=True))
        if (mean := mean_formula(family_of(node), list(map(Formula, node.arguments[1:])), least.__getitem__)) is None:
            name = source.entry_name(int(entries[0]))
            raise NoMean(f"needs the mean of `{name}`, which has no elementary formula for all its arguments")
        return mean.node

    def _of_term(self, node: Expr) -> Formula:
        if node not in self._known:
            self._known[node] = self._worked_out(node) if len(randoms_in([node])) else Formula(node)
        return self._known[node]

    def _worked_out(self, node: Expr) -> Formula:
        if isinstance(node, Affine):
            total = Formula.of(0.0)
            for number in np.unique(node.random).tolist():
                chosen = node.random == number
                factor = Formula(Affine(np.full(chosen.sum(), ABSENT), node.variable[chosen], node.coefficient[chosen]))
                total += factor if number == ABSENT else factor * self._of_random(number)
            return total
        assert not isinstance(node, Sum)
        if isinstance(node, Apply) and isinstance(node.operator, Quantile):
            return Formula(self.of(self.given_arguments(node)))
        blocks = [set(self._blocks(argument)) for argument in node.arguments]
        uncertain = {position for position, used in enumerate(blocks) if used}
        if not uncertain <= set(node.operator.linear_in) or sum(map(len, blocks)) > len(set().union(*blocks)):
            raise NoMean("takes only sums of random variables and products of independent ones, and this is neither")
        means = [self.of(argument) for argument in node.arguments]
        is_product = isinstance(node, Apply) and node.function == "product"
        return Formula(means[0]) * Formula(means[1]) if is_product else Formula(with_children(node, means))

    def _blocks(self, node: Expr) -> list[int]:
        return self._randomness.block_of[self._randomness.underlying(randoms_in([node]))].tolist()

    def _of_random(self, number: int) -> Formula:
        if number in self._randomness.derived:
            return Formula(self.of(self._randomness.derived[number].expression))
        ((source, _, entries),) = self._randomness.by_source(np.array([number]))
        if not np.isfinite(mean := source.distribution.mean()[entries[0]]):
            name = source.index.subscripted(source.name, int(entries[0]))
            raise NoMean(f"needs the mean of `{name}`, and its distribution, `{source.distribution.name}`, gives none")
        return Formula.of(float(mean))
