"""The linear program of a block of the second stage, solved at one plan for many outcomes."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from ccdsl.arrays import Bools, Floats, Ints, max_by, sum_by
from ccdsl.model import ABSENT, Rows, Samples, Variables
from ccdsl.model.expressions import node_values, values_or_one
from ccdsl.reformulations.two_stage.simplex import Bases, Programs, Simplex, in_blocks

_MOST_DENSE_ROWS, _MOST_DENSE_TERMS = 130, 200_000  # beyond, HiGHS on one outcome at a time is quicker
_BATCH_VALUES = 2**20  # in the largest array of one batch
_NEARLY_FEASIBLE = 1e-7  # of an inequality's terms; a first-stage solver leaves so much
_CLEARLY_INFEASIBLE = 1e-5
_SCALING_SWEEPS = 4


@dataclass(frozen=True, eq=False)
class Decisions:
    """The best recourse in each outcome. Where there is none, the values miss some constraint."""

    values: Floats
    costs: Floats  # infinite where there is no recourse; minus infinity where there is no least; NaN if unknown
    shortfalls: Floats  # zero where there is recourse
    duals: Floats  # the slope of the cost, or else of the shortfall, in the constant of each row
    bases: Bases


@dataclass(frozen=True, eq=False)
class _Terms:
    """Coefficients at some places of a matrix, each perhaps times a random variable."""

    row: Ints
    column: Ints
    random: Ints
    coefficient: Floats

    def at(self, samples: Samples) -> Floats:
        values, is_random = np.tile(self.coefficient, (len(samples), 1)), self.random != ABSENT
        values[:, is_random] *= samples.columns(self.random[is_random])
        return values

    def summed(self, samples: Samples, places: Ints, count: int) -> Floats:
        is_random = self.random != ABSENT
        totals = np.tile(sum_by(places[~is_random], self.coefficient[~is_random], count), (len(samples), 1))
        moving, place = np.unique(places[is_random], return_inverse=True)
        ends = place, np.searchsorted(samples.ids, self.random[is_random])
        loadings = sparse.csr_array((self.coefficient[is_random], ends), (len(moving), len(samples.ids)))
        totals[:, moving] += (loadings @ samples.values.T).T
        return totals


@dataclass(frozen=True, eq=False)
class Subproblems:
    """Minimise `cost @ y` where `matrix @ y + rest` is zero or less. The rows and variables are scaled."""

    rest: Rows
    equality: Bools
    matrix: _Terms
    cost: _Terms
    bounds: Floats
    integer: Bools
    row_scale: Floats
    units: Floats  # of the variables

    @staticmethod
    def of(rows: Rows, equality: Bools, cost: Rows, ids: Ints, variables: Variables, typical: Samples) -> Subproblems:
        """The rows and the cost are linear in the variables `ids`."""
        if not len(rows):
            rows, equality = replace(rows, count=1), np.zeros(1, bool)
        is_own = np.isin(rows.variable, ids)
        kept = ~is_own
        rest = Rows(
            len(rows), rows.row[kept], rows.random[kept], rows.variable[kept], rows.coefficient[kept], rows.nonlinear
        )
        row, random, variable = rows.row[is_own], rows.random[is_own], rows.variable[is_own]
        coefficient = rows.coefficient[is_own]
        matrix = _Terms(row, np.searchsorted(ids, variable), random, coefficient)
        sizes, integer = np.abs(matrix.at(typical)).mean(axis=0), variables.integer[ids]
        row_scale, units = np.ones(len(rows)), np.ones(len(ids))
        for _ in range(_SCALING_SWEEPS):
            largest = max_by(row, sizes * row_scale[row] * units[matrix.column], len(rows))
            row_scale /= np.where(largest > 0, largest, 1.0)
            largest = max_by(matrix.column, sizes * row_scale[row] * units[matrix.column], len(ids))
            units /= np.where((largest > 0) & ~integer, largest, 1.0)
        row_scale[:], units[:] = (
            2 ** np.round(np.log2(row_scale)),
            2 ** np.round(np.log2(units)),
        )  # which add no rounding
        column = np.searchsorted(ids, cost.variable)
        return Subproblems(
            rest,
            equality,
            replace(matrix, coefficient=coefficient * row_scale[row] * units[matrix.column]),
            _Terms(cost.row, column, cost.random, cost.coefficient * units[column]),
            np.array([variables.lower[ids], variables.upper[ids]]) / units,
            integer,
            row_scale,
            units,
        )

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.rest), len(self.units)

    @property
    def is_batched(self) -> bool:
        height, width = self.shape
        return height <= _MOST_DENSE_ROWS and height * width <= _MOST_DENSE_TERMS and not self.integer.any()

    @property
    def batch_size(self) -> int:
        height, width = self.shape
        if not self.is_batched:
            return 32 if self.integer.any() else 256
        size = (
            height * (width + height) if (self.matrix.random != ABSENT).any() else max(height**2, 8 * (width + height))
        )
        return int(np.clip(_BATCH_VALUES // size, 128, 8192))

    def slack_bases(self, count: int) -> Bases:
        height, width = self.shape
        basic = np.tile(np.arange(width, width + height, dtype=np.int32), (count, 1))
        return Bases(basic, np.zeros((count, width + height), bool))

    @np.errstate(all="ignore")
    def solve(self, point: Floats, samples: Samples, bases: Bases) -> Decisions:
        """An outcome in which a coefficient is undefined has no recourse, and an infinite shortfall."""
        rest, width = self.rest, self.shape[1]
        terms = _Terms(rest.row, rest.variable, rest.random, rest.coefficient * values_or_one(point, rest.variable))
        sides = -terms.summed(samples, rest.row, len(rest))
        absolute = replace(terms, coefficient=np.abs(terms.coefficient))
        sizes = absolute.summed(Samples(samples.ids, np.abs(samples.values)), rest.row, len(rest)) * self.row_scale
        curved = node_values(rest.nonlinear.values(), point, samples)
        for row, root in rest.nonlinear.items():
            sides[:, row] -= curved[root]
        sides *= self.row_scale
        is_defined = np.asarray(np.isfinite(sides).all(axis=1) & np.isfinite(samples.values).all(axis=1))
        samples = Samples(samples.ids, np.nan_to_num(samples.values, posinf=0.0, neginf=0.0))
        sides, sizes = (np.where(is_defined[:, None], part, 0.0) for part in (sides, np.fmax(sizes, np.abs(sides))))
        decisions = self._solved(samples, sides, sizes, bases)
        is_clear = decisions.shortfalls > _CLEARLY_INFEASIBLE * sizes.sum(axis=1)
        if len(at := np.flatnonzero((decisions.costs == np.inf) & ~is_clear)):
            elastic = self._elastic
            nearest = elastic._solved(samples.take(at), sides[at], sizes[at], elastic.slack_bases(len(at)))
            decisions.values[at], decisions.duals[at] = nearest.values[:, :width], nearest.duals
            decisions.shortfalls[at] = nearest.costs
            missed = np.subtract(*np.split(nearest.values[:, width:], 2, axis=1))
            terms = np.abs(nearest.duals * sizes[at]).sum(axis=1) + 1e-3 * sizes[at].mean(axis=1)
            if len(near := np.flatnonzero(nearest.costs <= _NEARLY_FEASIBLE * terms)):
                at = at[near]
                again = self._solved(samples.take(at), sides[at] + missed[near], sizes[at], bases.take(at))
                kept = np.flatnonzero(np.isfinite(again.costs))
                for name in ("values", "costs", "shortfalls", "duals"):
                    getattr(decisions, name)[at[kept]] = getattr(again, name)[kept]
        decisions.costs[~is_defined] = decisions.shortfalls[~is_defined] = np.inf
        return replace(decisions, values=decisions.values * self.units, duals=-decisions.duals * self.row_scale)

    @cached_property
    def _elastic(self) -> Subproblems:
        """Each row may be missed either way, and the cost is the sum of the misses."""
        (height, width), old = self.shape, self.matrix
        added, absent, ones = width + np.arange(2 * height), np.full(2 * height, ABSENT), np.ones(2 * height)
        row, weights = (
            np.append(old.row, np.tile(np.arange(height), 2)),
            np.append(old.coefficient, np.repeat([-1.0, 1.0], height)),
        )
        return replace(
            self,
            matrix=_Terms(row, np.append(old.column, added), np.append(old.random, absent), weights),
            cost=_Terms(0 * added, added, absent, ones),
            bounds=np.hstack([self.bounds, [0 * ones, np.inf * ones]]),
            integer=np.append(self.integer, ones < 0),
            units=np.append(self.units, ones),
        )

    def _solved(self, samples: Samples, sides: Floats, sizes: Floats, bases: Bases) -> Decisions:
        (height, width), count = self.shape, len(samples)
        costs = self.cost.summed(samples, self.cost.column, width + height)
        values, duals, totals = np.zeros((count, width)), np.zeros((count, height)), np.full(count, np.nan)
        bases, shortfalls = Bases(bases.basic.copy(), bases.at_upper.copy()), np.zeros(count)
        if self.is_batched:
            with suppress(np.linalg.LinAlgError):
                lower = np.append(self.bounds[0], np.zeros(height))
                upper = np.append(self.bounds[1], np.where(self.equality, 0.0, np.inf))
                simplex = Simplex(Programs(self._dense(samples), costs, sides, sizes, lower, upper), bases)
                is_optimal, shortfalls = simplex.solve(), simplex.shortfalls
                done = np.flatnonzero(is_optimal | (shortfalls > 0))
                values[done], duals[done] = simplex.values[done, :width], simplex.duals[done]
                totals[done] = np.where(is_optimal, (costs * simplex.values).sum(axis=1), np.inf)[done]
                bases.put(done, simplex.bases.take(done))
        decisions = Decisions(values, totals, shortfalls, duals, bases)
        if len(left := np.flatnonzero(np.isnan(totals))):
            self._by_highs(decisions, left, samples, costs[:, :width], sides)
        return decisions

    def _dense(self, samples: Samples) -> Floats:
        """With a slack variable for each row."""
        (height, width), terms = self.shape, self.matrix
        is_fixed = bool((terms.random == ABSENT).all())
        places, shape = terms.row * (width + height) + terms.column, (-1, height, width + height)
        matrix = terms.summed(samples.take(slice(1 if is_fixed else None)), places, shape[1] * shape[2]).reshape(shape)
        matrix[:, :, width:] = np.eye(height)
        return matrix[0] if is_fixed else matrix

    def _by_highs(self, decisions: Decisions, chosen: Ints, samples: Samples, costs: Floats, sides: Floats) -> None:
        """Fills in the chosen outcomes, each from the basis of the one before."""
        import highspy

        (height, width), terms, status = self.shape, self.matrix, highspy.HighsModelStatus
        highs, rows, columns = highspy.Highs(), np.arange(height, dtype=np.int32), np.arange(width, dtype=np.int32)
        options = {"output_flag": False, "presolve": "off", "mip_rel_gap": 1e-7, "mip_abs_gap": 0.0}
        options |= {f"{kind}_feasibility_tolerance": 1e-9 for kind in ("primal", "dual", "mip")}
        for name, value in (options | {"mip_heuristic_run_feasibility_jump": False}).items():
            highs.setOptionValue(name, value)
        unit = 1.0 if self.integer.any() else _typical(sides[chosen])
        price, is_fixed = _typical(costs[chosen]), bool((terms.random == ABSENT).all())
        highs.addVars(width, *(self.bounds / unit))
        if self.integer.any():
            highs.changeColsIntegrality(width, columns, self.integer.astype(np.uint8))
        for turn, at in enumerate(chosen.tolist()):
            upper = sides[at] / unit
            lower = np.where(self.equality, upper, -np.inf)
            if turn and is_fixed:
                highs.changeRowsBounds(height, rows, lower, upper)
            else:
                weights = terms.at(samples.take(slice(at, at + 1)))[0]
                matrix = sparse.csr_array((weights, (terms.row, terms.column)), self.shape)
                highs.deleteRows(height * bool(turn), rows)
                highs.addRows(height, lower, upper, matrix.nnz, matrix.indptr[:-1], matrix.indices, matrix.data)
            if not turn or (self.cost.random != ABSENT).any():
                highs.changeColsCost(width, columns, costs[at] / price)
            highs.run()
            if (ending := highs.getModelStatus()) != status.kOptimal:
                is_unbounded = ending in (status.kUnbounded, status.kUnboundedOrInfeasible)
                decisions.costs[at] = np.inf if ending == status.kInfeasible else -np.inf if is_unbounded else np.nan
                continue
            solution = highs.getSolution()
            values = np.array(solution.col_value) * unit
            decisions.values[at] = np.clip(np.where(self.integer, values.round(), values), *self.bounds)
            decisions.costs[at] = costs[at] @ decisions.values[at]
            if not self.integer.any():
                decisions.duals[at] = np.array(solution.row_dual) * price
            if self.is_batched:
                basic = highs.getBasicVariables()[1]
                decisions.bases.basic[at] = np.where(basic >= 0, basic, width - 1 - basic)
                decisions.bases.at_upper[at] = np.append(decisions.values[at] >= self.bounds[1], np.zeros(height, bool))


def _typical(values: Floats) -> float:
    """A power of two near the usual size of those that are not zero."""
    sizes = np.abs(values[values != 0])
    return float(2 ** np.round(np.log2(np.median(sizes)))) if len(sizes) else 1.0


@dataclass(frozen=True, eq=False)
class WarmStarts:
    """Optimal bases for some outcomes. Any other outcome starts from that of the nearest."""

    samples: Samples
    bases: Bases

    @staticmethod
    def of(subproblems: Subproblems, point: Floats, samples: Samples) -> WarmStarts:
        """From some of these outcomes, of which a few are solved first."""
        bases, starts = subproblems.slack_bases(1), None
        for count in (
            (16, min(subproblems.batch_size, 16 * subproblems.shape[0], 512)) if subproblems.is_batched else ()
        ):
            some = samples.take(slice(None, None, -(-len(samples) // count)))
            bases = subproblems.slack_bases(len(some)) if starts is None else starts.near(some)
            starts = WarmStarts(some, subproblems.solve(point, some, bases).bases)
        return starts or WarmStarts(samples.take(slice(1)), bases)

    def near(self, samples: Samples) -> Bases:
        known = np.nan_to_num(self.samples.values)
        centre, deviation = known.mean(axis=0), known.std(axis=0)
        weights = np.divide(1.0, deviation, np.zeros(len(centre)), where=deviation > 0)
        known, wanted = (known - centre) * weights, (np.nan_to_num(samples.values) - centre) * weights
        return self.bases.take((in_blocks(wanted, known.T) - (known**2).sum(axis=1) / 2).argmax(axis=1))
