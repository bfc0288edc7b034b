"""What a method is, and how the entries of a constraint are divided among several."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np

from ccdsl.algorithms.interface import Treatment
from ccdsl.arrays import Bools, Ints
from ccdsl.model import ChanceConstraint
from ccdsl.reformulations import Context, NotApplicable
from ccdsl.solving.methods.arguments import Parameter

Part = TypeVar("Part")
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


def by_structure(
    constraint: ChanceConstraint,
    *cases: tuple[Callable[[ChanceConstraint], Bools | bool], Callable[[ChanceConstraint], list[Part]]],
) -> list[Part]:
    """Each entry goes to the first case whose test it passes, and that case's refusal stands."""
    parts, waiting = list[Part](), np.arange(len(constraint))
    for test, treat in cases:
        passes = np.broadcast_to(len(waiting) > 0 and test(constraint.take(waiting)), len(waiting))
        chosen, waiting = waiting[passes], waiting[~passes]
        try:
            parts += treat(constraint.take(chosen)) if len(chosen) else []
        except NotApplicable as refusal:
            culprits = chosen if refusal.entries is None else chosen[refusal.entries]
            raise NotApplicable(refusal.reason, culprits, refusal.hint) from None
    return parts


def otherwise(constraint: ChanceConstraint) -> bool:
    return True


def first_applicable(
    constraint: ChanceConstraint, ways: Sequence[Callable[[ChanceConstraint], list[Part]]]
) -> list[Part]:
    """Each entry goes to the first way that does not refuse it. If all do, the last refusal stands."""
    parts, waiting = list[Part](), np.arange(len(constraint))
    for treat in ways:
        tried, refused = waiting, list[Ints]()
        while len(tried):
            try:
                parts += treat(constraint.take(tried))
                break
            except NotApplicable as error:
                culprits = tried if error.entries is None else tried[error.entries]
                if not refused:
                    refusal = NotApplicable(error.reason, culprits, error.hint)
                refused.append(culprits)
                tried = tried[~np.isin(tried, culprits)]
        if not refused:
            return parts
        waiting = np.unique(np.concatenate(refused))
    raise refusal
