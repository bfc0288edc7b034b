"""A model with two variables, seen in their plane: the true region, the approximations and the answers."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ccdsl.arrays import Bools, Floats, Ints, sum_by
from ccdsl.model import ABSENT, Model, Rows
from ccdsl.model.expressions import evaluate
from ccdsl.model.statistics import statistic_flags
from ccdsl.output.scenes.outline import Outline, outline
from ccdsl.output.scenes.statistic_grid import exact_statistics, with_statistics
from ccdsl.output.scenes.truth import NODES, Truth, margins
from ccdsl.program import Program
from ccdsl.program.implied_bounds import implied_bounds
from ccdsl.reformulations.deterministic_part import objective_sign, ordinary_program
from ccdsl.solving.session import Session
from ccdsl.solving.settings import Settings
from ccdsl.verify import breaches
from ccdsl.verify.properties import properties_of

_CROWDED = 0.15  # answers within this share of the window get a close-up
_MOST_WHOLE_POINTS = 1200
_OUTLINE_SECONDS = 20.0


@dataclass(frozen=True, eq=False)
class Limit:
    """An inequality of an ordinary constraint, or a bound, over the grid. It holds where the excess is at most 0."""

    name: str  # empty for a bound
    excess: Floats
    equality: bool


@dataclass(frozen=True, eq=False)
class View:
    """One window. Arrays over the grid have a row for each `up`."""

    across: Floats
    up: Floats
    margin: Floats  # at least 0 where the chance constraints hold
    limits: list[Limit]
    gain: Floats | None  # the objective, as maximised
    whole: Floats  # of an integer model, if they are few: the points that satisfy everything
    outlines: list[Outline | None]  # one for each program


@dataclass(frozen=True, eq=False)
class RegionScene:
    names: tuple[str, str]
    views: list[View]  # the whole, and perhaps a close-up
    basis: str  # of the true region
    relaxed: bool  # integer variables are drawn as if they could be fractions


def decisions(model: Model) -> Ints:
    return np.flatnonzero(~model.variables.recourse[: model.variables.declared])


def region(
    model: Model, answers: Sequence[Floats], programs: Sequence[Program | None], settings: Settings
) -> RegionScene:
    """`answers` are pairs of values, around which the window is put."""
    ids, truth = decisions(model), Truth(model, settings.seed or 0)
    points = np.reshape(answers, (-1, 2))
    with np.errstate(all="ignore"):
        windows = [_window(model, points)]
        size = windows[0][1] - windows[0][0]
        if len(points) and 1e-4 < (spread := (np.ptp(points, axis=0) / size).max()) < _CROWDED:
            centre = (points.min(axis=0) + points.max(axis=0)) / 2
            windows.append((centre - 0.9 * spread * size, centre + 0.9 * spread * size))
        views = [_view(model, truth, points, programs, settings, *window) for window in windows]
    names = model.variables.name(ids[0]), model.variables.name(ids[1])
    return RegionScene(names, views, ", ".join(truth.ways), bool(model.variables.integer[ids].any()))


def _window(model: Model, points: Floats) -> tuple[Floats, Floats]:
    """Holds the answers, and as much of the ordinary region as is on their scale."""
    ids = decisions(model)
    lower, upper = (bounds[ids] for bounds in implied_bounds(ordinary_program(replace(model, objective=None))))
    upper = np.maximum(lower, upper)
    points = points if len(points) else np.clip(np.zeros((1, 2)), lower, upper)
    size, crossing = np.abs(points).max(axis=0), np.array([_crossing(model, number) for number in ids.tolist()])
    reach = np.where(size > 1e-3 * np.nan_to_num(crossing), np.fmin(np.fmax(crossing, size), 6 * size), crossing)
    reach = np.where(reach > 0, reach, np.where(np.isfinite(upper - lower), upper - lower, size.max()))
    reach = np.where(reach > 0, reach, 1.0)
    least, most = points.min(axis=0), points.max(axis=0)
    low = np.where(least - lower <= 4 * reach, lower, np.minimum(least - reach / 2, 0))
    high = np.where(upper - most <= 1.5 * reach, upper, np.maximum(most + reach / 2, np.where(most >= 0, reach, 0)))
    width = np.where(high > low, high - low, reach)
    # An answer at the edge leaves room for the objective's arrow.
    return np.minimum(low - 0.05 * width, least - 0.14 * width), np.maximum(high + 0.05 * width, most + 0.14 * width)


def _crossing(model: Model, variable: int) -> float:
    """How far out the rows, at their means, typically cross a variable's axis. NaN if none does."""
    mean = np.append(properties_of(model.randomness).mean, 1.0)
    distances = [np.zeros(0)]
    for rows in [one.rows for one in model.constraints] + [one.rows for one in model.chances]:
        constant, slope = (
            sum_by(rows.row, np.where(rows.variable == number, rows.coefficient * mean[rows.random], 0.0), len(rows))
            for number in (ABSENT, variable)
        )
        distances.append(np.delete(np.abs(constant / slope), list(rows.nonlinear)))
    crossings = np.concatenate(distances)
    crossings = crossings[np.isfinite(crossings) & (crossings > 0)]
    return float(np.median(crossings)) if len(crossings) else np.nan


