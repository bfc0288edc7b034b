"""Small continuous programs with smooth constraints, by sequential quadratic programming in this process."""

import warnings
from collections.abc import Callable
from functools import lru_cache

import numpy as np

from ccdsl.arrays import Floats
from ccdsl.model import Apply, Expr, Power, Sum
from ccdsl.model.expressions import walk
from ccdsl.model.tape import Tape
from ccdsl.program import Program, violation

SMOOTH_TOLERANCE = 1e-4  # smooth constraints are of order one
MAX_SCALED_VALUE = 1e7  # of its typical size, that a variable may go
_MAX_VARIABLES = 160  # SLSQP is dense: an iteration costs the cube of this
_MAX_CONSTRAINTS = 600
_MAX_ITERATIONS = 150
_PATIENCE = 12  # iterations that gain nothing
_MIN_GAIN = 2e-7  # in the merit function
_PENALTY = 30  # the objective's gradient starts at length one, so this exceeds any usual multiplier
_ORDINARY_TOLERANCE = 1e-8
_NEARLY_FEASIBLE = 1e-2
_PROJECTIONS = 6  # Newton steps that restore feasibility at the end


def suits_slsqp(program: Program) -> bool:
    """Whether the program is small, continuous and differentiable."""
    count = len(program.inequalities) + len(program.equalities) + len(program.nonlinear) + len(program.cones.tails)
    nonsmooth = any(isinstance(n, Apply) and n.operator.has_kinks for n in walk(program.expressions))
    others = len(program.indicators.rows) or len(program.exponential_cones.limit) or program.semidefinite
    free = program.lower < program.upper
    small = 0 < free.sum() <= _MAX_VARIABLES and count + len(program.smooth) <= _MAX_CONSTRAINTS
    return bool(
        small and not (nonsmooth or others or program.lazy or program.oracles or (program.integer & free).any())
    )


def _cone_constraints(program: Program) -> list[Expr]:
    cones, constraints = program.cones, list[Expr]()
    for cone in range(len(cones.heads)):
        squares = tuple(Power(cones.tails.leaf(tail), 2.0) for tail in np.flatnonzero(cones.owner == cone).tolist())
        norm = (Power(Sum(squares, (1.0,) * len(squares)), 0.5),) if squares else ()
        constraints.append(Sum((cones.heads.leaf(cone), *norm), (-1.0, 1.0)[: 1 + len(norm)]))
    return constraints


class _Stop(Exception):
    """Carries the last iterate out of SLSQP, which heeds `StopIteration` only from scipy 1.17."""


