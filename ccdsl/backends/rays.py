"""Looking for a ray or a curve along which a program is unbounded. Each candidate is checked by `program.curves`."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ccdsl.arrays import Bools, Floats
from ccdsl.backends.request import Solve
from ccdsl.model.expressions import ABSENT, Affine, pole_argument, variables_in, walk
from ccdsl.model.linear import Linear
from ccdsl.model.operators.series import Order
from ccdsl.program import Builder, Cones, ExponentialCones, Indicators, Program, conic_form, join
from ccdsl.program.curves import Curve, is_improving

_MARGIN = 1e-5  # that a ray keeps inside each cone, as one on the boundary cannot be checked
_RAY_NOISE = 1e-7  # of a ray's largest component
_MAX_PROJECTED = 1500  # components; the projection is dense
_LONGEST_INTEGER_STEP = 1e6  # keeps the search for an integer ray finite
_MAX_TRIED_ALONE = 12  # variables
_FAR = 10.0  # times its typical size: a variable beyond this seems to be diverging
_SLOWER: tuple[Order, ...] = ((0.25, 0.0), (0.0, 0.5))  # than any usual power of t, and than its logarithm
_DECAYING: Order = (-1.0, 0.0)


def improving_curve(program: Program, point: Floats, sizes: Floats, solve: Solve) -> Curve | None:
    """A checked curve along which the objective falls without limit. Candidates start from the feasible `point`."""
    candidates = _candidates(program, point, sizes, solve)
    return next((curve for curve in candidates if curve.speed.any() and is_improving(program, curve)), None)


def _candidates(program: Program, point: Floats, sizes: Floats, solve: Solve) -> Iterator[Curve]:
    if (ray := _recession_ray(program, point, sizes, solve)) is not None:
        yield Curve(point, _projected(program, ray, sizes), {})
    if not program.expressions:
        return
    in_objective = np.zeros(program.width, bool)
    in_objective[program.objective.matrix.indices[program.objective.matrix.data != 0]] = True
    in_objective[variables_in(filter(None, [program.nonlinear_objective]))] = True
    rising, falling = np.isinf(program.upper), np.isinf(program.lower)
    outwards = np.where(rising & (~falling | (point >= 0)), 1.0, -1.0 * falling)
    speed = np.where(program.integer, 1.0, sizes) * outwards
    far = np.where((np.abs(point) > _FAR * sizes) & (point * outwards > 0), point, 0.0)
    vanishing = (np.abs(point) < sizes / _FAR) & (point != 0) & ~program.integer

    yield from _with_growth_rates(point, far, in_objective)
    yield from _with_growth_rates(point, _projected(program, far, sizes), in_objective)
    yield from _with_growth_rates(point, speed, in_objective)
    for curve in _with_growth_rates(point, far, in_objective) if vanishing.any() else ():
        decaying = dict.fromkeys(np.flatnonzero(vanishing).tolist(), _DECAYING)
        yield Curve(
            np.where(vanishing, 0.0, point), np.where(vanishing, point, curve.speed), {**curve.orders, **decaying}
        )
    for variable in np.flatnonzero(in_objective & (rising | falling))[:_MAX_TRIED_ALONE].tolist():
        alone = np.arange(program.width) == variable
        for sign in (1.0, -1.0):
            yield Curve(point, sign * speed * alone, {})
            yield from _with_growth_rates(point, np.where(alone, sign * speed, speed * ~in_objective), in_objective)
    yield from _towards_poles(program, point, sizes, in_objective * speed)


def _with_growth_rates(point: Floats, speed: Floats, in_objective: Bools) -> Iterator[Curve]:
    """The variables of the objective may have to grow more slowly than those that keep the constraints satisfied."""
    yield Curve(point, speed, {})
    if speed[in_objective].any() and speed[~in_objective].any():
        yield Curve(point, np.where(in_objective, speed / 2, speed), {})
        for order in _SLOWER:
            yield Curve(point, speed, dict.fromkeys(np.flatnonzero(in_objective).tolist(), order))


def _towards_poles(program: Program, point: Floats, sizes: Floats, speed: Floats) -> Iterator[Curve]:
    """One variable nears a pole, alone or while the variables of the objective grow slowly."""
    arguments = (pole_argument(node) for node in walk(program.expressions))
    for leaf in [argument for argument in arguments if isinstance(argument, Affine)][:_MAX_TRIED_ALONE]:
        varying = (leaf.variable != ABSENT) & (leaf.coefficient != 0)
        if varying.sum() != 1:
            continue
        variable = int(leaf.variable[varying][0])
        alone = np.arange(program.width) == variable
        origin = np.where(alone, -leaf.coefficient[~varying].sum() / leaf.coefficient[varying][0], point)
        orders = {**dict.fromkeys(np.flatnonzero(speed).tolist(), _SLOWER[1]), variable: _DECAYING}
        for others in (0 * speed, speed):
            for sign in (1.0, -1.0):
                yield Curve(origin, np.where(alone, sign * sizes, others), orders)


def _recession_ray(program: Program, point: Floats, sizes: Floats, solve: Solve) -> Floats | None:
    """The shortest improving direction of the convex constraints, with the indicators as they are at the point."""
    conic = conic_form(program, any_power=not program.integer.any())
    if not conic.objective.matrix.data.any():
        return None
    width, cones, triples = program.width, conic.cones, conic.exponential_cones
    max_step = np.where(conic.integer, _LONGEST_INTEGER_STEP, np.inf)
    gain = float(_slope(conic.objective).magnitude(np.append(sizes, np.zeros(conic.width - width)))[0]) or 1.0
    enforced = conic.indicators.rows[point[conic.indicators.violation_indicator] < 0.5]
    recession = Program(
        np.where(np.isinf(conic.lower), -max_step, 0.0),
        np.where(np.isinf(conic.upper), max_step, 0.0),
        conic.integer,
        inequalities=Linear.stack([_slope(conic.inequalities), _slope(enforced), _slope(conic.objective) + gain]),
        equalities=_slope(conic.equalities),
        cones=Cones(_slope(cones.heads), _slope(cones.tails) * (1 + _MARGIN), cones.owner),
        exponential_cones=ExponentialCones(
            _slope(triples.exponent + triples.scale * _MARGIN), _slope(triples.scale), _slope(triples.limit)
        ),
        indicators=Indicators(),
        semidefinite=tuple(replace(batch, entries=_slope(batch.entries)) for batch in conic.semidefinite),
    )
    builder = Builder(conic.width)
    direction, length = Linear.variables(np.arange(width)), builder.variables(width, 0.0)
    builder.at_most_zero(Linear.stack([direction - length * sizes, -direction - length * sizes]))
    solution = solve(replace(join(recession, [builder.build()]), objective=length.total()))
    return None if solution.point is None else solution.point[:width]


def _slope(rows: Linear) -> Linear:
    return Linear(rows.matrix, np.zeros(len(rows)))


def _projected(program: Program, ray: Floats, sizes: Floats) -> Floats:
    """The ray without the solver's noise, so that linear functions that hardly change along it are constant."""
    ray = np.where(np.abs(ray) / sizes > _RAY_NOISE * np.max(np.abs(ray) / sizes), ray, 0.0)
    free = np.flatnonzero((ray != 0) & ~program.integer)
    triples = program.exponential_cones
    parts = (
        program.inequalities,
        program.equalities,
        program.indicators.rows,
        program.cones.heads,
        program.cones.tails,
    )
    rows = _slope(Linear.stack([*parts, triples.exponent, triples.scale, triples.limit]))
    magnitude = rows.magnitude(ray)
    is_flat = (magnitude > 0) & (np.abs(rows(ray)) <= 10 * _RAY_NOISE * magnitude)
    if not (is_flat.any() and 0 < len(free) <= _MAX_PROJECTED and is_flat.sum() <= 2 * _MAX_PROJECTED):
        return ray
    rows = rows[is_flat] * (1 / magnitude[is_flat])
    matrix = rows.widened(program.width)[:, free].toarray() * ray[free]
    ray[free] *= 1 - np.linalg.lstsq(matrix, rows(ray), rcond=1e-9)[0]
    return ray