def _view(
    model: Model,
    truth: Truth,
    answers: Floats,
    programs: Sequence[Program | None],
    settings: Settings,
    low: Floats,
    high: Floats,
) -> View:
    ids, variables = decisions(model), model.variables
    across, up = np.linspace(low, high, NODES).T
    grid: Floats = np.zeros((NODES, NODES, len(variables)))
    grid[..., ids] = np.stack(np.meshgrid(across, up), axis=-1)
    grid = with_statistics(model, grid)
    marked = [(row, column) for column, row in (answers - low) / (high - low) * (NODES - 1)]
    limits = [
        Limit(constraint.inequality_name(row), _over(constraint.rows, row, grid), bool(constraint.equality[row]))
        for constraint in model.constraints
        for row in range(len(constraint.rows))
    ]
    for number in ids.tolist():
        excesses = variables.lower[number] - grid[..., number], grid[..., number] - variables.upper[number]
        limits += [Limit("", excess, False) for excess in excesses if np.isfinite(excess).all()]
    objective = model.objective
    gain = None if objective is None else -objective_sign(model) * _over(objective.value, 0, grid)
    outlines: list[Outline | None] = []
    for program in programs:
        session = Session(
            settings.problem_of(replace(model, objective=None)), replace(settings, time_limit=_OUTLINE_SECONDS)
        )
        traced = outline(session, program, ids, low, high) if program else None
        outlines.append(_without_borders(traced, model, low, high) if traced else None)
    return View(across, up, margins(truth, grid, marked), limits, gain, _whole(model, truth, low, high), outlines)


def _over(rows: Rows, row: int, grid: Floats) -> Floats:
    points, linear = grid.reshape(-1, grid.shape[-1]), rows.take(np.array([row])).certain_part()
    values = (linear.widened(points.shape[1]) @ points.T)[0] + linear.offset[0]
    if row in rows.nonlinear:
        values = values + np.array([evaluate(rows.nonlinear[row], point) for point in points])
    return values.reshape(grid.shape[:2])


def _whole(model: Model, truth: Truth, low: Floats, high: Floats) -> Floats:
    ids, first, last = decisions(model), np.ceil(low), np.floor(high)
    if not model.variables.integer[ids].all() or (last - first + 1).prod() > _MOST_WHOLE_POINTS:
        return np.zeros((0, 2))
    pairs = np.stack(np.meshgrid(*map(np.arange, first, last + 1)), axis=-1).reshape(-1, 2)
    points: Floats = np.zeros((len(pairs), len(model.variables)))
    points[:, ids] = pairs
    points = exact_statistics(model, points)
    return pairs[np.array([not breaches(model, point) and truth.margin(point) >= 0 for point in points], bool)]


def _without_borders(traced: Outline, model: Model, low: Floats, high: Floats) -> Outline:
    """Without the sides that only follow the window or a straight ordinary constraint, which all methods share."""
    ids, size, path = decisions(model), high - low, traced.path
    ends = (low, high, model.variables.lower[ids], model.variables.upper[ids])
    distances = [(path - end) / size for end in ends]
    for constraint in model.constraints:
        is_curved = constraint.equality | constraint.rows.have_variables(statistic_flags(model))
        straight = np.setdiff1d(np.flatnonzero(~is_curved), list(constraint.rows.nonlinear))
        rows = constraint.rows.certain_part()[straight]
        slopes = rows.widened(len(model.variables)).toarray()[:, ids]
        distances.append((path @ slopes.T + rows.offset) / np.linalg.norm(slopes * size, axis=1))
    touches: Bools = np.abs(np.hstack(distances)) < 1e-3
    shared = np.flatnonzero((touches[:-1] & touches[1:]).any(axis=1))
    return replace(traced, path=np.insert(path, shared + 1, np.nan, axis=0))
