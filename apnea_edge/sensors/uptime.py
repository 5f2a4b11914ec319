"""The clock that times a sensor's samples."""

import time


def uptime_s() -> float:
    """A clock that is never set, and that runs on while the computer sleeps."""
    if hasattr(time, "CLOCK_BOOTTIME"):
        return time.clock_gettime(time.CLOCK_BOOTTIME)
    return time.monotonic()
