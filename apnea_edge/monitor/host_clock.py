"""This computer's clocks. Only the time since boot can be trusted: a Pi has no clock battery."""

import time
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from apnea_edge.sensors.uptime import uptime_s

LONGEST_PAUSE_S = 24 * 3600
_SHORTEST_REBOOT_S = 15


@cache
def _boot_id() -> str:
    try:
        return Path("/proc/sys/kernel/random/boot_id").read_text().strip()
    except OSError:
        return ""


@dataclass(frozen=True, slots=True)
class Moment:
    """A reading of both clocks, which a later run can compare with its own."""

    boot_id: str
    uptime_s: float
    unix_s: float

    @classmethod
    def now(cls) -> "Moment":
        """Read the clocks."""
        return cls(_boot_id(), uptime_s(), time.time())

    def since(self, earlier: "Moment") -> tuple[float, bool]:
        """The seconds from `earlier`, a day at most, and whether that is known or a floor."""
        if self.boot_id and self.boot_id == earlier.boot_id:
            return min(max(self.uptime_s - earlier.uptime_s, 0), LONGEST_PAUSE_S), True
        # A clock that was restored from disk has not counted the time without power.
        least_s = self.uptime_s + _SHORTEST_REBOOT_S if self.boot_id else 0
        if least_s <= (wall_s := self.unix_s - earlier.unix_s) <= LONGEST_PAUSE_S:
            return wall_s, True
        return min(least_s, LONGEST_PAUSE_S), False
