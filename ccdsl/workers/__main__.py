"""The worker process. It makes the calls that its parent sends, until the parent has gone."""

import gc
import os
import pickle
import pkgutil
import sys
import threading
from collections.abc import Callable

from ccdsl.workers.packing import packed, unpacked
from ccdsl.workers.worker import LONGEST_REASON, Failure


def main(setup: str) -> None:
    # The pipes move to private handles. Solvers print to the standard ones; and on Windows a library hangs while it
    # loads if another thread is reading one of them (CPython issue 78961).
    source, channel, lock = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb"), threading.Lock()
    with open(os.devnull, "r+b") as nowhere:
        for standard in (0, 1):
            os.dup2(nowhere.fileno(), standard)

    def send(message: object) -> None:
        with lock:
            pickle.dump(message, channel, pickle.HIGHEST_PROTOCOL)
            channel.flush()

    gc.disable()  # imports make many objects and no garbage
    loaded = pkgutil.resolve_name(setup) if setup else None
    send(loaded() if callable(loaded) else None)
    gc.freeze()
    gc.enable()
    while True:
        try:
            # Read in the thread that does the work, so that no read is pending while a library loads.
            function, argument, sends_updates = pickle.load(source)
        except EOFError:
            os._exit(0)
        send(_reply(function, argument, *[send] * sends_updates))


def _reply(function: bytes, argument: bytes, *send_update: Callable[[object], None]) -> bytes:
    try:
        return packed(unpacked(function)(unpacked(argument), *send_update))
    except MemoryError:
        return packed(Failure("there was not enough memory"))
    except Exception as error:
        return packed(Failure(f"a fault in ccdsl, {type(error).__name__}: {error}"[:LONGEST_REASON]))


if __name__ == "__main__":
    main(sys.argv[1])
