"""Bound tightening by constraint propagation, with outward rounding: a box that is emptied is a proof."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ccdsl.arrays import Bools, Floats, Ints
from ccdsl.model.expressions import ABSENT, Affine, Expr, pole_argument, walk
from ccdsl.model.operators import OPERATORS
from ccdsl.model.operators.intervals import Interval, is_empty
from ccdsl.program.network import NetworkBuilder, Range
from ccdsl.program.program import Program

_DATA_ROUNDING = 1e-9  # a relative error in each operation that also covers rounded data, as solvers' tolerances do
_MARGIN = 1e-3  # that a cutoff or a derived bound leaves, so that a solver is not given a nearly empty set
_MOST_TERMS = 300_000
_MOST_ROUNDS = 20
_MOST_STEPS = 3000  # of the network, over all rounds: a deep expression gets fewer
_MOST_NODES_VISITED = 1e6
_SETTLED = 1e-2  # of a range, or of the size of an end: a smaller change earns no further round


@dataclass(frozen=True, eq=False)
class Enclosure:
    """Ranges that hold every feasible point whose objective is within a cutoff."""

    propagator: Propagator
    ranges: Interval  # the two ends, by node
    is_empty: bool
    cutoff: float

    @property
    def lower(self) -> Floats:
        return self.ranges[0, : self.propagator.network.width]

    @property
    def upper(self) -> Floats:
        return self.ranges[1, : self.propagator.network.width]

    @property
    def bound(self) -> float:
        """A lower bound on the objective."""
        return float(self.ranges[0, self.propagator.objective])

    def imposed_on(self, chosen: Bools) -> Program:
        """The program with these ranges as the bounds of some variables."""
        program = self.propagator.program
        lower, upper = (
            end * (1 + side * np.sign(end) * _MARGIN * ~program.integer)
            for side, end in ((-1, self.lower), (1, self.upper))
        )
        return replace(
            program,
            lower=np.where(chosen, np.fmax(program.lower, lower), program.lower),
            upper=np.where(chosen, np.fmin(program.upper, upper), program.upper),
        )

    def range_of(self, node: Expr) -> Range:
        low, high = self.ranges[:, self.propagator.place[node]].tolist()
        return low, high


class Propagator:
    """A program's constraints as ranges on the nodes of a network. Some cones are relaxed, or left out."""

    def __init__(self, program: Program) -> None:
        self.program = program
        builder = NetworkBuilder(program.width)
        self.place = builder.expressions(walk(program.expressions))
        self.objective = int(builder.affine(program.objective)[0])
        if program.nonlinear_objective is not None:
            self.objective = builder.total([self.objective, self.place[program.nonlinear_objective]], [1.0, 1.0])
        nodes = np.array([self.place[constraint.expression] for constraint in program.nonlinear], int)
        equality = np.array([constraint.equality for constraint in program.nonlinear], bool)
        self.equalities: Ints = np.append(builder.affine(program.equalities), nodes[equality])
        self.inequalities: Ints = np.concatenate(
            [
                builder.affine(program.inequalities),
                nodes[~equality],
                np.array(_other_constraints(builder, program), int),
            ]
        )
        self.network = builder.build()

    @cached_property
    def _integers(self) -> Ints:
        return np.flatnonzero(self.program.integer)

    @cached_property
    def _poles(self) -> list[tuple[int, float]]:
        """Whole values that an integer variable cannot take, which a closed interval cannot leave out."""
        poles = set()
        for argument in map(pole_argument, self.place):
            if isinstance(argument, Affine):
                varying = (argument.variable != ABSENT) & (argument.coefficient != 0)
                if varying.sum() == 1 and self.program.integer[variable := int(argument.variable[varying][0])]:
                    poles.add(
                        (variable, float(-argument.coefficient[~varying].sum() / argument.coefficient[varying][0]))
                    )
        return sorted(poles)

    def whole_box(self) -> Interval:
        return np.array([self.program.lower, self.program.upper])[:, :, None]

    def enclosure(self, value: float = np.inf, box: Interval | None = None) -> Enclosure:
        """Ranges that hold the feasible points whose objective is about `value` at most."""
        cutoff = value + _MARGIN * abs(value)
        rounds = min(_MOST_ROUNDS, _MOST_STEPS // len(self.network.steps), _MOST_NODES_VISITED // self.network.size)
        ranges, empty = self.tightened(
            self.whole_box() if box is None else box, cutoff, _DATA_ROUNDING, max(int(rounds), 1)
        )
        return Enclosure(self, ranges[:, :, 0], bool(empty[0]), cutoff)

    @np.errstate(all="ignore")
    def tightened(self, boxes: Interval, cutoff: float, rounding: float, rounds: int) -> tuple[Interval, Bools]:
        """The range of every node in each box, and which boxes hold no feasible point within the cutoff."""
        network = self.network
        ranges = network.over(boxes)
        ranges[1, self.inequalities], ranges[:, self.equalities] = 0.0, 0.0
        ranges[1, self.objective] = cutoff
        empty = np.zeros(boxes.shape[2], bool)
        for _ in range(rounds):
            before = ranges[:, : network.width].copy()
            network.forward(ranges, rounding)
            empty |= is_empty(ranges).any(axis=0)
            network.backward(ranges, rounding)
            self._round_integers(ranges)
            empty |= is_empty(ranges).any(axis=0)
            if not _has_moved(before[:, :, ~empty], ranges[:, : network.width, ~empty]):
                break
        network.forward(ranges, rounding)
        return ranges, empty | is_empty(ranges).any(axis=0)

    def _round_integers(self, ranges: Interval) -> None:
        low, high = ranges[:, self._integers]
        ranges[:, self._integers] = np.ceil(low - _DATA_ROUNDING), np.floor(high + _DATA_ROUNDING)
        for variable, pole in self._poles:
            ranges[:, variable] += (ranges[:, variable] == pole) * np.array([[1.0], [-1.0]])


def propagator_of(program: Program) -> Propagator | None:
    """None for a conic program so large that propagation would cost as much as a solve."""
    parts = (
        program.inequalities,
        program.equalities,
        program.indicators.rows,
        program.cones.heads,
        program.cones.tails,
    )
    is_large = sum(part.matrix.nnz + len(part) for part in parts) > _MOST_TERMS
    return None if is_large and not program.expressions else Propagator(program)


def _has_moved(before: Interval, after: Interval) -> bool:
    scale = np.fmin(after[1] - after[0], np.maximum(np.abs(after), 1e-3 * np.abs(before)))
    return bool(np.any((np.abs(after - before) > _SETTLED * scale) | (np.isinf(before) & np.isfinite(after))))


def _other_constraints(builder: NetworkBuilder, program: Program) -> list[int]:
    """Cones and indicator constraints, as nodes that must not be positive."""
    cones, triples, indicators = program.cones, program.exponential_cones, program.indicators
    norms, heads = builder.norms(cones.tails, cones.owner, len(cones.heads)), builder.affine(cones.heads)
    nodes = [builder.total(pair, [1.0, -1.0]) for pair in zip(norms.tolist(), heads.tolist(), strict=True)]
    if len(triples.limit):
        nodes += [*builder.affine(-triples.scale).tolist(), *builder.affine(-triples.limit).tolist()]
        # The tangent at an exponent of zero holds at any scale.
        nodes += builder.affine(triples.exponent + triples.scale - triples.limit).tolist()
        plain = triples.scale.is_constant() & (triples.scale.offset > 0)
        exponents, limits = (
            builder.affine(part[plain] * (1 / triples.scale.offset[plain])).tolist()
            for part in (triples.exponent, triples.limit)
        )
        pairs = zip(exponents, limits, strict=True)
        exp = OPERATORS["exp"]
        nodes += [builder.total([exp.enclose(builder, [exponent]), limit], [1.0, -1.0]) for exponent, limit in pairs]
    for constraint, violation_indicator in zip(
        builder.affine(indicators.rows).tolist(), indicators.violation_indicator.tolist(), strict=True
    ):
        nodes.append(
            OPERATORS["product"].enclose(
                builder, [constraint, builder.total([builder.one, violation_indicator], [1.0, -1.0])]
            )
        )
    return nodes
