"""Feed a recording to the whole C detector and read its answers, as `harness/replay.h` has them."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from apnea_edge.arrays import Floats
from apnea_edge.converters.c.constants import warnings_in_c
from apnea_edge.recordings.recording import Recording
from apnea_edge.signals.grid import WINDOW_S, WINDOW_US
from apnea_edge.streaming.feed import Feed, close_feeds
from apnea_edge.streaming.results import Event

RECORD = np.dtype([("time_us", "<i8"), ("signal", "<i8"), ("values", "<f8", 3)])
ADVANCE, FINISH = -1, -2
KINDS = ("apnea", "desaturation", "hypopnea", "minute")
FIGURES = (
    *("words", "refused", "valid_s", "event_count", "severity", "rei", "rei_low", "rei_high"),
    *("odi3", "odi4", "mean_spo2", "lowest_spo2", "t90_s", "breaths_per_min", "warnings"),
    *("worst_hour_rei", "chance_mild", "chance_moderate"),
    *("instructions", "stack_bytes"),  # from an emulated board
)


@dataclass(frozen=True, slots=True)
class ReplayedNight:
    """What the C detector made of a night. A figure that is not known is None."""

    outputs: NDArray[np.int8]  # [window, class], also of windows that were not scored
    decisions: list[bool | None]
    events: list[Event]
    figures: Mapping[str, float | None]

    @property
    def warning_codes(self) -> set[str]:
        """The codes of the summary's warnings."""
        bits = int(self.figures["warnings"] or 0)
        return {row.code for value, row in warnings_in_c().items() if bits & value}


def to_records(recording: Recording, signals: tuple[str, ...]) -> NDArray[Any]:
    """The calls that stand for scoring `recording`, in the order of their times."""
    feeds = {signal: Feed(signal, recording.channels[signal].rate_hz) for signal in signals}
    for chunk in recording.stream(signals):
        feeds[chunk.signal].add(chunk.values, chunk.times_s)
    end_us = close_feeds(feeds.values())
    parts = [np.array([(0, ADVANCE, 0)], RECORD)]
    for place, feed in enumerate(feeds.values()):
        start_us = 0
        for times_us, values, windows in feed.release(end_us // WINDOW_US + 1):
            part = np.zeros(len(times_us), RECORD)
            part["time_us"], part["signal"] = times_us + start_us, place
            part["values"] = values if values.ndim == 2 else values[:, np.newaxis]
            parts.append(part)
            start_us += windows * WINDOW_US
    records = np.concatenate([*parts, np.array([(end_us, FINISH, 0)], RECORD)])
    return records[np.argsort(records["time_us"], kind="stable")]


def read_replay(words: NDArray[np.int32], figures: Floats, classes: int) -> ReplayedNight:
    """Decode what the harness wrote, for a network with so many outputs."""
    rows, at = words.tolist(), 0
    outputs = []
    events: list[tuple[int, Event]] = []  # each with the window to which it belongs
    decisions: list[bool | None] = []
    while at < len(rows):
        is_event, second, third, fourth = rows[at : at + 4]
        at += 4
        if is_event:
            window = min((second + third - 1) // WINDOW_S, len(decisions) - 1)
            events.append((window, Event(second, third, KINDS[fourth])))
        else:
            if second:
                kept = len(decisions) - second
                decisions[kept:] = [None] * second
                events = [(window, event) for window, event in events if window < kept]
            decisions.append(bool(fourth) if third else None)
            outputs.append(rows[at : at + classes])
            at += classes
    named = {
        name: None if one < 0 else one for name, one in zip(FIGURES, figures.tolist(), strict=True)
    }
    return ReplayedNight(
        np.array(outputs, np.int8).reshape(-1, classes),
        decisions,
        [event for _, event in events],
        named,
    )
