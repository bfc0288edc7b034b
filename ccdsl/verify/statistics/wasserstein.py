"""The greatest mean or CVaR of a convex piecewise-linear loss on a Wasserstein ball.

On the whole space it is the figure of the observations, plus the radius times the loss's Lipschitz constant over the
tail's probability. On a smaller support a conic program finds the worst distribution itself: how much of each
observation goes to each piece, and how far it moves (Mohajerin Esfahani and Kuhn, 2018, theorem 4.4).
"""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse

from ccdsl.arrays import Floats
from ccdsl.model.distributions import Wasserstein, wasserstein_set
from ccdsl.model.distributions.wasserstein import typical_deviation
from ccdsl.verify.statistics.catalogue import Catalogue
from ccdsl.verify.statistics.exact import NotExact
from ccdsl.verify.statistics.forms import Call, Form
from ccdsl.verify.statistics.function import Function
from ccdsl.verify.statistics.summaries import weighted_quantile

_MOST_PIECES = 2**13
_MOST_VARIABLES = 400_000
_ACCURACY = 1e-10


def greatest_on_ball(catalogue: Catalogue, loss: Form, risk: float) -> tuple[float, float]:
    """Limits on the greatest mean of the worst `risk` of the loss. Raises `NotExact` for any other kind of loss."""
    (group, _, entries), *others = catalogue.by_group(loss.ids)
    if others or (ball := wasserstein_set(group.distribution)) is None:
        raise NotExact
    if not ball.support_constraints:
        ball, entries = ball.take(np.array(entries)), list(range(len(entries)))
    columns, function = dict(zip(loss.ids, entries, strict=True)), Function(loss)
    values = function(function.loadings(np.arange(len(entries))) @ ball.table[:, entries].T)
    threshold = weighted_quantile(values, np.full(len(values), 1 / len(values)), risk)
    observed = threshold + float(np.maximum(values - threshold, 0.0).mean()) / risk
    parts = [_pieces(part, 1.0, columns, ball.size) for part in _summands(loss)]
    groups = _merged(parts)
    low, high = (observed + ball.radius * slope / risk for slope in _lipschitz_constant(groups, ball))
    if not ball.support_constraints and np.isinf(ball.low).all() and np.isinf(ball.high).all():
        return low, high
    try:
        pieces = _sum_of(groups)
    except NotExact:
        return observed, high
    return _by_transport(pieces, ball, risk) or (observed, high)


def _summands(loss: Form) -> list[Form]:
    """Views that are only taken apart, never compared."""
    calls = [Form(0.0, {}, {call: weight}, call.blocks, 0) for call, weight in loss.calls.items()]
    return [Form(loss.constant, loss.linear, {}, loss.blocks, 0), *calls]


def _pieces(form: Form, scale: float, columns: dict[int, int], size: int) -> Floats:
    """The affine functions whose maximum is `scale * form`: a row of slopes and a constant for each."""
    plane = np.append(np.zeros(size), form.constant)
    plane[[columns[number] for number in form.linear]] = list(form.linear.values())

    def of_call(call: Call, weight: float) -> Floats:
        signed = call.operator.pieces([(1.0, argument) for argument in call.arguments], lambda one: (-1.0, one[1]))
        if signed is None or weight * call.operator.curvature < 0:
            raise NotExact
        return np.vstack([_pieces(argument, weight * sign, columns, size) for sign, argument in signed])

    return _sum_of([scale * plane[None], *(of_call(call, scale * weight) for call, weight in form.calls.items())])


def _sum_of(parts: list[Floats]) -> Floats:
    pieces = parts[0]
    for part in parts[1:]:
        if len(pieces) * len(part) > _MOST_PIECES:
            raise NotExact
        pieces = (pieces[:, None] + part).reshape(-1, pieces.shape[1])
        pieces = pieces[np.argsort(-pieces[:, -1], kind="stable")]
        pieces = pieces[np.unique(pieces[:, :-1], axis=0, return_index=True)[1]]  # the highest of parallel ones
    return pieces


def _merged(parts: list[Floats]) -> list[Floats]:
    """The same sum in fewer parts: all in one, or else those together that vary with the same entries."""
    try:
        return [_sum_of(parts)]
    except NotExact:
        alike: dict[bytes, list[Floats]] = {}
        for part in parts:
            alike.setdefault(np.ptp(part[:, :-1], axis=0).astype(bool).tobytes(), []).append(part)
        return [_sum_of(same) for same in alike.values()]


def _lipschitz_constant(parts: list[Floats], ball: Wasserstein) -> tuple[float, float]:
    """Limits on that of a sum of maxima. They agree under the 1-norm, and if each part varies with one entry."""
    if len(parts) == 1:
        steepest = float(np.linalg.norm(parts[0][:, :-1], ball.dual_norm, axis=1).max())
        return steepest, steepest
    least, greatest = (sum(end(part[:, :-1], axis=0) for part in parts) for end in (np.min, np.max))
    corner = np.where(greatest >= -least, greatest, least)
    most = float(np.linalg.norm(corner, ball.dual_norm))
    if ball.norm == 1 or not most:
        return most, most
    direction = corner / most if ball.norm == 2 else np.sign(corner)
    return min(float(sum((part[:, :-1] @ direction).max() for part in parts)), most), most


