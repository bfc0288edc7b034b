"""Reading one entry of a chance constraint as limits on random variables, or on sums of independent counts."""

from __future__ import annotations

import math
from collections import defaultdict
from dataclasses import dataclass, field
from fractions import Fraction

import numpy as np

from ccdsl.arrays import Bools, any_by
from ccdsl.model import ABSENT, ChanceConstraint, Expr
from ccdsl.model.distributions import ScalarDistribution
from ccdsl.model.expressions import fold, randoms_in
from ccdsl.model.parametric.family import Family
from ccdsl.model.parametric.formulas import Formula, with_monotone_arguments
from ccdsl.model.parametric.quantile import Quantile
from ccdsl.model.parametric.ranges import Box
from ccdsl.model.parametric.roles import ADDITIVE
from ccdsl.model.parametric.sources import family_of, quantile_nodes, standard_of, with_quantiles_replaced
from ccdsl.reformulations.base import Context, NotApplicable
from ccdsl.reformulations.lifting import coefficients_of
from ccdsl.reformulations.parametric.sums import NOISE, LimitedSum, Quantity, QuantityValues, Summand

_LARGEST_DENOMINATOR = 1000  # of the ratio of two weights in a sum
_LEAST_RISK = 1e4 * NOISE  # of a sum


def parametric_entries(constraint: ChanceConstraint, context: Context) -> Bools:
    """The entries with a random variable whose distribution changes its shape with the decisions."""
    flags = np.zeros(len(constraint.rows), bool)
    roots = constraint.rows.nonlinear
    inside = fold(roots.values(), lambda node, parts: any(parts) or isinstance(getattr(node, "operator", 0), Quantile))
    flags[list(roots)] = [inside[root] for root in roots.values()]
    return any_by(constraint.owner, flags, len(constraint))


@dataclass(frozen=True, eq=False)
class _LimitedVariable:
    """One random variable, or several that add up to one of the same family."""

    distribution: Family | ScalarDistribution
    arguments: tuple[Formula, ...]
    is_whole: bool


_Weights = tuple[tuple[int, int], ...]  # the id of each random variable of a sum, and its weight


