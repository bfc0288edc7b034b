"""What a method is given, what it returns, and how it refuses."""

from __future__ import annotations

import zlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np

from ccdsl.arrays import Bools, Floats, Ints
from ccdsl.model import ChanceConstraint, GuaranteeKind, Model
from ccdsl.program import Builder, Program
from ccdsl.reformulations.derivation import Assumption, Derivation
from ccdsl.solving.methods.parameters import Parameter

if TYPE_CHECKING:
    from ccdsl.algorithms.smoothed_saa.quantiles import Smoothed

Arguments = Mapping[str, Any]


class NotApplicable(Exception):
    """A method's assumption fails for some entries of a chance statement (by default, all). The first is described."""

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
    confidence: float  # for each statistical claim, after the split over the chance constraints
    ledger: list[Assumption] | None = None  # where checks note what they found, if someone wants to know

    @property
    def width(self) -> int:
        return len(self.lower)

    def note(self, assumption: Assumption) -> None:
        if self.ledger is not None:
            self.ledger.append(assumption)

    def rng(self, purpose: str) -> np.random.Generator:
        """A stream that depends on the seed and the purpose alone, and is independent of every other."""
        return np.random.default_rng([self.seed, zlib.crc32(purpose.encode())])


# From a solution and the duals of a lowering's inequalities and cones: how fast the cost rises with each entry's level.
Pricer = Callable[[Floats, Floats, Floats], Floats]


@dataclass(frozen=True, eq=False)
class Refinement:
    """How a lowering learns from a solution, which is given over the lowering's own variables."""

    advance: Callable[[Floats], Reformulation]
    finish: Callable[[Floats], Reformulation] | None = None  # for a lowering that only proposes: the one to rely on
    elastic: Callable[[], Reformulation] | None = None  # the same, free to overshoot the risk by its last variable
    generous: Callable[[], Reformulation] | None = None  # a looser one, whose solution is another place to start
    sparing: Callable[[Floats, float], Reformulation] | None = (
        None  # as `advance`, but it leaves a part of the risk unused
    )


@dataclass(frozen=True, eq=False)
class Tuning:
    """Asks the search for the least caution at which each entry's risk is met."""

    measure: Callable[[Floats], Floats] | None = None  # each entry's risk at a point; by default the true one
    scan: bool = False  # more caution need not be more reliable, so look over the whole range first
    guarantee: GuaranteeKind = "none"  # "safe" if the measure is a proved bound


@dataclass(frozen=True, eq=False)
class Pilot:
    """The whole problem in other variables, which the search solves first."""

    program: Callable[[bool], Program]  # a restriction of the method's problem if True, else a relaxation
    cost: Callable[[float], float]  # the model's objective, from theirs
    then: Callable[[Floats], Reformulation]  # from the restriction's solution


@dataclass(frozen=True, eq=False)
class Reformulation:
    """The deterministic rows that stand for some entries of a chance statement."""

    constraint: ChanceConstraint
    method: str
    guarantees: tuple[GuaranteeKind, ...]  # one per entry
    width: int  # the number of the model's variables
    write: Callable[[Builder], Pricer | None]
    summary: str  # what was done, in a sentence
    needs_convexity: bool = False  # the guarantee lapses unless the whole program is convex

    local: bool = False  # it covers only the part of the feasible set near some point, so it proves no bound
    holds: Callable[[Floats], Bools] | None = None  # the entries whose guarantee stands at a point; by default all
    tuned: bool = False  # aimed at the level by trial: only the check speaks for it
    priced: bool = True  # its risk is the entry's own, so that its duals speak of the level
    refinement: Refinement | None = None
    tuning: Tuning | None = None
    turned: Callable[[Floats], Reformulation] | None = None  # the same at a caution per entry; see `cautious`
    shares: Floats | None = None  # the risk allotted to each of the family's rows
    smoothed: Smoothed | None = None  # a quantile on draws, which the search calibrates
    pilot: Pilot | None = None
    derive: Callable[[int], Derivation] | None = None  # how one of its entries becomes rows
    warm_up: Callable[[], Reformulation] | None = None  # a smoothed problem whose solution is a good start
    standby: Callable[[], Reformulation] | None = None  # a quick safe one to start from, and to fall back on
    sizes: tuple[Callable[[], Reformulation], ...] = ()  # on ever larger reduced sets, for the search to choose from

    @property
    def is_equivalent(self) -> bool:
        return not self.local and all(guarantee == "exact" for guarantee in self.guarantees)

    @property
    def is_restriction(self) -> bool:
        return self.holds is None and all(guarantee in ("exact", "safe") for guarantee in self.guarantees)

    @property
    def program(self) -> Program:
        return self._written[0]

    @property
    def pricer(self) -> Pricer | None:
        return self._written[1]

    @cached_property
    def _written(self) -> tuple[Program, Pricer | None]:
        builder = Builder(self.width)
        pricer = self.write(builder)
        return builder.build(), pricer


