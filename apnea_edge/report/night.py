"""A scored night, with what its outputs need from the recording."""

from dataclasses import dataclass
from datetime import datetime, timedelta

from apnea_edge.streaming.results import Summary


@dataclass(frozen=True, slots=True)
class Night:
    file: str
    summary: Summary
    start: datetime | None = None
    file_warnings: tuple[str, ...] = ()  # those of the summary's that are faults of the file

    def clock(self, time_s: float) -> datetime | None:
        """The time on the clock as it was set when the recording began."""
        try:
            return self.start and self.start + timedelta(seconds=time_s)
        except OverflowError:
            return None
