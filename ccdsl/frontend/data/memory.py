"""How much memory this process may still take."""

import ctypes
import math
import os
import sys
from contextlib import suppress
from pathlib import Path

_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def usable_bytes() -> float:
    """The least of the memory limits that the system reports, or infinity if it reports none."""
    limits = [math.inf]
    if sys.platform == "win32":
        kilobytes = ctypes.c_ulonglong()
        if ctypes.windll.kernel32.GetPhysicallyInstalledSystemMemory(ctypes.byref(kilobytes)):
            limits.append(1024 * kilobytes.value)
    else:
        import resource

        page, mapped = resource.getpagesize(), 0
        with suppress(OSError, ValueError):
            limits.append(page * os.sysconf("SC_PHYS_PAGES"))
        with suppress(OSError, ValueError):
            mapped = page * int(Path("/proc/self/statm").read_bytes().split()[0])
        if (space := resource.getrlimit(resource.RLIMIT_AS)[0]) != resource.RLIM_INFINITY:
            limits.append(max(space - mapped, 0))
        for path in _CONTAINER_LIMITS:
            with suppress(OSError, ValueError):
                limits.append(int(Path(path).read_bytes()))
    return min(limits)