def _by_transport(pieces: Floats, ball: Wasserstein, risk: float) -> tuple[float, float] | None:
    """None if the program is too large, or the solver did not settle it."""
    import clarabel

    unit, centre, (count, size) = typical_deviation(ball.table), ball.table.mean(axis=0), ball.table.shape
    blocks, origins = _cell_constraints(ball, centre, unit), (ball.table - centre) / unit
    cells, width = count * len(pieces), blocks[0].shape[1] - size
    if cells * width > _MOST_VARIABLES:
        return None
    starts, rows = np.repeat(origins, len(pieces), axis=0), []
    for block in blocks:
        on_end, on_cell = block[:, :size], block[:, size:].copy()
        on_cell[:, 2 : 2 + size] += on_end
        places = np.arange(cells * len(block)), np.repeat(np.arange(cells) * width, len(block))
        from_start = sparse.csr_array(((starts @ on_end.T).ravel(), places), shape=(cells * len(block), cells * width))
        rows.append(sparse.kron(sparse.eye_array(cells), sparse.csr_array(on_cell), format="csr") + from_start)
    mass, distance = np.eye(width)[:2]
    of_observation = sparse.kron(sparse.eye_array(count), sparse.csr_array(np.tile(mass, (1, len(pieces)))))
    in_tail, moved = (sparse.csr_array(np.tile(one, (1, cells))) for one in (mass, distance))
    cones: list[Any] = [clarabel.ZeroConeT(count if risk == 1 else 1)]
    if risk == 1:
        totals, limits = [of_observation, moved], [*np.ones(count), count * ball.radius / unit]
    else:
        totals, limits = [in_tail, of_observation, moved], [count * risk, *np.ones(count), count * ball.radius / unit]
    cones.append(clarabel.NonnegativeConeT(1 + count * (risk < 1) + rows[0].shape[0]))
    cones += [clarabel.SecondOrderConeT(len(block)) for block in blocks[1:] for _ in range(cells)]

    values = ball.table @ pieces[:, :-1].T + pieces[:, -1]
    offset, scale = float(values.max(axis=1).mean()), float(np.abs(pieces[:, :-1]).max() * unit) or 1.0
    gain = np.zeros((count, len(pieces), width))
    gain[..., 0], gain[..., 2 : 2 + size] = (values - offset) / scale, pieces[:, :-1] * unit / scale
    matrix, settings = sparse.csc_matrix(sparse.vstack([*totals, *(-one for one in rows)])), clarabel.DefaultSettings()
    settings.verbose = False
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = _ACCURACY
    settings.reduced_tol_gap_abs = settings.reduced_tol_gap_rel = settings.reduced_tol_feas = 1e3 * _ACCURACY
    right, no_squares = np.pad(limits, (0, matrix.shape[0] - len(limits))), sparse.csc_matrix((gain.size, gain.size))
    solution = clarabel.DefaultSolver(no_squares, -gain.ravel(), matrix, right, cones, settings).solve()
    if str(solution.status) not in ("Solved", "AlmostSolved"):
        return None
    low, high = sorted([-solution.obj_val, -solution.obj_val_dual])
    error = max(solution.r_prim, solution.r_dual) * max(abs(low), 1.0)
    return offset + scale * (low - error) / (count * risk), offset + scale * (high + error) / (count * risk)


def _cell_constraints(ball: Wasserstein, centre: Floats, unit: float) -> list[Floats]:
    """For the mass that one observation gives to one piece: rows that are not negative, then second-order cones.

    The columns are the mass times where it ends, and then the variables: the mass, and the mass times each of the
    distance, the move, and under the 1-norm the move's absolute values.
    """
    size = ball.size
    basis = np.eye(2 + size * (2 + (ball.norm == 1)))
    end, (mass, distance), move, absolutes = np.split(basis, [size, size + 2, 2 * size + 2])
    nonnegative, cones = [mass[None]], []
    if ball.norm == 2:
        cones.append(np.vstack([distance, move]))
    elif ball.norm == 1:
        nonnegative += [absolutes - move, absolutes + move, (distance - absolutes.sum(axis=0))[None]]
    else:
        nonnegative += [distance - move, distance + move]
    for sign, ends in ((1.0, ball.high), (-1.0, ball.low)):
        finite = np.isfinite(ends)
        rows = sign * (np.outer((ends - centre)[finite] / unit, mass) - end[finite])
        nonnegative.append(rows / np.maximum(np.abs(rows).max(axis=1, keepdims=True, initial=0.0), 1.0))
    for constraint in ball.support_constraints:
        factor, slack = unit * constraint.factor @ end, -unit * constraint.slope @ end - constraint.constant * mass
        length = np.linalg.norm(factor) ** 2 + np.linalg.norm(slack)
        if len(factor):
            cones.append(np.vstack([mass + slack / length, mass - slack / length, 2 * factor / np.sqrt(length)]))
        else:
            nonnegative.append(slack[None] / length)
    return [np.vstack(nonnegative), *cones]
