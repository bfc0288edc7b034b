"""Small continuous programs with smooth rows, by sequential quadratic programming in this process."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ccdsl.arrays import Floats
from ccdsl.model import Apply, Expr, Power, Sum
from ccdsl.model.expressions import walk
from ccdsl.model.tape import Tape
from ccdsl.program import Program, violation

SMOOTH_TOLERANCE = 1e-4  # smooth rows are of order one
FARTHEST = 1e7  # of its typical size, that a variable may go
_MOST_VARIABLES = 160
_MOST_ROWS = 600
_MOST_ITERATIONS = 150
_PATIENCE = 12  # iterations that gain nothing
_GAIN = 2e-7
_ORDINARY_TOLERANCE = 1e-8
_PROJECTIONS = 6


def suits_slsqp(program: Program) -> bool:
    rows = len(program.inequalities) + len(program.equalities) + len(program.nonlinear) + len(program.cones.tails)
    kinked = any(isinstance(n, Apply) and n.function in ("abs", "min", "max") for n in walk(program.expressions))
    others = len(program.indicators.rows) or len(program.exponential_cones.limit) or program.semidefinite
    free = program.lower < program.upper
    small = 0 < free.sum() <= _MOST_VARIABLES and rows + len(program.smooth) <= _MOST_ROWS
    return bool(small and not (kinked or others or program.lazy or (program.integer & free).any()))


def _cone_rows(program: Program) -> list[Expr]:
    cones, rows = program.cones, list[Expr]()
    for cone in range(len(cones.heads)):
        squares = tuple(Power(cones.tails.leaf(tail), 2.0) for tail in np.flatnonzero(cones.owner == cone).tolist())
        norm = (Power(Sum(squares, (1.0,) * len(squares)), 0.5),) if squares else ()
        rows.append(Sum((cones.heads.leaf(cone), *norm), (-1.0, 1.0)[: 1 + len(norm)]))
    return rows


@dataclass(frozen=True, eq=False)
class _Best:
    point: Floats
    merit: float


class _Settled(Exception):
    """Carries the last iterate out of SLSQP, which heeds `StopIteration` only from scipy 1.17."""


class _Scaled:
    """The objective, then the ordinary rows, then the smooth ones, each of order one in variables of order one."""

    def __init__(self, program: Program, start: Floats, sizes: Floats) -> None:
        self.program, self.start, self.free = program, start, program.lower < program.upper
        self.sizes = sizes[self.free]
        linear = (program.objective, program.inequalities, program.equalities)
        self.matrix = np.vstack([rows.widened(program.width).toarray() for rows in linear])
        self.offset = np.concatenate([rows.offset for rows in linear])
        cones = _cone_rows(program)
        self.tape = Tape([*cones, *program.expressions])
        kinds = [False] * (1 + len(program.inequalities)) + [True] * len(program.equalities) + [False] * len(cones)
        self.equality = np.array(kinds + [row.equality for row in program.nonlinear] + [False] * len(program.smooth))
        self.ordinary = len(self.equality) - len(program.smooth)
        self.units = np.ones(len(self.equality))
        self.at = lru_cache(maxsize=2)(self._at)
        self.first = start[self.free] / self.sizes
        slopes = np.linalg.norm(self(self.first)[1], axis=1)
        self.units = np.where(slopes > 0, slopes, 1.0)
        self.units[self.ordinary :] = 1.0
        self.at.cache_clear()
        # A linear row on fixed variables alone would make the subproblem singular.
        self.live = np.arange(len(slopes)) > 0
        self.live[: len(self.offset)] &= slopes[: len(self.offset)] > 0
        self.lower = np.maximum(program.lower[self.free] / self.sizes, -FARTHEST)
        self.upper = np.minimum(program.upper[self.free] / self.sizes, FARTHEST)

    def point(self, scaled: Floats) -> Floats:
        point = self.start.copy()
        point[self.free] = scaled * self.sizes
        return np.clip(point, self.program.lower, self.program.upper)

    def __call__(self, scaled: Floats) -> tuple[Floats, Floats]:
        return self.at(scaled.tobytes())

    def _at(self, key: bytes) -> tuple[Floats, Floats]:
        program, tape, point = self.program, self.tape, self.point(np.frombuffer(key))
        curved: Floats = np.zeros(0)
        slopes = np.zeros((len(tape.roots) + len(program.smooth), program.width))
        if tape.roots:
            curved = tape.values(point[tape.variables], np.zeros((0, 1)))[:, 0]
            slopes[: len(tape.roots), tape.variables] = tape.jacobian(point[tape.variables])
        smooth = np.zeros(len(program.smooth))
        for place, row in enumerate(program.smooth):
            smooth[place], slopes[len(tape.roots) + place, row.variables] = row.function(point[row.variables])
        values = np.concatenate([self.matrix @ point + self.offset, curved, smooth])
        slopes = np.vstack([self.matrix, slopes])
        if program.nonlinear_objective is not None:
            last = len(self.offset) + len(tape.roots) - 1
            values[0], slopes[0] = values[0] + values[last], slopes[0] + slopes[last]
            values, slopes = np.delete(values, last), np.delete(slopes, last, axis=0)
        values = np.nan_to_num(values / self.units, nan=1e6, posinf=1e30, neginf=-1e30)
        return values, slopes[:, self.free] * self.sizes / self.units[:, None]

    def excess(self, scaled: Floats) -> Floats:
        values = self(scaled)[0]
        return np.where(self.equality, np.abs(values), np.maximum(values, 0.0)) * self.live

    def merit(self, scaled: Floats) -> float:
        """Each excess is priced at several times the objective that it would take to remove it."""
        values, slopes = self(scaled)
        distance = self.excess(scaled) / np.maximum(np.linalg.norm(slopes, axis=1), 1e-3)
        return float(values[0] + 30 * distance.sum())

    def minimise(
        self,
        objective: Callable[[Floats], tuple[float, Floats]],
        rows: Callable[[Floats], tuple[Floats, Floats]],
        start: Floats,
        watch: Callable[[Floats], None] | None = None,
    ) -> Floats:
        from scipy.optimize import Bounds, minimize

        constraints = [
            {"type": kind, "fun": lambda x, own=own: -rows(x)[0][own], "jac": lambda x, own=own: -rows(x)[1][own]}
            for kind, own in (("ineq", self.live & ~self.equality), ("eq", self.live & self.equality))
            if own.any()
        ]
        options = {"maxiter": _MOST_ITERATIONS, "ftol": 1e-11}
        with warnings.catch_warnings(action="ignore"):
            found = minimize(
                objective, start, jac=True, method="SLSQP", bounds=Bounds(self.lower, self.upper),
                constraints=constraints, options=options, callback=watch,
            )  # fmt: skip
        return np.clip(np.nan_to_num(found.x), self.lower, self.upper)

    def projected(self, scaled: Floats) -> Floats:
        """One Newton step to the nearest point that satisfies the rows."""
        values, slopes = self(scaled)
        unit = max(self.excess(scaled).max(), 1e-7)

        def distance(x: Floats) -> tuple[float, Floats]:
            return float((x - scaled) @ (x - scaled)) / 2, x - scaled

        return self.minimise(distance, lambda x: ((values + slopes @ (x - scaled)) / unit, slopes / unit), scaled)


def by_slsqp(program: Program, start: Floats, sizes: Floats, has_time: Callable[[], bool]) -> Floats | None:
    """A local optimum, or None if no point was reached that satisfies every row."""
    scaled = _Scaled(program, np.clip(start, program.lower, program.upper), sizes)
    best, idle = _Best(scaled.first, np.inf), 0

    def watch(x: Floats) -> None:
        nonlocal best, idle
        merit = scaled.merit(x)
        idle = 0 if merit < best.merit - _GAIN else idle + 1
        if merit < best.merit:
            best = _Best(x.copy(), merit)
        if idle >= _PATIENCE or not has_time():
            raise _Settled(x.copy())

    try:
        last = scaled.minimise(lambda x: (float(scaled(x)[0][0]), scaled(x)[1][0].copy()), scaled, scaled.first, watch)
    except _Settled as stop:
        last = np.clip(np.nan_to_num(stop.args[0]), scaled.lower, scaled.upper)
    current = min((last, best.point), key=scaled.merit)
    for _ in range(_PROJECTIONS):
        excess = scaled.excess(current)
        if excess[: scaled.ordinary].max() <= 1e-12 and excess.max() <= 1e-9:
            break
        current = scaled.projected(current)
    point = scaled.point(current)
    for bound in (program.lower, program.upper):
        point = np.where(np.abs(point - bound) <= 1e-11 * sizes, bound, point)
    holds = violation(program, point, sizes) <= _ORDINARY_TOLERANCE
    return point if holds and scaled.excess(current).max() <= SMOOTH_TOLERANCE else None
