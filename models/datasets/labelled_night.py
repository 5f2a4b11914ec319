"""A recording with its labels."""

from collections.abc import Container, Sequence
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase

import numpy as np

from apnea_edge.arrays import Ints
from apnea_edge.recordings.recording import Annotation, Recording
from apnea_edge.signals.grid import WINDOW_S
from apnea_edge.signals.table import has_signals

UNKNOWN = -1
POSITIVE_S = 5  # a window is positive when events cover this much of it


@dataclass(frozen=True, slots=True)
class LabelledNight:
    """A night to train or test on, with either timed `events` or `marks` of 0 and 1 per 30 s."""

    name: str
    subject: str
    dataset: str
    credit: str
    recording: Recording
    marks: Ints | None = None
    events: tuple[Annotation, ...] | None = None
    group: str = ""  # such as "control", where the data set says so
    ahi: float | None = None  # as published, per hour of sleep

    def with_events_moved(self, by_s: float) -> "LabelledNight":
        """The same night, with each timed event so much later."""
        moved = tuple(replace(event, start_s=event.start_s + by_s) for event in self.events or ())
        return replace(self, events=moved) if moved else self

    def labels(self, windows: int) -> Ints:
        """1, 0 or UNKNOWN for each of the first `windows` windows."""
        if self.marks is not None:
            return np.concatenate((self.marks, np.full(windows, UNKNOWN)))[:windows]
        covered = np.zeros(windows * WINDOW_S, np.int64)
        for event in self.events or ():
            first, last = round(event.start_s), round(event.start_s + event.duration_s)
            covered[max(first, 0) : max(last, 0)] = 1
        return np.asarray(covered.reshape(-1, WINDOW_S).sum(1) >= POSITIVE_S, np.int64)


@dataclass(frozen=True, slots=True)
class Wanted:
    """Which nights to load: those with `signals` whose name fits one of the `records` patterns."""

    signals: Sequence[str]
    channels: Sequence[str] = ()  # as for `detect --channel`
    records: Sequence[str] = ()

    def names(self, name: str) -> bool:
        """Whether a night of this name is wanted."""
        return not self.records or any(fnmatchcase(name, pattern) for pattern in self.records)

    def met_by(self, signals: Container[str]) -> bool:
        """Whether a night with these signals has all that are wanted."""
        return has_signals(self.signals, signals)