@dataclass(eq=False)
class EventReader:
    """Reads the entries of a model's chance constraints. It raises `NotApplicable` for any other event."""

    context: Context
    prefers_monotone: bool = False  # whether a mean and an sd are turned into the family's other arguments
    box: Box = field(init=False)

    def __post_init__(self) -> None:
        model, bounds = self.context.model, np.array([self.context.lower, self.context.upper])
        self.box = Box.of(model.variables, model.randomness, bounds)

    def sums_of(self, entry: ChanceConstraint) -> list[LimitedSum]:
        """Its random inequalities, gathered by the sum that they limit."""
        if entry.rows_with_recourse(self.context.model.variables).any():
            raise NotApplicable("it has a recourse variable, and a distribution that depends on the decisions")
        variables = self._moving_variables(entry)
        limits: dict[_Weights, dict[int, list[Formula]]] = defaultdict(lambda: {-1: [], 1: []})
        for row in np.flatnonzero(entry.rows_with_randomness()).tolist():
            (root,) = with_quantiles_replaced([entry.rows.expression(row)], lambda node: node.arguments[0])
            if (coefficients := fold([root], coefficients_of)[root]) is None:
                raise NotApplicable("the event is not linear in its random variables")
            terms = {number: Formula.collected(part) for number, part in sorted(coefficients.items())}
            certain = terms.pop(ABSENT, Formula.of(0.0))
            variables |= {number: self._fixed_variable(number) for number in terms.keys() - variables.keys()}
            weights, unit, side = self._weights(terms, certain)
            limit = certain * -1.0 / unit
            if entry.strict[row] and all(variables[number].is_whole for number in terms):
                limit = self._closed(limit, side)
            limits[weights][side].append(limit)
        sums = [self._sum(weights, sides, variables) for weights, sides in limits.items()]
        if 0 < entry.risk[0] < _LEAST_RISK and any(len(one.summands) > 1 for one in sums):
            raise NotApplicable(f"a sum of counts is computed only for a risk of {_LEAST_RISK:g} or more")
        return sums

    def _name(self, number: int) -> str:
        return self.context.model.randomness.name(number)

    def _moving_variables(self, entry: ChanceConstraint) -> dict[int, _LimitedVariable]:
        variables = {}
        for node in quantile_nodes(entry.rows.nonlinear.values()):
            if len(randoms_in(node.arguments[1:])):
                raise NotApplicable(f"an argument of `{self._name(standard_of(node))}` is random")
            family, arguments = family_of(node), tuple(map(Formula.collected, node.arguments[1:]))
            if (
                self.prefers_monotone
                and family.numbers == ("mean", "sd")
                and self.box.range_of(arguments[1].node)[0] > 0
            ):
                family, arguments = with_monotone_arguments(family, *arguments)
            values = [value.number for value in family.named(arguments).get("values", [])]
            is_whole = family.is_count or (
                bool(values) and all(value is not None and value % 1 == 0 for value in values)
            )
            variables[standard_of(node)] = _LimitedVariable(family, arguments, is_whole)
        return variables

    def _fixed_variable(self, number: int) -> _LimitedVariable:
        for source, _, entries in self.context.model.randomness.by_source(np.array([number])):
            if source.distribution.is_fully_known and (marginals := source.distribution.marginals()) is not None:
                return _LimitedVariable(marginals.take(entries), (), marginals.is_whole)
        raise NotApplicable(f"the distribution function of `{self._name(number)}` is not known")

    def _weights(self, terms: dict[int, Formula], certain: Formula) -> tuple[_Weights, Formula, int]:
        """The random part as a unit times a sum with whole weights, and the sign of the unit."""
        (first, unit), *others = terms.items()
        low, high = self.box.range_of(unit.node)
        # Where the coefficient vanishes the limit has a pole, which is right only if the inequality fails there.
        if low < 0 < high or (0 in (low, high) and self.box.range_of(certain.node)[0] <= 0):
            raise NotApplicable(f"the coefficient of `{self._name(first)}` may be zero")
        ratios = {first: Fraction(1)}
        for number, coefficient in others:
            if (ratio := coefficient.ratio_to(unit)) is None:
                raise NotApplicable(f"the coefficient of `{self._name(number)}` in its sum depends on the decisions")
            ratios[number] = Fraction(ratio).limit_denominator(_LARGEST_DENOMINATOR)
            if not math.isclose(ratios[number], ratio, rel_tol=1e-14):
                raise NotApplicable("the coefficients of its sum are not in a simple ratio")
        common = math.lcm(*(ratio.denominator for ratio in ratios.values()))
        weights = tuple((number, int(ratio * common)) for number, ratio in ratios.items() if ratio)
        return weights, unit / common, 1 if high > 0 else -1

    def _closed(self, limit: Formula, side: int) -> Formula:
        """A count that stays short of a whole limit is one unit from it. Any other limit is left, and so relaxed."""
        return limit - side if self.box.is_whole(limit.node) else limit

    def _sum(
        self, weights: _Weights, limits: dict[int, list[Formula]], variables: dict[int, _LimitedVariable]
    ) -> LimitedSum:
        name = " + ".join(f"{weight}*" * (weight != 1) + self._name(number) for number, weight in weights[:3])
        name = (name + " + ..." * (len(weights) > 3)).replace("+ -1*", "- ").replace("+ -", "- ")
        blocks = frozenset(self.context.model.randomness.block_of[[number for number, _ in weights]].tolist())
        parts = _merged([(weight, variables[number]) for number, weight in weights])
        is_whole = all(variable.is_whole for _, variable in parts)
        if len(blocks) < len(weights) or (len(parts) > 1 and not is_whole):
            raise NotApplicable(f"the sum `{name}` is not one of independent counts, so it has no closed form")
        quantities: dict[tuple[Expr, int], Quantity] = {}

        def numbers(formulas: list[Formula], harms: list[int], are_limits: bool) -> QuantityValues:
            places = [place for place, formula in enumerate(formulas) if formula.number is None]
            keys = [(formulas[place].node, harms[place]) for place in places]
            for node, harm in keys:
                quantities.setdefault((node, harm), self._quantity(node, harm, are_limits and is_whole))
            columns = {key: column for column, key in enumerate(quantities)}
            values = np.array([formula.number or 0.0 for formula in formulas])
            return QuantityValues(values, np.array(places, int), np.array([columns[key] for key in keys], int))

        side, summands = bool(limits[1]) - bool(limits[-1]), []
        for weight, variable in parts:
            roles = variable.distribution.roles if isinstance(variable.distribution, Family) else []
            harms = [role.direction * side * (1 if weight > 0 else -1) for role in roles]
            summands.append(Summand(weight, variable.distribution, numbers(list(variable.arguments), harms, False)))
        lower, upper = (numbers(limits[end], [-end] * len(limits[end]), True) for end in (-1, 1))
        return LimitedSum(name, tuple(summands), is_whole, lower, upper, tuple(quantities.values()), blocks)

    def _quantity(self, node: Expr, harm: int, limits_a_count: bool) -> Quantity:
        is_whole = self.box.is_whole(node)
        return Quantity(
            node, harm, is_whole or limits_a_count, *self.box.range_of(node), limits_a_count and not is_whole
        )


def _merged(parts: list[tuple[int, _LimitedVariable]]) -> list[tuple[int, _LimitedVariable]]:
    """Members of one family with equal weights are added up where their sum is a member too."""
    merged: dict[object, tuple[int, _LimitedVariable]] = {}
    for position, (weight, variable) in enumerate(parts):
        family, key = variable.distribution, position
        if isinstance(family, Family) and ADDITIVE.get(family.name) in family.numbers:
            slot, arguments = family.numbers.index(ADDITIVE[family.name]), list(variable.arguments)
            shared = [
                one.node if one.number is None else one.number for one in arguments[:slot] + arguments[slot + 1 :]
            ]
            if (key := (weight, family, *shared)) in merged:  # type: ignore[assignment]
                arguments[slot] += merged[key][1].arguments[slot]
                variable = _LimitedVariable(family, tuple(arguments), variable.is_whole)
        merged[key] = weight, variable
    return list(merged.values())