def alike(guarantee: GuaranteeKind, constraint: ChanceConstraint) -> tuple[GuaranteeKind, ...]:
    return (guarantee,) * len(constraint)


def cautious(risks: Floats, caution: Floats) -> Floats:
    """A caution of 1 changes nothing and 0 allows any risk. A sub-Gaussian safety factor grows in proportion to it."""
    return np.clip(risks ** (caution**2), np.minimum(risks, 1e-300), 1 - 1e-12)


class Lower(Protocol):
    def __call__(self, constraint: ChanceConstraint, context: Context, arguments: Arguments) -> list[Reformulation]: ...


@dataclass(frozen=True)
class Method:
    name: str
    lower: Lower
    parameters: Mapping[str, Parameter] = field(default_factory=dict)

    @property
    def defaults(self) -> Arguments:
        return {name: parameter.default for name, parameter in self.parameters.items()}


Claims = Callable[[ChanceConstraint, Context, Arguments], Bools]


def every_entry(constraint: ChanceConstraint, context: Context, arguments: Arguments) -> Bools:
    return np.ones(len(constraint), bool)


def by_kind(*kinds: tuple[Claims, Lower]) -> Lower:
    """Each entry goes to the first kind that claims it, and that kind's refusal stands. The last claims the rest."""

    def lower(constraint: ChanceConstraint, context: Context, arguments: Arguments) -> list[Reformulation]:
        reformulations: list[Reformulation] = []
        waiting = np.arange(len(constraint))
        for claims, own_lower in kinds:
            chosen = waiting[claims(constraint.take(waiting), context, arguments)] if len(waiting) else waiting
            try:
                reformulations += own_lower(constraint.take(chosen), context, arguments) if len(chosen) else []
            except NotApplicable as error:
                culprits = chosen if error.entries is None else chosen[error.entries]
                raise NotApplicable(error.reason, culprits, error.hint) from None
            waiting = waiting[~np.isin(waiting, chosen)]
        return reformulations

    return lower


def first_applicable(
    constraint: ChanceConstraint, candidates: Sequence[Callable[[ChanceConstraint], list[Reformulation]]]
) -> list[Reformulation]:
    """Lower each entry by the first candidate that applies to it. If none does, the last refusal stands."""
    reformulations: list[Reformulation] = []
    waiting = np.arange(len(constraint))
    refusal = NotApplicable("there is no method for it")
    for candidate in candidates:
        tried, refused = waiting, list[Ints]()
        while len(tried):
            try:
                reformulations += candidate(constraint.take(tried))
                break
            except NotApplicable as error:
                culprits = tried if error.entries is None else tried[error.entries]
                if not refused:
                    refusal = NotApplicable(error.reason, culprits, error.hint)
                refused.append(culprits)
                tried = tried[~np.isin(tried, culprits)]
        if not refused:
            return reformulations
        waiting = np.unique(np.concatenate(refused))
    raise refusal
