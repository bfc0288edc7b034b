"""What the form of a statistic is given, and what it consists of."""

from __future__ import annotations

import zlib
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np

from ccdsl.model import Model, Statistic
from ccdsl.program import Builder
from ccdsl.reformulations.derivation import Derivation

# An exact form has the model's feasible set. A safe one has a part of it, and a sampled one is only near it.
Fidelity = Literal["exact", "safe", "sampled"]


@dataclass(frozen=True, eq=False)
class Setting:
    """The model around a statistic, and the samples that a form may take."""

    model: Model
    seed: int
    replication: int = 0  # each has samples of its own. All but the first serve a statistical bound
    samples: int | None = None  # None leaves their number to each form
    is_explicit: bool = False  # write each scenario out, with no oracle and no smooth constraint

    def rng(self, purpose: str) -> np.random.Generator:
        return np.random.default_rng([self.seed, self.replication, zlib.crc32(purpose.encode())])


@dataclass(frozen=True, eq=False)
class StatisticForm:
    """Constraints that keep the variables of some statistics on the safe `side` of their values."""

    statistics: tuple[Statistic, ...]
    method: str  # for the reader: "closed form", "loss function", "extensive form", ...
    fidelity: Fidelity
    write: Callable[[Builder], None]  # over the model's variables, and then its own
    derivation: Derivation
    samples: int = 0  # if it is sampled
