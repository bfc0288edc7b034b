"""Errors in a distribution's arguments. The front end adds their place in the model."""

import numpy as np

from ccdsl.arrays import Bools, Floats


class DistributionError(Exception):
    """`argument` names the argument at fault and `entry` the distribution's entry, where there is one."""

    def __init__(
        self, code: str, message: str, hint: str = "", argument: str | None = None, entry: int | None = None
    ) -> None:
        super().__init__(message)
        self.code = code
        self.message = message
        self.hint = hint
        self.argument = argument
        self.entry = entry


def invalid(argument: str, complaint: str, hint: str = "", entry: int | None = None) -> DistributionError:
    return DistributionError("law-value", f"`{argument}` {complaint}", hint, argument, entry)


def require(holds: Bools, argument: str, values: Floats, rule: str, hint: str = "", *, by_entry: bool = True) -> None:
    """Refuse the first value for which `holds` is false. With `by_entry`, the first axis runs over the entries."""
    if not np.all(holds):
        place = tuple(np.argwhere(~np.asarray(holds))[0])
        value = np.broadcast_to(values, np.shape(holds))[place]
        raise invalid(argument, f"{rule}, but is {value:.10g}", hint, int(place[0]) if by_entry and place else None)
