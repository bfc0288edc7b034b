"""What the form of a statistic is given, and what it reports of itself."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

from ccdsl.arrays import Floats, Ints
from ccdsl.model import Samples, Statistic
from ccdsl.model.two_stage import Block
from ccdsl.reformulations.derivation import Derivation
from ccdsl.reformulations.sampled.scenario_sets import Scenarios
from ccdsl.reformulations.two_stage.simplex import Bases

# An exact form has the model's feasible set. A safe one has a part of it, and a sampled one is only near it.
Fidelity = Literal["exact", "safe", "sampled"]


@dataclass(frozen=True, eq=False)
class Sampling:
    """How the forms that need samples take them, and where those that are solved locally begin."""

    replication: int = 0  # each has samples of its own. All but the first serve a statistical bound
    samples: int | None = None  # None leaves their number to each form
    is_explicit: bool = False  # write each scenario out, with no oracle and no smooth constraint
    start: Floats | None = None  # values for the model's variables
    most_written: float = 0.0  # up to this many terms, even a convex statistic or a sample is written out
    # Outcomes in which the check found no recourse, each with the first variable of its block.
    failures: tuple[tuple[int, Samples], ...] = ()


@dataclass(frozen=True, eq=False)
class WrittenBlock:
    """A block of the second stage as a form has it."""

    block: Block
    scenarios: Scenarios
    copies: Ints | None  # of its variables in the program, with a row for each scenario; None if it has cuts instead
    bases: Callable[[], Bases | None] = lambda: None  # those of the scenarios at the latest plan that gave cuts


@dataclass(frozen=True, eq=False)
class StatisticForm:
    """How the variables of some statistics were kept on the safe `side` of their values."""

    statistics: tuple[Statistic, ...]
    method: str  # for the reader: "closed form", "loss function", "extensive form", ...
    fidelity: Fidelity
    derivations: tuple[Derivation, ...]  # one for each method
    samples: int = 0  # if it is sampled
    blocks: tuple[WrittenBlock, ...] = ()  # those of the second stage that it covers
