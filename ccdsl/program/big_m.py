"""Converting between indicator constraints and big-M inequalities, to suit a solver's tolerances."""

from dataclasses import replace

import numpy as np

from ccdsl.arrays import Floats, Ints, any_by, max_by, sum_by
from ccdsl.model.linear import CANCELLED, Linear
from ccdsl.program.builder import Builder, join
from ccdsl.program.program import Indicators, Program

_LOOSE_BIG_M = 1e7  # times the other coefficients: a solver's integrality tolerance then switches the constraint off
_ONE_STEP = 1e-3  # of the big-M: with a constant this small, one step of its variable switches the constraint off
_LEAST_VIOLATION = 1e-4  # less may be the rounding of data, which the check forgives


def with_big_m(program: Program, largest: float) -> Program:
    """Writes the indicator constraint `f <= 0 unless z` as `f <= M * z`, if the bounds give an M <= `largest`."""
    rows, violation_indicator = program.indicators.rows, program.indicators.violation_indicator
    if not len(rows):
        return program
    most = rows.bounds(program.lower, program.upper)[1]
    bounded = np.isfinite(most) & (most <= largest)
    needed = bounded & (most > 0)
    relaxed = rows[needed] - Linear.variables(violation_indicator[needed]) * most[needed]
    return replace(
        program,
        inequalities=Linear.stack([program.inequalities, relaxed]),
        indicators=Indicators(rows[~bounded], violation_indicator[~bounded]),
    )


def without_loose_big_m(program: Program) -> Program:
    """A relaxation of a scaled program, with an indicator for each inequality that huge integer terms switch off.

    It holds unless one of those integers leaves the end of its range, and never misses by more than they can give.
    With one binary variable in that part, this is the original inequality.
    """
    rows, count = program.inequalities, len(program.inequalities)
    if not count or not program.integer.any():
        return program
    row, variable, coefficient = rows.terms()
    whole, size = program.integer[variable], np.abs(coefficient)
    largest_continuous = max_by(row[~whole], size[~whole], count)
    usual = np.where(largest_continuous > 0, largest_continuous, _least_by(row, size, count))
    huge = whole & (size > _LOOSE_BIG_M * usual[row])
    terms = _IntegerTerms(program, row[huge], variable[huge], coefficient[huge])
    if not (loose := np.abs(terms.at_ends) < _ONE_STEP * terms.least).any():
        return program

    unit = np.where(loose, usual, 1.0)
    rest = Linear.from_terms(count, row[~huge], variable[~huge], coefficient[~huge] / unit[row[~huge]])
    enforced, most = (rest + terms.at_ends / unit)[loose], (terms.most / unit)[loose]
    builder = Builder(program.width)
    violation_indicator = builder.binaries(len(enforced))
    builder.at_most_zero_unless(enforced, violation_indicator)
    builder.at_most_zero(Linear.variables(violation_indicator) - terms.steps[loose])
    builder.at_most_zero(enforced[np.isfinite(most)] - most[np.isfinite(most)])
    return join(replace(program, inequalities=rows[~loose]), [builder.build()])


def with_covers(program: Program) -> Program:
    """Replaces an integer inequality like `5 <= 2 + M * (1 - y)` by its cover: one variable must leave its bound."""
    rows = program.inequalities
    if not program.integer.any() or np.abs(rows.matrix.data).max(initial=0) * _ONE_STEP < _LEAST_VIOLATION:
        return program
    row, variable, coefficient = rows.terms()
    terms = _IntegerTerms(program, row, variable, coefficient)
    is_violated = terms.at_ends > np.maximum(_LEAST_VIOLATION, 100 * CANCELLED * np.abs(rows.offset))
    cover = (
        is_violated & (terms.at_ends < _ONE_STEP * terms.least) & ~any_by(row, ~program.integer[variable], len(rows))
    )
    if not cover.any():
        return program
    both = Linear.stack([rows, 1.0 - terms.steps])
    return replace(program, inequalities=both[np.arange(len(rows)) + len(rows) * cover])


class _IntegerTerms:
    """Some integer terms of each inequality, seen from the ends of their ranges that make it hardest to meet."""

    def __init__(self, program: Program, row: Ints, variable: Ints, coefficient: Floats) -> None:
        count, way, size = len(program.inequalities), -np.sign(coefficient), np.abs(coefficient)
        end = np.where(coefficient > 0, program.upper[variable], program.lower[variable])
        self.at_ends = sum_by(row, coefficient * end, count) + program.inequalities.offset
        self.least = np.where(np.bincount(row, minlength=count) > 0, _least_by(row, size, count), 0.0)
        self.most = sum_by(row, size * (program.upper - program.lower)[variable], count)
        self.steps = Linear.from_terms(count, row, variable, way) - sum_by(row, way * end, count)


def _least_by(row: Ints, values: Floats, count: int) -> Floats:
    return -max_by(row, -values, count, -np.inf)
