"""Orders entries that wait for one another, in rounds."""

from __future__ import annotations

from collections import defaultdict

import numpy as np

from ccdsl.arrays import Ints, distinct


class Schedule:
    """Which of the entries `0 .. count - 1` wait for which. A round costs only the entries and the waits in it."""

    def __init__(self, count: int) -> None:
        self.finished = np.zeros(count, bool)
        self._outstanding = np.zeros(count, np.int64)
        self._waiters: dict[int, list[Ints]] = defaultdict(list)

    def wait(self, waiters: Ints, needed: Ints) -> None:
        """Record that `waiters[k]` needs `needed[k]`, which is not finished."""
        np.add.at(self._outstanding, waiters, 1)
        order = np.argsort(needed, kind="stable")
        waiters, needed = waiters[order], needed[order]
        starts = np.flatnonzero(np.diff(needed, prepend=-1)).tolist()
        for entry, start, stop in zip(needed[starts].tolist(), starts, [*starts[1:], len(needed)], strict=False):
            self._waiters[entry].append(waiters[start:stop])

    def ready(self, entries: Ints) -> Ints:
        """Those of the entries that wait for nothing."""
        return entries[self._outstanding[entries] == 0]

    def finish(self, entries: Ints) -> Ints:
        """Mark entries as finished. Returns those that waited for them and for nothing else, ascending."""
        self.finished[entries] = True
        woken = [waiters for entry in entries.tolist() for waiters in self._waiters.pop(entry, ())]
        waiters = np.concatenate([entries[:0], *woken])
        np.subtract.at(self._outstanding, waiters, 1)
        return self.ready(distinct(waiters))

    def cycle(self) -> list[int]:
        """When no entry is ready: some entries each of which needs the next, and the last the first."""
        needs = np.zeros(len(self.finished), np.int64)
        for entry, groups in self._waiters.items():
            needs[np.concatenate(groups)] = entry
        path: dict[int, int] = {}
        entry = int(self.finished.argmin())
        while entry not in path:
            path[entry] = len(path)
            entry = int(needs[entry])
        return list(path)[path[entry] :]
