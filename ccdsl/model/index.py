"""The labels of the entries of an indexed statement, kept as arrays."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ccdsl.arrays import Ints

Label = int | str


@dataclass(frozen=True, eq=False)
class Index:
    """Entry `i` has, in position `k`, the label `sets[k][codes[i, k]]`. A scalar has one entry and no positions."""

    names: tuple[str, ...]  # of each position: its index name, or else its set's
    sets: tuple[tuple[Label, ...], ...]
    codes: Ints

    @staticmethod
    def scalar() -> Index:
        return Index((), (), np.zeros((1, 0), int))

    def __len__(self) -> int:
        return len(self.codes)

    def take(self, entries: Ints) -> Index:
        return Index(self.names, self.sets, self.codes[entries])

    def labels(self, entry: int) -> tuple[Label, ...]:
        return tuple(labels[code] for labels, code in zip(self.sets, self.codes[entry].tolist(), strict=True))

    def subscripted(self, name: str, entry: int) -> str:
        """`blend[s1, type2]`"""
        return f"{name}[{', '.join(map(str, self.labels(entry)))}]" if self.sets else name

    def bindings(self, entry: int) -> str:
        """`s = s1, p = type2`"""
        return ", ".join(f"{name} = {label}" for name, label in zip(self.names, self.labels(entry), strict=True))
