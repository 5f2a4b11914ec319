"""Feed a recording to the whole C detector and read its answers, as `harness/replay.h` has them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from apnea_edge.arrays import Floats
from apnea_edge.converters.c.constants import BOUND_FIGURES, WARNING_IDS, warnings_in_c
from apnea_edge.recordings.recording import Recording
from apnea_edge.streaming.building import build_event, build_window
from apnea_edge.streaming.intake.feed import SampleBuffer, close_feeds
from apnea_edge.streaming.results import Event, Window
from apnea_edge.tables.faults import FIRST_FAULT, Quality
from apnea_edge.tables.figures import KINDS
from apnea_edge.tables.warnings import Warn

RECORD = np.dtype([("time_us", "<i8"), ("signal", "<i8"), ("values", "<f8", 3)])
ADVANCE, FINISH, REBOOT = -1, -2, -3
ROW_WORDS = 7  # before the outputs
MODEL_WORDS = 2  # for each model, after the outputs
MOST_SIGNALS = 16
FAULTS = [one.name.lower() if one >= FIRST_FAULT else None for one in Quality]
FIGURES = (
    *("words", "models", "refused"),
    *("dropouts", "long_pauses", "at_floor", "uncounted_hypopneas"),  # in those warnings
    *("warning_bits", "no_grade_bits"),
    *(row.name for row in BOUND_FIGURES),
    *(f"warning {number}" for number in range(WARNING_IDS)),
    *(f"usable_s {place}" for place in range(MOST_SIGNALS)),
    *("instructions", "stack_bytes"),  # from an emulated board
)


@dataclass(frozen=True)
class ReplayedNight:
    """The C detector's reports, in their order. A figure that is not known is None."""

    rows: NDArray[np.int32]  # as `harness/replay.h` describes them
    figures: Mapping[str, float | None]
    models: int

    @cached_property
    def window_rows(self) -> NDArray[np.int32]:
        """The rows that are windows."""
        return self.rows.compress(self.rows[:, 0] == 0, axis=0)

    @cached_property
    def event_rows(self) -> NDArray[np.int32]:
        """The rows that are events."""
        return self.rows.compress(self.rows[:, 0], axis=0)

    @property
    def model_words(self) -> NDArray[np.int32]:
        """For each window with a fault, and each model: `failed_from_s`, and the quality."""
        words = self.window_rows[:, -MODEL_WORDS * self.models :]
        return words.reshape(-1, self.models, MODEL_WORDS)

    @property
    def outputs(self) -> NDArray[np.int32]:
        """The first network's, by window and class; also of windows that were not scored."""
        return self.window_rows[:, ROW_WORDS : -MODEL_WORDS * self.models]

    @property
    def windows(self) -> list[Window]:
        """As they were reported, before any was taken back, and without their marks."""
        return self.marked_windows(())

    @property
    def events(self) -> list[Event]:
        """As they were reported, before any was taken back, and without their marks."""
        return self.marked_events(())

    def marked_windows(self, names: Sequence[str]) -> list[Window]:
        """Decode the windows. In their marks, each model goes by its one of the `names`."""
        rows = self.window_rows
        probabilities, decisions = rows[:, 5].view(np.float32).tolist(), (rows[:, 2] > 0).tolist()
        for place in np.flatnonzero(rows[:, 2] < 0).tolist():
            probabilities[place] = decisions[place] = None
        faults: list[str | None] = [None] * len(rows)
        failed: list[dict[str, int] | None] = [None] * len(rows)
        model_words = self.model_words
        for place in np.flatnonzero(rows[:, 3]).tolist():
            faults[place] = FAULTS[rows[place, 3]]
            since = zip(names, model_words[place, :, 0].tolist(), strict=False)
            failed[place] = {name: from_s for name, from_s in since if from_s >= 0}
        depends_on = map(self._names_by_bits(names).__getitem__, rows[:, 6].tolist())
        starts_s, takes_back = rows[:, 1].tolist(), rows[:, 4].tolist()
        columns = (probabilities, decisions, faults, takes_back, depends_on, failed)
        return list(map(build_window, starts_s, *columns))

    def marked_events(self, names: Sequence[str]) -> list[Event]:
        """Decode the events. In their marks, each model goes by its one of the `names`."""
        starts_s, durations_s, kinds, hundredths, _, bits = self.event_rows[:, 1:7].T.tolist()
        lowest_spo2 = [value / 100 if value > 0 else None for value in hundredths]
        suspects = [next(iter(some), None) for some in self._names_by_bits(names)]
        columns = (map(KINDS.__getitem__, kinds), lowest_spo2, map(suspects.__getitem__, bits))
        return list(map(build_event, starts_s, durations_s, *columns))

    def _names_by_bits(self, names: Sequence[str]) -> list[tuple[str, ...]]:
        return [
            tuple(name for place, name in enumerate(names) if bits >> place & 1)
            for bits in range(1 << self.models)
        ]

    @property
    def warnings(self) -> list[Warn]:
        """Those of the summary."""
        return [row for number, row in warnings_in_c().items() if self.figures[f"warning {number}"]]

    @property
    def warning_codes(self) -> set[str]:
        """The codes of the summary's warnings."""
        return {row.code for row in self.warnings}

    @property
    def no_grade_because(self) -> set[str]:
        """The codes of those that withhold the severity."""
        rows = warnings_in_c().items()
        return {row.code for number, row in rows if self.figures[f"warning {number}"] == 2}


def to_records(
    recording: Recording, signals: Sequence[str], measured: Sequence[str] = ()
) -> NDArray[Any]:
    """List the calls that stand for scoring `recording`, in the order of their times."""
    feeds = {signal: SampleBuffer(signal, recording.channels[signal].rate_hz) for signal in signals}
    names = [*signals, *measured]
    parts = [np.array([(0, ADVANCE, 0)], RECORD)]
    for chunk in recording.stream(name for name in names if name in recording.channels):
        if chunk.signal in feeds:
            feeds[chunk.signal].add(chunk.values, chunk.times_s)
        part = np.zeros(len(chunk.times_s), RECORD)
        part["time_us"], part["signal"] = np.rint(chunk.times_s * 1e6), names.index(chunk.signal)
        values = chunk.values.reshape(len(part), -1)
        part["values"][:, : values.shape[1]] = values
        parts.append(part)
    records = np.concatenate(parts)
    records = records[np.argsort(records["time_us"], kind="stable")]
    return np.append(records, np.array([(close_feeds(feeds.values()), FINISH, 0)], RECORD))


def read_replay(words: NDArray[np.int32], figures: Floats, classes: int) -> ReplayedNight:
    """Decode what the harness wrote, for a network with so many outputs."""
    named = {
        name: None if one < 0 else one for name, one in zip(FIGURES, figures.tolist(), strict=True)
    }
    models = int(named["models"] or 1)
    rows = words.reshape(-1, ROW_WORDS + classes + MODEL_WORDS * models)
    return ReplayedNight(rows, named, models)
