"""Array types, and grouping and indexing operations on NumPy arrays."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.integer[Any]]
Bools = NDArray[np.bool_]


def sum_by(group: Ints, values: Floats | Bools, count: int) -> Floats:
    """The sum of `values` in each of `count` groups."""
    return np.bincount(group, weights=values, minlength=count).astype(float, copy=False)


def any_by(group: Ints, flags: Bools, count: int) -> Bools:
    """Whether any flag is set in each of `count` groups."""
    return np.bincount(group[flags], minlength=count) > 0


def max_by(group: Ints, values: Floats, count: int, initial: float = 0.0) -> Floats:
    """The greatest of `initial` and the values in each of `count` groups."""
    largest = np.full(count, initial)
    np.maximum.at(largest, group, values)
    return largest


def distinct(*arrays: Ints) -> Ints:
    """The values, ascending, each once. `np.unique` and `np.union1d` hash integers, which takes far longer."""
    values = np.sort(np.concatenate(arrays))
    return values[np.append(True, values[1:] != values[:-1])] if len(values) else values


def stable_order(keys: Ints) -> Ints:
    """A stable `np.argsort`. Sorting keys with their positions packed in is several times as quick, where they fit."""
    bits = len(keys).bit_length()
    if len(keys) < 1000 or int(keys.max()) - int(keys.min()) >= 2 ** (62 - bits):
        return np.argsort(keys, kind="stable")
    packed = (keys - keys.min()).astype(np.int64) << bits | np.arange(len(keys))
    packed.sort()
    return packed & (1 << bits) - 1


def ranges(starts: Ints, lengths: Ints) -> Ints:
    """The ranges `start, start + 1, ...` of the given lengths, end to end."""
    before = np.cumsum(lengths) - lengths
    return np.repeat(starts - before, lengths) + np.arange(int(np.sum(lengths)))


def members(sorted_group: Ints, chosen: Ints) -> tuple[Ints, Ints]:
    """The positions that belong to the chosen groups, and for each its group's place in `chosen`."""
    starts = np.searchsorted(sorted_group, chosen, side="left")
    lengths = np.searchsorted(sorted_group, chosen, side="right") - starts
    return ranges(starts, lengths), np.repeat(np.arange(len(chosen)), lengths)
