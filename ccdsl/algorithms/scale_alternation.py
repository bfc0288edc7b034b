"""Choosing the scales of a joint event's inequalities in the Wasserstein CVaR approximation.

Rounds alternate: the scales move together with the variables, to first order, and are then held fixed.
"""

from dataclasses import dataclass, replace

import numpy as np

from ccdsl.algorithms.interface import Algorithm, Treatment
from ccdsl.algorithms.successive_approximation import Linearisation, Refinable
from ccdsl.arrays import Floats
from ccdsl.program import Builder
from ccdsl.reformulations.base import Guarantee, Reformulation
from ccdsl.reformulations.check_margin import conservative_risks
from ccdsl.reformulations.sampled.copies import write_deterministic_part
from ccdsl.reformulations.wasserstein.cvar_to_conic import ScaledCvar, term_count, write_cvar

# The factor by which the trust region shrinks in each round, and its least radius: where a round is cheap, and else.
_SHRINKING = {True: (0.65, 2e-3), False: (0.4, 0.1)}
_CHEAP_TERMS = 30_000
_RELAXED = 0.7  # the conservatism of the second start


@dataclass(frozen=True, eq=False)
class FixedScales(Refinable):
    cvar: ScaledCvar
    radius: float = 1.0  # the fraction by which the next round may change a scale

    def reformulate(self) -> Reformulation:
        return self.cvar.reformulation()

    @property
    def is_cheap(self) -> bool:
        has_integers = self.cvar.context.model.variables.integer.any()
        return sum(map(term_count, self.cvar.events)) <= _CHEAP_TERMS and not has_integers

    @property
    def moving_counts(self) -> list[int]:
        """For each event, how many scales may move."""
        return [len(event.inequalities) * self.cvar.gains_from_rescaling(event) for event in self.cvar.events]

    @property
    def algorithm(self) -> Algorithm | None:
        return super().algorithm if self.radius >= _SHRINKING[self.is_cheap][1] and any(self.moving_counts) else None

    def updated(self, solution: Floats) -> Treatment:
        return _MovingScales(self, solution) if self.algorithm else self

    def relaxed(self) -> Treatment:
        return _RelaxedScales(self) if self.algorithm and self.is_cheap else self

    def with_conservatism(self, factors: Floats) -> Treatment:
        risks = np.array([event.risk for event in self.cvar.events])
        return FixedScales(self.cvar.at_risks(conservative_risks(risks, factors)), radius=0.0)


@dataclass(frozen=True, eq=False)
class _RelaxedScales(Refinable):
    fixed: FixedScales

    def reformulate(self) -> Reformulation:
        return self.fixed.with_conservatism(np.full(len(self.fixed.cvar.events), _RELAXED)).reformulation

    def updated(self, solution: Floats) -> Treatment:
        return _MovingScales(self.fixed, solution)


@dataclass(frozen=True, eq=False)
class _MovingScales(Linearisation):
    """Its first variables are the relative changes of the scales that move."""

    fixed: FixedScales
    point: Floats

    def _write(self, builder: Builder) -> None:
        cvar, radius = self.fixed.cvar, self.fixed.radius
        changes = [builder.variables(count, 1 / (1 + radius) - 1, radius) for count in self.fixed.moving_counts]
        write_deterministic_part(builder, cvar.constraint, cvar.context)
        for place, change in enumerate(changes):
            if not len(change):
                cvar.write_event(builder, place)
                continue
            builder.equal_to_zero(change.total())  # a common factor changes nothing
            linearised = []
            for k, inequality in enumerate(cvar.inequalities(place)):
                terms = inequality.terms
                linearised.append(inequality.with_terms(terms + change[np.full(len(terms), k)] * terms(self.point)))
            write_cvar(builder, cvar.events[place], linearised, cvar.context)

    def reformulate(self) -> Reformulation:
        guarantee = Guarantee.of("none", self.fixed.cvar.constraint, is_local=True)
        return replace(self.fixed.reformulation, guarantee=guarantee, write=self._write)

    def updated(self, solution: Floats) -> Treatment:
        cvar = self.fixed.cvar
        changes = np.split(solution[cvar.context.width :], np.cumsum(self.fixed.moving_counts))
        scales = tuple(old * (1 + changes[k]) if len(changes[k]) else old for k, old in enumerate(cvar.scales))
        return FixedScales(replace(cvar, scales=scales), self.fixed.radius * _SHRINKING[self.fixed.is_cheap][0])
