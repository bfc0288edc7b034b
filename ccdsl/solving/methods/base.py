"""What a method is, and how the entries of a constraint are divided among several."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ccdsl.algorithms.interface import Treatment
from ccdsl.arrays import Bools
from ccdsl.model import ChanceConstraint
from ccdsl.reformulations import Context, NotApplicable
from ccdsl.solving.methods.arguments import Parameter

Test = Callable[[ChanceConstraint, Context], Bools | bool]
Treat = Callable[[ChanceConstraint, Context], list[Treatment]]
Arguments = Mapping[str, Any]


@dataclass(frozen=True)
class Method:
    """A name that may follow `using`. `treat` raises `NotApplicable` if an assumption fails."""

    name: str
    treat: Callable[[ChanceConstraint, Context, Arguments], list[Treatment]]
    parameters: Mapping[str, Parameter] = field(default_factory=dict)
    variants: tuple[str, ...] = ()  # the arguments that `compare` tries, if not the defaults
    wants_statistical_bound: bool = False

    def __call__(self, constraint: ChanceConstraint, context: Context, **arguments: Any) -> list[Treatment]:
        """With the defaults for the other arguments."""
        defaults = {name: parameter.default for name, parameter in self.parameters.items()}
        return self.treat(constraint, context, {**defaults, **arguments})


def by_structure(constraint: ChanceConstraint, context: Context, *cases: tuple[Test, Treat]) -> list[Treatment]:
    """Each entry goes to the first case whose test it passes, and that case's refusal stands."""
    treatments, waiting = list[Treatment](), np.arange(len(constraint))
    for test, treat in cases:
        passes = np.broadcast_to(len(waiting) > 0 and test(constraint.take(waiting), context), len(waiting))
        chosen, waiting = waiting[passes], waiting[~passes]
        try:
            treatments += treat(constraint.take(chosen), context) if len(chosen) else []
        except NotApplicable as refusal:
            culprits = chosen if refusal.entries is None else chosen[refusal.entries]
            raise NotApplicable(refusal.reason, culprits, refusal.hint) from None
    return treatments


def otherwise(constraint: ChanceConstraint, context: Context) -> bool:
    return True
