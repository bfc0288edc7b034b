"""Tasks on a Dask cluster. Each runs in a child of its Dask worker, since a Dask thread cannot be stopped."""

import logging
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future
from contextlib import contextmanager, suppress
from importlib.metadata import version
from typing import Any

from ccdsl.diagnostics import Diagnostic, InputError
from ccdsl.workers.packing import packed
from ccdsl.workers.pool import Poll, run_task
from ccdsl.workers.worker import LONGEST_REASON, Failure

CONNECT_SECONDS = 4.0
WORKER_SECONDS = 4.0  # for a first worker to join
PATIENCE_SECONDS = 20.0  # with a cluster that has fallen silent, or has lost all its workers
_HEARTBEAT_SECONDS = 1.0  # between checks that a worker is left, and for their answer


class Cluster:
    """Runs tasks through a Dask client. `width` is the number of its workers' threads."""

    def __init__(self, client: Any, width: int) -> None:
        self.width = width
        self._client = client
        self._last_seen = time.monotonic()  # when a worker last answered

    @contextmanager
    def started(self, function: bytes, items: Sequence[bytes], seconds: float, alone_for: float) -> Iterator[Poll]:
        """A cluster's workers are running already, so none is held back."""
        futures: list[Any] = []
        self._last_seen = time.monotonic()
        try:
            if self._client.status == "running":
                # A task, not scattered data, so that the scheduler can make it again when its worker dies.
                shared = self._client.submit(bytes, function, pure=False)
                for position, item in enumerate(items):
                    futures.append(self._client.submit(_run, shared, item, seconds, pure=False, priority=-position))
            yield (
                lambda position, wait_seconds: (
                    self._poll(futures[position], wait_seconds) if futures else _lost("its scheduler")
                )
            )
        finally:
            for future in futures:
                future.release()

    def _poll(self, future: Any, wait_seconds: float) -> bytes | None:
        from distributed import KilledWorker

        if not future.done():
            if wait_seconds and self._has_lost_all_workers():
                return _lost("all its workers, or stopped answering")
            time.sleep(wait_seconds)
            return None
        try:
            return future.result(timeout=PATIENCE_SECONDS)
        except KilledWorker:
            return _lost("every worker that took this task")
        except Exception as error:  # whatever Dask, the network or the worker raised
            return _lost("its scheduler" if future.cancelled() else f"this task ({type(error).__name__}: {error})")

    def _has_lost_all_workers(self) -> bool:
        if time.monotonic() - self._last_seen > _HEARTBEAT_SECONDS:
            with suppress(Exception):  # no answer counts as no workers
                if self._client.nthreads(callback_timeout=_HEARTBEAT_SECONDS):
                    self._last_seen = time.monotonic()
        return time.monotonic() - self._last_seen > PATIENCE_SECONDS


@contextmanager
def connected(address: str) -> Iterator[Cluster]:
    try:
        from distributed import Client
    except ImportError:
        hint = 'install it with: pip install "ccdsl[cluster]"'
        raise InputError(Diagnostic("missing-package", "a cluster needs Dask", hint=hint)) from None
    try:
        client = _connect_with_timeout(lambda: Client(address, timeout=CONNECT_SECONDS, set_as_default=False))
    except Exception as error:  # Dask raises many kinds for an address that it cannot read
        problem = "no Dask scheduler answers at" if isinstance(error, OSError) else "Dask cannot use the address"
        raise _unusable(f"{problem} `{address}`", "`dask scheduler` prints one like tcp://HOST:8786") from None
    log = logging.getLogger("distributed.client")
    was_disabled, log.disabled = (
        log.disabled,
        True,
    )  # it prints a traceback for a lost scheduler, which the result reports
    try:
        yield Cluster(client, _count_threads(client, address))
    finally:
        with suppress(OSError):
            client.close(timeout=_HEARTBEAT_SECONDS)
        log.disabled = was_disabled


def _connect_with_timeout(connect: Callable[[], Any]) -> Any:
    """Dask's own timeout does not cover its handshake, so it would wait for ever on a port that listens in silence."""
    client: Future[Any] = Future()

    def attempt() -> None:
        try:
            client.set_result(connect())
        except Exception as error:
            client.set_exception(error)

    threading.Thread(target=attempt, daemon=True).start()
    try:
        return client.result(CONNECT_SECONDS + _HEARTBEAT_SECONDS)
    except BaseException:
        client.add_done_callback(lambda late: late.exception() or late.result().close())
        raise


def _count_threads(client: Any, address: str) -> int:
    """Raises unless the cluster has workers, all with the version of ccdsl that is running here."""
    try:
        client.wait_for_workers(1, timeout=WORKER_SECONDS)
        versions = client.run(version, "ccdsl", on_error="return", callback_timeout=PATIENCE_SECONDS)
        threads = sum(client.nthreads(callback_timeout=PATIENCE_SECONDS).values())
    except OSError:
        hint = f"start one with: dask worker {address}"
        raise _unusable(f"the cluster at `{address}` has no worker that answers", hint) from None
    wanted = version("ccdsl")
    for worker, installed in versions.items():
        if installed != wanted:
            has = f"ccdsl {installed}" if isinstance(installed, str) else "no ccdsl"
            raise _unusable(f"the worker at `{worker}` has {has}", f"install ccdsl {wanted} on every machine")
    return max(threads, 1)


def _run(function: bytes, item: bytes, seconds: float) -> bytes:
    from distributed import get_worker

    worker = get_worker()
    task = worker.state.tasks[worker.get_current_task()]
    return run_task(function, item, seconds, lambda: task.state == "cancelled")


def _lost(what: str) -> bytes:
    return packed(Failure(f"the cluster lost {what}"[:LONGEST_REASON]))


def _unusable(message: str, hint: str) -> InputError:
    return InputError(Diagnostic("bad-cluster", message, hint=hint))
