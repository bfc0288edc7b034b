"""`random` statements whose arguments may hold decision variables."""

from __future__ import annotations

from collections.abc import Callable

from ccdsl.frontend.elaborate.randoms import declare_random
from ccdsl.frontend.elaborate.scope import Let, Random, Scope
from ccdsl.frontend.syntax import tree
from ccdsl.model import Variables


def declare(statement: tree.RandomStatement, scope: Scope, variables: Callable[[], Variables]) -> Random | Let:
    """The symbol of a `random` statement. `variables` gives those declared so far, with their bounds."""
    return declare_random(statement, scope)
