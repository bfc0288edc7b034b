"""The mean of the positive part of a location-scale variable, which inventory theory calls the loss function.

Source: E max(m + s * xi, 0), for one random variable xi, or for a sum of normal ones, whose s is a norm.
Target: the greatest of the planes P(A) * m + E[xi; A] * s over the tails A of xi. A distribution with few values has
    few planes, and all are written; otherwise they are found as they are needed.
Assumptions: xi has a mean.
Guarantee: exact, and convex in m and s.
Reference: Zipkin, Foundations of Inventory Management (2000), appendix C; Kelley (1960).
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ccdsl import special
from ccdsl.arrays import Floats, Ints, sum_by
from ccdsl.model import Linear
from ccdsl.model.distributions import Atoms, ScalarDistribution
from ccdsl.model.expressions import variable
from ccdsl.model.scores import at_scores
from ccdsl.program import Evaluation, Oracle, OracleConstraint, Program, Runner
from ccdsl.reformulations.derivation import Derivation
from ccdsl.reformulations.statistics.linear_parts import STANDARD_NORMAL, LocationScale
from ccdsl.reformulations.statistics.quadrature import atoms_of, normal_rule
from ccdsl.reformulations.statistics.terms import Term, applied, simplified, total
from ccdsl.reformulations.statistics.writer import FormWriter, Step

_FEW_VALUES = 2_000
_FIRST_SCORES = np.array([-3.0, -2.0, -1.4, -0.9, -0.5, 0.0, 0.5, 0.9, 1.4, 2.0, 3.0])
_TOLERANCE = 1e-12
_STEP = Step(
    "loss function",
    Derivation(
        "The mean of a positive part is convex in the location m and the scale s of what is inside. Each tail A of the "
        "distribution gives a plane under it, which touches it where A is just the outcomes that are positive.",
        "E(max(m + s * xi, 0)) >= P(A) * m + E(xi; A) * s",
    ),
)


def tail_means(marginals: ScalarDistribution, entries: Ints, scores: Floats, signs: Floats) -> Floats:
    """For each entry: E[sign * (xi - mean); sign * Z > score], where Z is the normal score of xi."""
    if (shape := marginals.elliptical()) is not None and shape.df == np.inf:
        return np.abs(shape.factor).ravel()[entries] * np.exp(-(scores**2) / 2) / np.sqrt(2 * np.pi)
    # The two sides of a threshold cancel, so the one with less probability is integrated.
    signs, means = np.where(scores < 0, -signs, signs), marginals.mean()[entries]

    def deviation(owner: Ints, at: Floats) -> Floats:
        return signs[owner] * (at_scores(marginals.take(entries[owner]), (signs[owner] * at)[None])[0] - means[owner])

    with np.errstate(all="ignore"):
        owner, _, weights, values = normal_rule(deviation, np.minimum(np.abs(scores), 20.0), _TOLERANCE)
    return sum_by(owner, weights * values, len(entries))


def tail_mean(marginal: ScalarDistribution, risk: float, sign: float) -> float:
    """E[sign * (xi - mean)] over the outcomes of that much probability where it is greatest."""
    if (atoms := atoms_of(marginal, 10**6) if marginal.has_atoms else None) is not None:
        masses, means = _tails(atoms, sign, float(marginal.mean()[0]))
        return float(np.interp(risk, masses, means))
    return float(tail_means(marginal, np.zeros(1, int), -special.ndtri(np.array([risk])), np.array([sign]))[0])


def _tails(atoms: Atoms, sign: float, mean: float) -> tuple[Floats, Floats]:
    """The probability and the partial mean of every tail, from the empty one to the whole."""
    values = sign * (atoms.values[:, 0] - mean)
    order = np.argsort(-values)
    return np.cumsum(np.append(0.0, atoms.weights[order])), np.cumsum(np.append(0.0, (atoms.weights * values)[order]))


@dataclass(frozen=True, eq=False)
class LossOracle(Oracle):
    """E max(m + s * (xi - mean) / unit, 0) for some entries. The inputs are all the m, and then all the s."""

    marginals: ScalarDistribution
    entries: Ints
    signs: tuple[float, ...]  # that the s can have

    @cached_property
    def units(self) -> Floats:
        """The widths of the middle two thirds, which exist whatever the tails."""
        chosen, risk = self.marginals.take(self.entries), np.full(len(self.entries), 0.16)
        widths = (chosen.upper_quantile(risk) - chosen.lower_quantile(risk)) / 2
        return np.where(widths > 0, widths, 1.0)

    def planes(self, which: Ints, scores: Floats, signs: Floats) -> tuple[Floats, Floats]:
        """The slopes in m and in s, for the tails beyond these scores."""
        means = tail_means(self.marginals, self.entries[which], scores, signs)
        return special.ndtr(-scores), signs * means / self.units[which]

    def touching(self, location: Floats, scale: Floats) -> tuple[Floats, Floats]:
        """The planes that touch at a point."""
        chosen, signs = self.marginals.take(self.entries), np.where(scale < 0, -1.0, 1.0)
        with np.errstate(all="ignore"):
            threshold = (
                chosen.mean() - np.where(scale == 0, np.where(location > 0, 1e30, -1e30), location / scale) * self.units
            )
            above, below = chosen.sf(threshold), chosen.cdf(threshold)
            scores = signs * np.where(above < below, -special.ndtri(above), special.ndtri(below))
        return self.planes(np.arange(len(location)), np.clip(scores, -40, 40), signs)

    def _cuts(self, which: Ints, in_location: Floats, in_scale: Floats) -> Linear:
        count, row = len(self.entries), np.tile(np.arange(len(which)), 3)
        slopes = np.concatenate([in_location, in_scale, -np.ones(len(which))])
        return Linear.from_terms(len(which), row, np.concatenate([which, count + which, 2 * count + which]), slopes)

    def first_cuts(self) -> Linear:
        which, scores, signs = (
            grid.ravel() for grid in np.meshgrid(np.arange(len(self.entries)), _FIRST_SCORES, self.signs)
        )
        every = np.arange(len(self.entries))
        return Linear.stack(
            [self._cuts(which, *self.planes(which, scores, signs)), self._cuts(every, 1.0 + 0 * every, 0.0 * every)]
        )

    def ceilings(self) -> Linear:
        """The positive part of a sum is at most the sum of the positive parts."""
        which, in_location, signs = (
            grid.ravel() for grid in np.meshgrid(np.arange(len(self.entries)), (0.0, 1.0), (1.0, -1.0))
        )
        count = len(self.entries)
        at_mean = self.touching(np.zeros(count), np.ones(count))[1]
        return self._cuts(which, in_location, signs * at_mean[which])

    def evaluate(self, inputs: Floats, run: Runner) -> Evaluation:
        location, scale = inputs.reshape(2, -1)
        in_location, in_scale = self.touching(location, scale)
        values = np.maximum(in_location * location + in_scale * scale, 0.0)
        return Evaluation(values, self._cuts(np.arange(len(values)), in_location, in_scale))


def positive_part_mean(writer: FormWriter, inside: LocationScale, side: int) -> Term | None:
    """None if the random variable has no mean, or too many values to list and too few to integrate."""
    marginal = inside.marginal
    if not np.isfinite(mean := float(marginal.mean()[0])):
        return None
    location, scale = simplified(total([(1.0, inside.offset), (mean, inside.scale)])), inside.scale
    low, high = (scale, scale) if isinstance(scale, float) else writer.box.range_of(scale)
    signs = tuple(sign for sign, may_be in ((1.0, high >= 0), (-1.0, low < 0)) if may_be)
    if marginal.is_discrete:
        atoms = atoms_of(marginal, _FEW_VALUES)
        return (
            None
            if atoms is None
            else _by_every_plane(writer, location, scale, [_tails(atoms, k, mean) for k in signs], signs, side)
        )
    oracle = LossOracle(inside.marginals, np.array([inside.entry]), signs)
    if (shape := marginal.elliptical()) is not None and shape.df == np.inf:  # all normal variables share one oracle
        oracle, scale = (
            LossOracle(STANDARD_NORMAL, np.zeros(1, int), signs),
            total([(float(shape.factor.ravel()[0]), scale)]),
        )
    scale = total([(float(oracle.units[0]), scale)])

    def function(point: Floats) -> tuple[float, Floats]:
        slopes = np.concatenate(oracle.touching(point[:1], point[1:]))
        return float(slopes @ point), slopes

    writer.took(_STEP)
    if isinstance(location, float) and isinstance(scale, float):
        return function(np.array([location, scale]))[0]
    inputs = np.array(
        [
            writer.stand_in(location, side),
            writer.stand_in(scale, side, 0.0) if inside.is_norm else writer.stand_in(scale, 0),
        ]
    )
    if side != 1:
        return None if writer.sampling.is_explicit else writer.smoothly(function, inputs, side)
    output = writer.new(lambda point: function(point[inputs])[0], lower=0.0)
    writer.builder.by_oracle(OracleConstraint(inputs, np.array([output]), oracle))
    return variable(output)


def _by_every_plane(
    writer: FormWriter,
    location: Term,
    scale: Term,
    tails: list[tuple[Floats, Floats]],
    signs: tuple[float, ...],
    side: int,
) -> Term:
    writer.took(_STEP)
    slopes = np.vstack(
        [np.column_stack([mass, sign * means]) for (mass, means), sign in zip(tails, signs, strict=True)]
    )
    slopes[np.abs(slopes[:, 1]) < 1e-13 * np.abs(slopes[:, 1]).max(), 1] = 0.0
    slopes = np.unique(slopes[(slopes[:, 0] > 1e-13) | (slopes[:, 0] == 0)], axis=0)
    if side != 1 or (isinstance(location, float) and isinstance(scale, float)):
        return applied("max", *(total([(first, location), (second, scale)]) for first, second in slopes.tolist()))
    inputs = np.array([writer.stand_in(location, 1), writer.stand_in(scale, 0)])
    output = writer.new(lambda point: float((slopes @ point[inputs]).max()), lower=0.0)
    planes = np.column_stack([slopes, -np.ones(len(slopes))])
    writer.builder.at_most_zero(Linear.variables(np.append(inputs, output)).combined(planes))
    return variable(output)


def with_merged_oracles(program: Program) -> Program:
    """Loss functions of one distribution are evaluated together."""
    groups: dict[object, list[OracleConstraint]] = {}
    for one in program.oracles:
        key = (id(one.oracle.marginals), one.oracle.signs) if isinstance(one.oracle, LossOracle) else one
        groups.setdefault(key, []).append(one)

    def merged(group: list[OracleConstraint]) -> OracleConstraint:
        if not (oracles := [one.oracle for one in group if isinstance(one.oracle, LossOracle)]):
            return group[0]
        inputs, outputs = (
            np.array([one.inputs for one in group]).T.ravel(),
            np.concatenate([one.outputs for one in group]),
        )
        return OracleConstraint(
            inputs, outputs, replace(oracles[0], entries=np.concatenate([one.entries for one in oracles]))
        )

    return replace(program, oracles=tuple(map(merged, groups.values())))