class _DenseProgram:
    """The objective, the ordinary constraints and the smooth ones, scaled to order one in variables of order one."""

    def __init__(self, program: Program, start: Floats, sizes: Floats) -> None:
        self.program, self.start, self.free = program, start, program.lower < program.upper
        self.sizes = sizes[self.free]
        linear = (program.objective, program.inequalities, program.equalities)
        self.matrix = np.vstack([rows.widened(program.width).toarray() for rows in linear])
        self.offset = np.concatenate([rows.offset for rows in linear])
        cones = _cone_constraints(program)
        self.tape = Tape([*cones, *program.expressions])
        kinds = [False] * (1 + len(program.inequalities)) + [True] * len(program.equalities) + [False] * len(cones)
        kinds += [constraint.equality for constraint in program.nonlinear]
        self.equality = np.array(kinds + [False] * len(program.smooth))
        self.ordinary = len(self.equality) - len(program.smooth)
        self.units = np.ones(len(self.equality))
        self.at = lru_cache(maxsize=2)(self._at)
        self.first = start[self.free] / self.sizes
        gradients = np.linalg.norm(self(self.first)[1], axis=1)
        self.units = np.where(gradients > 0, gradients, 1.0)
        self.units[self.ordinary :] = 1.0
        self.at.cache_clear()
        # A linear constraint on fixed variables alone would make the subproblem singular.
        self.imposed = np.arange(len(gradients)) > 0
        self.imposed[: len(self.offset)] &= gradients[: len(self.offset)] > 0
        self.lower = np.maximum(program.lower[self.free] / self.sizes, -MAX_SCALED_VALUE)
        self.upper = np.minimum(program.upper[self.free] / self.sizes, MAX_SCALED_VALUE)

    def point(self, scaled: Floats) -> Floats:
        point = self.start.copy()
        point[self.free] = scaled * self.sizes
        return np.clip(point, self.program.lower, self.program.upper)

    def __call__(self, scaled: Floats) -> tuple[Floats, Floats]:
        return self.at(scaled.tobytes())

    def _at(self, key: bytes) -> tuple[Floats, Floats]:
        program, tape, point = self.program, self.tape, self.point(np.frombuffer(key))
        nonlinear: Floats = np.zeros(0)
        gradients = np.zeros((len(tape.roots) + len(program.smooth), program.width))
        if tape.roots:
            nonlinear = tape.values(point[tape.variables], np.zeros((0, 1)))[:, 0]
            gradients[: len(tape.roots), tape.variables] = tape.jacobian(point[tape.variables])
        smooth = np.zeros(len(program.smooth))
        for position, constraint in enumerate(program.smooth):
            used = constraint.variables
            smooth[position], gradients[len(tape.roots) + position, used] = constraint.function(point[used])
        values = np.concatenate([self.matrix @ point + self.offset, nonlinear, smooth])
        gradients = np.vstack([self.matrix, gradients])
        if program.nonlinear_objective is not None:
            last = len(self.offset) + len(tape.roots) - 1
            values[0], gradients[0] = values[0] + values[last], gradients[0] + gradients[last]
            values, gradients = np.delete(values, last), np.delete(gradients, last, axis=0)
        values = np.nan_to_num(values / self.units, nan=1e6, posinf=1e30, neginf=-1e30)
        return values, gradients[:, self.free] * self.sizes / self.units[:, None]

    def violations(self, scaled: Floats) -> Floats:
        values = self(scaled)[0]
        return np.where(self.equality, np.abs(values), np.maximum(values, 0.0)) * self.imposed

    def merit(self, scaled: Floats) -> float:
        """The objective, plus a penalty on the distance to each violated constraint."""
        values, gradients = self(scaled)
        distance = self.violations(scaled) / np.maximum(np.linalg.norm(gradients, axis=1), 1e-3)
        return float(values[0] + _PENALTY * distance.sum())

    def minimise(
        self,
        objective: Callable[[Floats], tuple[float, Floats]],
        functions: Callable[[Floats], tuple[Floats, Floats]],
        start: Floats,
        watch: Callable[[Floats], None] | None = None,
    ) -> Floats:
        from scipy.optimize import Bounds, minimize

        constraints = [
            {"type": kind, "fun": lambda x, k=k: -functions(x)[0][k], "jac": lambda x, k=k: -functions(x)[1][k]}
            for kind, k in (("ineq", self.imposed & ~self.equality), ("eq", self.imposed & self.equality))
            if k.any()
        ]
        options = {"maxiter": _MAX_ITERATIONS, "ftol": 1e-11}
        with warnings.catch_warnings(action="ignore"):
            result = minimize(
                objective, start, jac=True, method="SLSQP", bounds=Bounds(self.lower, self.upper),
                constraints=constraints, options=options, callback=watch,
            )  # fmt: skip
        return np.clip(np.nan_to_num(result.x), self.lower, self.upper)

    def projected(self, scaled: Floats) -> Floats:
        """One Newton step to the nearest point that satisfies the constraints."""
        values, gradients = self(scaled)
        unit = max(self.violations(scaled).max(), 1e-7)

        def distance(x: Floats) -> tuple[float, Floats]:
            return float((x - scaled) @ (x - scaled)) / 2, x - scaled

        return self.minimise(distance, lambda x: ((values + gradients @ (x - scaled)) / unit, gradients / unit), scaled)


def solve_by_slsqp(program: Program, start: Floats, sizes: Floats, has_time: Callable[[], bool]) -> Floats | None:
    """A local optimum, or None if no point was reached that satisfies every constraint."""
    scaled = _DenseProgram(program, np.clip(start, program.lower, program.upper), sizes)
    best: Floats = scaled.first
    best_merit, idle = np.inf, 0

    def watch(x: Floats) -> None:
        nonlocal best, best_merit, idle
        merit = scaled.merit(x)
        idle = 0 if merit < best_merit - _MIN_GAIN else idle + 1
        if merit < best_merit:
            best, best_merit = x.copy(), merit
        if idle >= _PATIENCE or not has_time():
            raise _Stop(x.copy())

    try:
        last = scaled.minimise(lambda x: (float(scaled(x)[0][0]), scaled(x)[1][0].copy()), scaled, scaled.first, watch)
    except _Stop as stop:
        last = np.clip(np.nan_to_num(stop.args[0]), scaled.lower, scaled.upper)
    current = min((last, best), key=scaled.merit)
    # From a narrow peak its first step can land on a plateau, so a feasible start with a better objective is kept.
    if scaled.violations(scaled.first).max() <= _NEARLY_FEASIBLE and scaled(scaled.first)[0][0] < scaled(current)[0][0]:
        current = min((current, scaled.first), key=scaled.merit)
    for _ in range(_PROJECTIONS):
        violations = scaled.violations(current)
        if violations[: scaled.ordinary].max() <= 1e-12 and violations.max() <= 1e-9:
            break
        current = scaled.projected(current)
    point = scaled.point(current)
    for bound in (program.lower, program.upper):
        point = np.where(np.abs(point - bound) <= 1e-11 * sizes, bound, point)
    holds = violation(program, point, sizes) <= _ORDINARY_TOLERANCE
    return point if holds and scaled.violations(current).max() <= SMOOTH_TOLERANCE else None
