"""Runs the product in a process of its own, so that a solve that hangs or crashes is a finding and not the end."""

import contextlib
import multiprocessing
import os
import signal

from tests.benchmarks.generated.claim import Claim, claim_of_ccdsl

PATIENCE = 20  # seconds past the time limit
_WARM_UP = "random d ~ normal(mean = 1, sd = 1) var x minimize x^2 chance c: P(d <= x) >= 0.9\n"


def _serve(connection):
    os.setsid()  # the solvers' processes end with this one
    connection.send(claim_of_ccdsl(_WARM_UP))  # loading the libraries is no overrun
    with contextlib.suppress(EOFError):
        while True:
            connection.send(claim_of_ccdsl(*connection.recv()))


class IsolatedProduct:
    def __init__(self):
        self._process = self._connection = None

    def claim(self, text, time_limit, gap):
        try:
            if self._process is None:
                self._start()
            self._connection.send((text, time_limit, gap))
            if self._connection.poll(time_limit + PATIENCE):
                return self._connection.recv()
            claim = Claim("killed", message=f"no answer {PATIENCE} s after the limit", seconds=time_limit + PATIENCE)
        except (EOFError, OSError):
            claim = Claim("error", message="the process died")
        self.close()
        return claim

    def close(self):
        process, self._process = self._process, None
        if process is not None:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
            process.kill()
            process.join()

    def _start(self):
        context = multiprocessing.get_context("spawn")
        self._connection, theirs = context.Pipe()
        self._process = context.Process(target=_serve, args=(theirs,))
        self._process.start()
        theirs.close()
        self._connection.recv()
