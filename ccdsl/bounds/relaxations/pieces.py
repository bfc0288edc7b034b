"""Pieces: inequalities whose risk depends only on the ratio of a slack to a scale.

A piece is an inequality, or an inequality under one combination of mixture components. It is violated when a fixed
standardised random variable exceeds `slack / scale`. The slack is affine in x, and the scale is a norm.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from ccdsl.arrays import Bools, Floats, Ints, members, sum_by
from ccdsl.bounds.relaxations.risk_curves import MOST_STEPS, descending_risks
from ccdsl.model import Linear
from ccdsl.reformulations.individual.elliptical_to_soc import EllipticalForm, standard_quantile
from ccdsl.reformulations.individual.inequalities import AffineInequalities
from ccdsl.reformulations.individual.moments_to_soc import ChebyshevForm, cantelli_factor, has_one_moment_set
from ccdsl.reformulations.individual.scalar_to_quantile import ScalarQuantileForm, has_one_random_variable
from ccdsl.reformulations.quantiles.convolution import ConvolvedQuantiles, is_convolvable
from ccdsl.reformulations.quantiles.mixture import MixtureQuantiles, is_small, mixture_blocks
from ccdsl.reformulations.risks import lessened

_MOST_COMPONENTS = 32  # only the heaviest combinations of a mixture become pieces; omitting the others relaxes
_MOST_SUMMED_TERMS = 150  # in the sums of one constraint; each takes a long transform
_MOST_QUANTILES = 100_000  # over all inequalities, since some distributions compute them slowly

# Descending risks, from the most that a piece may take, and the standardised quantiles at them.
QuantileTable = Callable[[], tuple[Floats, Floats]]


@dataclass(frozen=True, eq=False)
class Pieces:
    """A batch of pieces. The scale of each is the norm of its components."""

    row: Ints  # its inequality
    weight: Floats  # an inequality's risk is at least the weighted sum of its pieces' risks
    signed: Bools  # it has one component, which is never negative
    slack: Linear
    components: Linear
    owner: Ints  # per component: its piece, ascending
    quantiles: Sequence[QuantileTable]

    def __len__(self) -> int:
        return len(self.row)

    def scales(self, point: Floats) -> Floats:
        return np.sqrt(sum_by(self.owner, self.components(point) ** 2, len(self)))

    def take(self, chosen: Ints) -> Pieces:
        components, owner = members(self.owner, chosen)
        arrays = self.row[chosen], self.weight[chosen], self.signed[chosen], self.slack[chosen]
        return Pieces(*arrays, self.components[components], owner, [self.quantiles[k] for k in chosen.tolist()])

    @staticmethod
    def stack(parts: Sequence[Pieces]) -> Pieces:
        starts, none = np.cumsum([0, *map(len, parts)]), np.zeros(0, int)
        return Pieces(
            np.concatenate([none, *(part.row for part in parts)]),
            np.concatenate([np.zeros(0), *(part.weight for part in parts)]),
            np.concatenate([np.zeros(0, bool), *(part.signed for part in parts)]),
            Linear.stack([part.slack for part in parts]),
            Linear.stack([part.components for part in parts]),
            np.concatenate([none, *(part.owner + start for part, start in zip(parts, starts, strict=False))]),
            [table for part in parts for table in part.quantiles],
        )


def pieces_of(inequalities: AffineInequalities) -> Pieces:
    """The pieces of those inequalities that have any."""
    elliptical = inequalities.is_elliptical
    moments = has_one_moment_set(inequalities)
    least, most = inequalities.coefficient_range
    single = has_one_random_variable(inequalities) & ~inequalities.any((least < 0) & (most > 0)) & ~elliptical
    sums = is_right_hand_side_sum(inequalities)
    kinds = [(elliptical, _norm_pieces), (moments, _norm_pieces), (single, _scalar_pieces), (sums, sum_pieces)]
    parts = [make(inequalities.where(mask), np.flatnonzero(mask)) for mask, make in kinds if mask.any()]
    return Pieces.stack([*parts, mixture_pieces(inequalities, ~(elliptical | moments | single | sums))])


@cache
def _standard_quantiles(df: float | None, most: float) -> QuantileTable:
    """Student's t, which is normal for infinite `df`; Cantelli's bound if `df` is None."""

    @cache
    def quantiles() -> tuple[Floats, Floats]:
        risks = descending_risks(most)
        return risks, cantelli_factor(risks) if df is None else standard_quantile(df, risks)

    return quantiles


def _norm_pieces(inequalities: AffineInequalities, ids: Ints) -> Pieces:
    """For inequalities that are all elliptical, or all known only by their moments."""
    form = EllipticalForm(inequalities) if inequalities.is_elliptical.all() else ChebyshevForm(inequalities)
    degrees = form.df.tolist() if isinstance(form, EllipticalForm) else [None] * len(ids)
    slack, covariance = -(inequalities.certain + inequalities.weighted(form.centres)), form.covariance
    components = inequalities.coefficients.combined(covariance.mixing)
    quantiles = list(map(_standard_quantiles, degrees, inequalities.risk.tolist()))
    return Pieces(ids, np.ones(len(ids)), np.zeros(len(ids), bool), slack, components, covariance.row, quantiles)


class _StandardisedScalars:
    """Scalars, standardised so that the quantile is 0 at the whole risk and 1 at a tenth of it."""

    def __init__(self, inequalities: AffineInequalities) -> None:
        self.form, self.risk = ScalarQuantileForm(inequalities), inequalities.risk
        self.sign = np.where(self.form.may_be_positive, 1.0, -1.0)
        self.origin, further = self._signed(np.stack([inequalities.risk, inequalities.risk / 10]))
        self.unit = np.where(further > self.origin, further - self.origin, np.abs(self.origin) + (self.origin == 0))

    def _signed(self, risks: Floats) -> Floats:
        return self.sign * self.form.quantiles(risks)[1]

    @cached_property
    def _table(self) -> tuple[Floats, Floats]:
        count = int(np.clip(_MOST_QUANTILES // len(self.risk), 500, MOST_STEPS))
        risks = descending_risks(self.risk, count // 8 if self.form.stepped.all() else count)
        if self.form.stepped.any():
            # With a risk just short of each atom's, the step function is exact.
            short = np.maximum(lessened(self.form.useful_risks(risks), 1e-7), risks[-1])
            risks = -np.sort(-np.vstack([risks, short]), axis=0)
        return risks, (self._signed(risks) - self.origin) / self.unit

    def quantiles(self, row: int) -> QuantileTable:
        return lambda: (self._table[0][:, row], self._table[1][:, row])


def _scalar_pieces(inequalities: AffineInequalities, ids: Ints) -> Pieces:
    scalars, count = _StandardisedScalars(inequalities), len(inequalities)
    magnitude = inequalities.coefficients * scalars.sign
    slack, quantiles = -(inequalities.certain + magnitude * scalars.origin), list(map(scalars.quantiles, range(count)))
    scales = magnitude * scalars.unit
    return Pieces(ids, np.ones(count), np.ones(count, bool), slack, scales, np.arange(count), quantiles)


def is_right_hand_side_sum(inequalities: AffineInequalities) -> Bools:
    """Per inequality: whether its random part is a non-normal sum of independent terms with constant coefficients."""
    is_sum = inequalities.has_constant_coefficients & (inequalities.term_counts > 1) & ~inequalities.is_elliptical
    is_sum &= is_convolvable(inequalities) if is_sum.any() else False
    return is_sum & (np.cumsum(inequalities.term_counts * is_sum) <= _MOST_SUMMED_TERMS)


def _sum_piece(inequality: AffineInequalities, row: int) -> Pieces:
    """Standardised so that the quantile is 0 at the whole risk, as for a scalar."""
    risks = descending_risks(inequality.risk[0])
    lower = ConvolvedQuantiles(inequality).lower_bound(inequality.coefficients.offset, risks)
    unit = float(lower[len(lower) // 2] - lower[0]) or 1.0
    one = np.ones(1)
    slack, quantiles = -(inequality.certain + lower[0]), [lambda: (risks, (lower - lower[0]) / unit)]
    return Pieces(np.array([row]), one, one > 0, slack, Linear.constant(unit * one), np.zeros(1, int), quantiles)


def sum_pieces(inequalities: AffineInequalities, ids: Ints) -> Pieces:
    return Pieces.stack(list(map(_sum_piece, inequalities.one_by_one(), ids.tolist())))


def mixture_pieces(inequalities: AffineInequalities, wanted: Bools) -> Pieces:
    """The heaviest combinations of components of the wanted inequalities that are Gaussian mixtures."""
    parts = []
    mixed = inequalities.any(inequalities.satisfies(lambda distribution: distribution.is_mixture))
    for row in np.flatnonzero(wanted & mixed).tolist():
        inequality = inequalities.take(np.array([row]))
        if (blocks := mixture_blocks(inequality)) and is_small(blocks):
            mixture = MixtureQuantiles.of(blocks)
            heaviest = mixture.take(np.argsort(-mixture.weights, kind="stable")[:_MOST_COMPONENTS])
            parts.append(_component_pieces(inequality, row, heaviest))
    return Pieces.stack(parts)


def _component_pieces(inequality: AffineInequalities, row: int, mixture: MixtureQuantiles) -> Pieces:
    from scipy import linalg

    count = len(mixture.weights)
    order = np.argsort(np.concatenate([terms for terms, _ in mixture.blocks]))
    factors = [
        linalg.block_diag(*(part.factors[part.owner == k] for (_, part), k in zip(mixture.blocks, picks, strict=True)))
        for picks in mixture.components.T
    ]
    return Pieces(
        np.full(count, row),
        mixture.weights,
        np.zeros(count, bool),
        -(inequality.certain[np.zeros(count, int)] + inequality.coefficients.combined(mixture.centres())),
        inequality.coefficients.combined(np.vstack(factors)[:, order]),
        np.repeat(np.arange(count), [len(factor) for factor in factors]),
        [_standard_quantiles(np.inf, most) for most in np.minimum(inequality.risk[0] / mixture.weights, 1).tolist()],
    )
