"""What the variables and constraints of a program are called when it is exported."""

from collections.abc import Sequence
from dataclasses import dataclass


@dataclass(frozen=True, eq=False)
class Names:
    """A name for each, in the program's order. A name with `$1`, `$2`, ... added is free for its auxiliary parts."""

    objective: str = ""
    variables: Sequence[str] = ()
    inequalities: Sequence[str] = ()
    equalities: Sequence[str] = ()
    indicators: Sequence[str] = ()
    cones: Sequence[str] = ()
    exponential_cones: Sequence[str] = ()
    nonlinear: Sequence[str] = ()
