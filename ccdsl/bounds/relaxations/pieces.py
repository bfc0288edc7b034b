"""Rows, and rows under one combination of a mixture's components, whose risk depends on `room / spread` alone."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from scipy import linalg, special

from ccdsl.arrays import Bools, Floats, Ints, members, sum_by
from ccdsl.bounds.relaxations.tails import MOST_STEPS, descending_risks
from ccdsl.model import Linear
from ccdsl.model.distributions import JointMixture, Mixture
from ccdsl.reformulations.individual.elliptical_to_soc import EllipticalForm, elliptical_rows
from ccdsl.reformulations.individual.inequalities import AffineInequalities
from ccdsl.reformulations.individual.moments_to_soc import ChebyshevForm, cantelli_factor, moments_rows
from ccdsl.reformulations.individual.scalar_to_quantile import QuantileForm, single_number_rows
from ccdsl.reformulations.quantiles.convolution import ConvolvedQuantiles, convolvable_rows
from ccdsl.reformulations.quantiles.mixture import (
    MOST_COMBINATIONS,
    MixtureQuantiles,
    combination_count,
    mixture_blocks,
)
from ccdsl.reformulations.risks import lessened

_HEAVIEST = 32  # the combinations of a row that count; to leave the others out relaxes
_MOST_SUMMED = 150  # random numbers in the sums of one statement; each takes a long transform
_QUANTILES_IN_ALL = 100_000  # of laws whose quantiles are slow to compute

Quantiles = Callable[[], tuple[Floats, Floats]]  # descending risks from the most that a piece may take, and theirs


@dataclass(frozen=True, eq=False)
class Pieces:
    """A piece fails when a standard random number exceeds `room / ||its components||`."""

    row: Ints
    weight: Floats  # the row's risk is at least the weighted sum of its pieces'
    signed: Bools  # it has one component, which is never negative
    room: Linear
    components: Linear
    owner: Ints  # per component, ascending
    quantiles: Sequence[Quantiles]

    def __len__(self) -> int:
        return len(self.row)

    def spreads(self, point: Floats) -> Floats:
        return np.sqrt(sum_by(self.owner, self.components(point) ** 2, len(self)))

    def take(self, chosen: Ints) -> Pieces:
        components, owner = members(self.owner, chosen)
        each = self.row[chosen], self.weight[chosen], self.signed[chosen], self.room[chosen]
        return Pieces(*each, self.components[components], owner, [self.quantiles[k] for k in chosen.tolist()])

    @staticmethod
    def stack(parts: Sequence[Pieces]) -> Pieces:
        starts, none = np.cumsum([0, *map(len, parts)]), np.zeros(0, int)
        return Pieces(
            np.concatenate([none, *(part.row for part in parts)]),
            np.concatenate([np.zeros(0), *(part.weight for part in parts)]),
            np.concatenate([np.zeros(0, bool), *(part.signed for part in parts)]),
            Linear.stack([part.room for part in parts]),
            Linear.stack([part.components for part in parts]),
            np.concatenate([none, *(part.owner + start for part, start in zip(parts, starts, strict=False))]),
            [own for part in parts for own in part.quantiles],
        )


def pieces_of(rows: AffineInequalities) -> Pieces:
    """Rows of other kinds have none."""
    elliptical = elliptical_rows(rows)
    moments = moments_rows(rows) & rows.one_block
    least, most = rows.loading_range
    single = single_number_rows(rows) & ~rows.any((least < 0) & (most > 0)) & ~elliptical
    sums = fixed_sums(rows)
    kinds = [(elliptical, _elliptical), (moments, _moments), (single, _single), (sums, sum_pieces)]
    parts = [make(rows.take(np.flatnonzero(own)), np.flatnonzero(own)) for own, make in kinds if own.any()]
    return Pieces.stack([*parts, mixture_pieces(rows, ~(elliptical | moments | single | sums))])


@cache
def _standard_quantiles(df: float | None, most: float) -> Quantiles:
    """Normal for infinite degrees of freedom, and Cantelli's for none."""

    @cache
    def quantiles() -> tuple[Floats, Floats]:
        risks = descending_risks(most)
        if df is None:
            return risks, cantelli_factor(risks)
        return risks, -special.ndtri(risks) if df == np.inf else -special.stdtrit(df, risks)

    return quantiles


def _by_spread(form: EllipticalForm | ChebyshevForm, ids: Ints, degrees: Sequence[float | None]) -> Pieces:
    rows = form.rows
    room, components = -(rows.certain + rows.weighted(form.centres)), rows.loading.combined(form.spread.mixing)
    quantiles = list(map(_standard_quantiles, degrees, rows.risk.tolist()))
    return Pieces(ids, np.ones(len(ids)), np.zeros(len(ids), bool), room, components, form.spread.row, quantiles)


def _elliptical(rows: AffineInequalities, ids: Ints) -> Pieces:
    form = EllipticalForm(rows)
    return _by_spread(form, ids, form.df.tolist())


