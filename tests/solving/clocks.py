"""Clocks that a test moves, so that no result depends on the speed of the machine."""

from functools import partial

from ccdsl.backends import solve_program
from ccdsl.budget import Budget


class Clock:
    """It stands still, or moves by `tick` whenever it is read."""

    def __init__(self, tick=0.0):
        self.now, self.tick = 0.0, tick

    def __call__(self):
        self.now += self.tick
        return self.now

    def charge_each_solve(self, monkeypatch, seconds):
        """From now on every call to a solver takes so long, as on a machine of that speed."""

        def slowly(*arguments):
            self.now += seconds
            return solve_program(*arguments)

        monkeypatch.setattr("ccdsl.solving.session.solve_program", slowly)

    def hang(self, *_):
        """Stands for a computation that never ends, and never looks at the time."""
        self.now += 1e6
        while True:
            pass


def injected(monkeypatch):
    """The clock of every solve from now on."""
    clock = Clock()
    monkeypatch.setattr(Budget, "start", partial(Budget.start, clock))
    return clock
