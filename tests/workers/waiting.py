import time
from pathlib import Path

import psutil


def eventually(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.02)
    return value


def endless(path):
    """For `exec`: a task that leaves the id of its process in a file, and never ends."""
    return f"import os, time; open({str(path)!r}, 'w').write(str(os.getpid())); time.sleep(1e6)"


def process_of(path):
    return int(eventually(lambda: Path(path).exists() and Path(path).read_text()))


def has_ended(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True