def _moments(rows: AffineInequalities, ids: Ints) -> Pieces:
    return _by_spread(ChebyshevForm(rows), ids, [None] * len(rows))


class _SingleNumbers:
    """Each number is measured from its quantile at the whole risk, in steps of the way to a tenth of that risk."""

    def __init__(self, rows: AffineInequalities) -> None:
        self.form, self.risk = QuantileForm(rows), rows.risk
        self.sign = np.where(self.form.may_rise, 1.0, -1.0)
        self.origin, further = self._signed(np.stack([rows.risk, rows.risk / 10]))
        self.unit = np.where(further > self.origin, further - self.origin, np.abs(self.origin) + (self.origin == 0))

    def _signed(self, risks: Floats) -> Floats:
        return self.sign * self.form.quantiles(risks)[1]

    @cached_property
    def _table(self) -> tuple[Floats, Floats]:
        count = int(np.clip(_QUANTILES_IN_ALL // len(self.risk), 500, MOST_STEPS))
        risks = descending_risks(self.risk, count // 8 if self.form.stepped.all() else count)
        if self.form.stepped.any():
            # A risk just short of each atom's makes the staircase true.
            short = np.maximum(lessened(self.form.useful_risks(risks), 1e-7), risks[-1])
            risks = -np.sort(-np.vstack([risks, short]), axis=0)
        return risks, (self._signed(risks) - self.origin) / self.unit

    def quantiles(self, row: int) -> Quantiles:
        return lambda: (self._table[0][:, row], self._table[1][:, row])


def _single(rows: AffineInequalities, ids: Ints) -> Pieces:
    numbers, count = _SingleNumbers(rows), len(rows)
    size = rows.loading * numbers.sign
    room, quantiles = -(rows.certain + size * numbers.origin), list(map(numbers.quantiles, range(count)))
    return Pieces(ids, np.ones(count), np.ones(count, bool), room, size * numbers.unit, np.arange(count), quantiles)


def fixed_sums(rows: AffineInequalities) -> Bools:
    """Rows whose random part is a sum of independent numbers that no variable multiplies, and is not normal."""
    found = ~rows.any(~rows.loading.is_constant()) & (rows.slot_counts > 1) & ~elliptical_rows(rows)
    found &= convolvable_rows(rows) if found.any() else False
    return found & (np.cumsum(rows.slot_counts * found) <= _MOST_SUMMED)


def _sum_piece(row: AffineInequalities, number: int) -> Pieces:
    """Measured from its quantile at the whole risk, as a single number is."""
    risks = descending_risks(row.risk[0])
    floors = ConvolvedQuantiles(row).floor(row.loading.offset, risks)
    unit = float(floors[len(floors) // 2] - floors[0]) or 1.0
    one = np.ones(1)
    room, quantiles = -(row.certain + floors[0]), [lambda: (risks, (floors - floors[0]) / unit)]
    return Pieces(np.array([number]), one, one > 0, room, Linear.constant(unit * one), np.zeros(1, int), quantiles)


def sum_pieces(rows: AffineInequalities, ids: Ints) -> Pieces:
    return Pieces.stack(list(map(_sum_piece, rows.one_by_one(), ids.tolist())))


def mixture_pieces(rows: AffineInequalities, wanted: Bools) -> Pieces:
    """The heaviest combinations of those wanted rows that are Gaussian mixtures."""
    parts = []
    mixed = rows.any(rows.per_slot(lambda distribution: isinstance(distribution, Mixture | JointMixture)) == 1)
    for number in np.flatnonzero(wanted & mixed).tolist():
        row = rows.take(np.array([number]))
        if (blocks := mixture_blocks(row)) and combination_count(blocks) <= MOST_COMBINATIONS:
            whole = MixtureQuantiles.of(blocks)
            parts.append(_combinations(row, number, whole.only(np.argsort(-whole.weights, kind="stable")[:_HEAVIEST])))
    return Pieces.stack(parts)


def _combinations(row: AffineInequalities, number: int, mixture: MixtureQuantiles) -> Pieces:
    count = len(mixture.weights)
    order = np.argsort(np.concatenate([slots for slots, _ in mixture.blocks]))
    factors = [
        linalg.block_diag(*(own.factors[own.owner == k] for (_, own), k in zip(mixture.blocks, picks, strict=True)))
        for picks in mixture.picks.T
    ]
    return Pieces(
        np.full(count, number),
        mixture.weights,
        np.zeros(count, bool),
        -(row.certain[np.zeros(count, int)] + row.loading.combined(mixture.centres())),
        row.loading.combined(np.vstack(factors)[:, order]),
        np.repeat(np.arange(count), [len(factor) for factor in factors]),
        [_standard_quantiles(np.inf, most) for most in np.minimum(row.risk[0] / mixture.weights, 1).tolist()],
    )
