"""A linear model with every scenario written out, in units in which its numbers are of order one."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from ccdsl.arrays import Bools, Floats, Ints, sum_by
from ccdsl.model import ChanceConstraint, Linear
from ccdsl.program import Builder, Program
from ccdsl.program.sizes import typical_sizes
from ccdsl.reformulations.base import Context
from ccdsl.reformulations.sampled.copies import make_copies
from ccdsl.reformulations.sampled.scenario_sets import Scenarios
from ccdsl.reformulations.sampled.scenarios_to_mixed_integer import integer_weights

VIOLATED = 1e-8
_SAMPLED_ROWS = 500  # of each event, to find the variables' sizes


@dataclass(frozen=True, eq=False)
class Event:
    rows: Linear  # those of the first scenario, then those of the next
    weights: Floats
    allowed: float  # the weight that may fail

    def violations(self, point: Floats) -> Floats:
        return self.rows(point).reshape(len(self.weights), -1).max(axis=1)


@dataclass(frozen=True, eq=False)
class Landscape:
    """The scenarios of all events are numbered in one run."""

    program: Program  # without the events
    events: tuple[Event, ...]
    units: Floats  # of the variables

    @staticmethod
    def of(base: Program, context: Context, entries: Sequence[tuple[ChanceConstraint, Scenarios]]) -> Landscape:
        copies = []
        for entry, scenarios in entries:
            copies.append(make_copies(Builder(base.width), entry.rows, context, scenarios.samples).linear)
        few = Linear.stack([base.inequalities, *(rows[:_SAMPLED_ROWS] for rows in copies)])
        units = np.where(base.integer, 1.0, typical_sizes(replace(base, inequalities=few)))

        def scaled(rows: Linear, kinds: int) -> Linear:
            """The copies of one inequality share a scale: the mean size of its coefficients."""
            matrix, kind = rows.widened(base.width) @ sparse.diags_array(units), np.arange(len(rows)) % max(kinds, 1)
            totals, counts = (sum_by(kind, part, kinds) for part in (abs(matrix).sum(axis=1), np.diff(matrix.indptr)))
            return Linear(matrix, rows.offset) * np.where(totals > 0, counts / np.maximum(totals, 1e-300), 1.0)[kind]

        program = Program(
            base.lower / units,
            base.upper / units,
            base.integer,
            objective=scaled(base.objective - base.objective.offset, 1),
            inequalities=scaled(base.inequalities, len(base.inequalities)),
            equalities=scaled(base.equalities, len(base.equalities)),
        )
        events = (
            Event(scaled(rows, len(entry.rows)), *integer_weights(scenarios.weights, float(entry.risk[0])))
            for rows, (entry, scenarios) in zip(copies, entries, strict=True)
        )
        return Landscape(program, tuple(events), units)

    @property
    def costs(self) -> Floats:
        return self.program.objective.widened(self.program.width).toarray()[0]

    @property
    def weights(self) -> Floats:
        return np.concatenate([event.weights for event in self.events])

    @property
    def failure_count(self) -> int:
        """About how many scenarios may fail."""
        return int(sum(event.allowed / event.weights.mean() for event in self.events))

    def split(self, values: Floats) -> list[Floats]:
        return np.split(values, np.cumsum([len(event.weights) for event in self.events[:-1]], dtype=int))

    def violations(self, point: Floats) -> Floats:
        return np.concatenate([event.violations(point) for event in self.events])

    def worst(self, ranks: Floats) -> Bools:
        """In each event, the scenarios of highest rank that may fail together."""
        parts = zip(self.events, self.split(ranks), strict=True)
        return np.concatenate([worst_allowed(own, event.weights, event.allowed) for event, own in parts])

    def admits(self, violations: Floats) -> bool:
        return not (violations[~self.worst(violations)] > VIOLATED).any()

    def scenario_of_rows(self) -> Ints:
        sizes = [np.full(len(event.weights), len(event.rows) // len(event.weights)) for event in self.events]
        return np.repeat(np.arange(sum(map(len, sizes))), np.concatenate(sizes))


def worst_allowed(ranks: Floats, weights: Floats, allowed: float) -> Bools:
    """The scenarios of highest rank, as many as may fail. One that alone is too likely is passed over."""
    order = np.argsort(-ranks, kind="stable")
    order, chosen = order[weights[order] <= allowed], np.zeros(len(ranks), bool)
    chosen[order[np.cumsum(weights[order]) <= allowed]] = True
    return chosen
