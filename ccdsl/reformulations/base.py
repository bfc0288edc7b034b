"""What a reformulation is given, what it consists of, and how it refuses."""

from __future__ import annotations

import zlib
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ccdsl.arrays import Bools, Floats, Ints
from ccdsl.model import ChanceConstraint, GuaranteeKind, Model
from ccdsl.program import Builder, Program
from ccdsl.reformulations.derivation import Assumption, Derivation

Condition = Callable[[Floats], Bools]  # from a point, one truth value for each entry of a constraint
# From a solution and the duals of a reformulation's inequalities and cones: the cost's slope in each entry's level.
Pricer = Callable[[Floats, Floats, Floats], Floats]


class NotApplicable(Exception):
    """An assumption fails for some entries of a chance constraint (by default, all). The first is described."""

    def __init__(self, reason: str, entries: Ints | None = None, hint: str = "") -> None:
        super().__init__(reason)
        self.reason, self.entries, self.hint = reason, entries, hint


@dataclass(frozen=True, eq=False)
class Context:
    """The model around a chance constraint."""

    model: Model
    lower: Floats  # bounds on the variables, as far as the ordinary constraints imply them
    upper: Floats
    seed: int
    confidence: float  # for each statistical claim, after Bonferroni's correction for the number of chance constraints
    ledger: list[Assumption] | None = None  # collects the assumptions that were checked, for `explain`

    @property
    def width(self) -> int:
        """The number of variables."""
        return len(self.lower)

    def note(self, assumption: Assumption) -> None:
        if self.ledger is not None:
            self.ledger.append(assumption)

    def rng(self, purpose: str) -> np.random.Generator:
        """A stream that depends on the seed and the purpose alone, and is independent of every other."""
        return np.random.default_rng([self.seed, zlib.crc32(purpose.encode())])


@dataclass(frozen=True, eq=False)
class Guarantee:
    """What a reformulation promises for each entry of its constraint, and on what terms."""

    kinds: tuple[GuaranteeKind, ...]
    is_local: bool = False  # it covers only the feasible points near some point, so it proves no bound
    needs_convexity: bool = False  # it holds only at the optimum of a convex problem
    condition: Condition | None = None  # it holds only at points that pass this test
    is_tuned: bool = False  # aimed at the level by trial: passing an out-of-sample check makes it `statistical`
    check_samples: int = 0  # the sample size that such a check needs in order to decide

    @staticmethod
    def of(kind: GuaranteeKind, constraint: ChanceConstraint, **terms: Any) -> Guarantee:
        return Guarantee((kind,) * len(constraint), **terms)

    @property
    def is_equivalent(self) -> bool:
        """Whether the reformulation has the constraint's own feasible set."""
        return not self.is_local and all(kind == "exact" for kind in self.kinds)

    @property
    def is_restriction(self) -> bool:
        """Whether every point of the reformulation satisfies the constraint."""
        return self.condition is None and all(kind in ("exact", "safe") for kind in self.kinds)


@dataclass(frozen=True, eq=False)
class Reformulation:
    """The deterministic constraints and objective terms that stand for some entries of a chance constraint.

    Its program is written on first use, over the model's variables and then its own.
    """

    constraint: ChanceConstraint
    context: Context
    method: str
    guarantee: Guarantee
    summary: str  # what was done, in a sentence
    write: Callable[[Builder], Pricer | None]
    derive: Callable[[int], Derivation]  # the steps from one entry to its deterministic constraints
    allocation: Floats | None = None  # of a joint constraint that is split: the risk of each inequality

    def __post_init__(self) -> None:
        if self.constraint.branch is not None:  # what is exact for a branch is conservative for the event
            kinds = tuple("safe" if kind == "exact" else kind for kind in self.guarantee.kinds)
            object.__setattr__(self, "guarantee", replace(self.guarantee, kinds=kinds))

    def as_heuristic(self, summary: str, guarantee: Guarantee) -> Reformulation:
        """The same program in another role, of which its duals and its risk allocation say nothing."""

        def write(builder: Builder) -> None:
            self.write(builder)

        return replace(self, guarantee=guarantee, summary=summary, write=write, allocation=None)

    @property
    def program(self) -> Program:
        return self._written[0]

    @property
    def pricer(self) -> Pricer | None:
        return self._written[1]

    @cached_property
    def _written(self) -> tuple[Program, Pricer | None]:
        builder = Builder(self.context.width)
        pricer = self.write(builder)
        return builder.build(), pricer
