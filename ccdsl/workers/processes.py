"""Starting processes that Ctrl-C does not reach and that do not outlive this one, on any system."""

import os
import subprocess
import sys
import threading
from contextlib import suppress
from pathlib import Path
from typing import Any

_NEW_PROCESS_GROUP, _NO_WINDOW = 0x200, 0x8000000  # Windows' flags, which `subprocess` names only there


def detached(platform: str = sys.platform) -> dict[str, Any]:
    """Arguments for `Popen`. Ctrl-C is for the parent to act on."""
    return {"creationflags": _NEW_PROCESS_GROUP | _NO_WINDOW} if platform == "win32" else {"start_new_session": True}


class _Reaper:
    """The parent's end of `reaper.py`, which is started on first use."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._helper: subprocess.Popen[bytes] | None = None

    def adopt(self, pid: int) -> None:
        self._send(pid)

    def release(self, pid: int) -> None:
        """Once the process has ended, since its id may then go to another."""
        self._send(-pid)

    def _send(self, number: int) -> None:
        with self._lock, suppress(OSError, ValueError):
            if self._helper is None:
                command = [sys.executable, "-I", "-S", str(Path(__file__).with_name("reaper.py"))]
                nowhere = subprocess.DEVNULL
                self._helper = subprocess.Popen(command, 0, None, subprocess.PIPE, nowhere, nowhere, **detached())
            assert self._helper.stdin is not None
            self._helper.stdin.write(b"%d\n" % number)

    def forget(self) -> None:
        """In a forked process, whose copy of the pipe would keep it open."""
        if self._helper is not None and self._helper.stdin is not None:
            self._helper.stdin.close()
        self._lock, self._helper = threading.Lock(), None


REAPER = _Reaper()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=REAPER.forget)
