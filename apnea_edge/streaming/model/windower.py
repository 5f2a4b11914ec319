"""Run a model's signals through their front ends, and cut the windows that it is fed.

Training, evaluation, file scoring and live monitoring all get their model inputs here.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from apnea_edge.arrays import Floats, Ints
from apnea_edge.errors import ApneaEdgeError
from apnea_edge.signals.front_end import Block, Candidate, Measures
from apnea_edge.signals.grid import MISSING, WINDOW_S
from apnea_edge.spec import Input, Spec
from apnea_edge.streaming.model.features import RAW, Feature, RawTrace, resample
from apnea_edge.streaming.model.front_ends import SignalStage
from apnea_edge.streaming.model.front_ends import open_front_end as open_front_end
from apnea_edge.streaming.model.inlets import Inlets, WindowSource
from apnea_edge.tables.faults import FIRST_FAULT, Quality
from apnea_edge.tables.signals import RR_TRACE

BATCH_VALUES = 1 << 16  # the most model input that is handed on at once


@dataclass(frozen=True, slots=True)
class Batch:
    """Some consecutive windows, and the model steps that fall due at their ends."""

    valid_s: Ints  # per window, the seconds with signal in the poorest channel; 0 at a fault
    features: Ints  # [step, time, channel]
    candidates: list[Candidate]
    quality: list[Quality]  # per window, that of the poorest channel


def _from_stand_in(entry: Input) -> Input:
    """Take raw intervals from the beats found in an ECG, as its own samples are none."""
    return replace(entry, trace=RR_TRACE) if entry.trace == RAW else entry


class _SignalLane:
    """One signal, from its feed to features that wait for the model's other signals."""

    def __init__(self, spec: Spec, signal: str, feed: WindowSource) -> None:
        self.feed = feed
        self._per_window = spec.per_window
        self.features = {
            column: Feature(entry if feed.signal == signal else _from_stand_in(entry))
            for column, entry in enumerate(spec.inputs)
            if entry.key == signal
        }
        traces = {feature.entry.trace for feature in self.features.values()}
        self._raw = RawTrace(feed.signal, spec.per_window) if RAW in traces else None
        self.stage = SignalStage(feed.signal, spec.front_end, traces)
        self.rows = np.empty((0, len(self.features)), np.int64)
        self.valid_s = np.empty(0, np.int64)
        self.candidates: list[Candidate] = []
        self.quality: list[Quality] = []

    def process(self, times_us: Ints, values: Floats, windows: int) -> None:
        traces = {RAW: self._raw.process(times_us, values, windows)} if self._raw else {}
        block = self.stage.process(times_us, values, windows)
        if block is None:
            known = traces.get(RAW, np.full(windows, MISSING)) != MISSING
            seconds = np.arange(windows * WINDOW_S, dtype=np.int64)
            block = Block({}, known[seconds * len(known) // len(seconds)])
        traces |= block.traces
        rows = np.empty((windows * self._per_window, len(self.features)), np.int64)
        for place, feature in enumerate(self.features.values()):
            if feature.entry.trace not in traces:
                raise ApneaEdgeError(
                    f"{self.feed.signal} has no trace {feature.entry.trace!r}; "
                    f"choose from {', '.join(sorted({RAW, *traces}))}"
                )
            rows[:, place] = feature.process(resample(traces[feature.entry.trace], len(rows)))
        self.rows = np.concatenate((self.rows, rows))
        self.valid_s = np.concatenate((self.valid_s, block.valid.reshape(-1, WINDOW_S).sum(1)))
        self.candidates += block.candidates
        self.quality += block.quality or [Quality.GOOD] * windows


class Windower:
    """Turns the samples of a model's signals into the windows that it is fed."""

    def __init__(self, spec: Spec, rates: Mapping[str, float | None] | Inlets) -> None:
        """Start a night.

        Args:
            spec: How the model is fed.
            rates: The rate, or None, of each signal that will come, which may be one that the
                model's derives from. Or the inlets that several models share.
        """
        self._spec = spec
        inlets = rates if isinstance(rates, Inlets) else Inlets(rates, spec.front_end)
        self._lanes = [_SignalLane(spec, signal, inlets.open(signal)) for signal in spec.signals]
        self.feeds = inlets.feeds
        self.signals = tuple(lane.feed.signal for lane in self._lanes)  # as results name them
        self._windows = 0
        self._history = np.empty((spec.length, len(spec.inputs)), np.int64)
        for lane in self._lanes:
            for column, feature in lane.features.items():
                self._history[:, column] = feature.at_rest

    def batches(self, until: int | None = None) -> Iterator[Batch]:
        """Yield the windows that are over in every signal, or once feeds close all to `until`."""
        for lane in self._lanes:
            for times_us, values, windows in lane.feed.release(until):
                lane.process(times_us, values, windows)
                while ready := min(len(lane.valid_s) for lane in self._lanes):
                    yield self._cut(min(ready, max(1, BATCH_VALUES // self._history.size)))

    def flush(self, windows: int) -> Iterator[Batch]:
        """Go on past the end with no signal, until each of `windows` windows has its answer."""
        spec = self._spec
        whole_strides = -(-windows // spec.stride_windows) * spec.stride_windows
        return self.batches(max(whole_strides + spec.delay_windows, windows + 1))

    def measures(self) -> list[Measures]:
        """Give each signal's figures and warnings so far."""
        return [lane.stage.measures() for lane in self._lanes]

    def _cut(self, windows: int) -> Batch:
        spec, size = self._spec, windows * self._spec.per_window
        rows = np.empty((spec.length + size, len(spec.inputs)), np.int64)
        rows[: spec.length] = self._history
        valid_s = np.full(windows, WINDOW_S)
        candidates = []
        quality = self._lanes[0].quality[:windows]
        for lane in self._lanes:
            for place, column in enumerate(lane.features):
                rows[spec.length :, column] = lane.rows[:size, place]
            valid_s = np.minimum(valid_s, lane.valid_s[:windows])
            candidates += lane.candidates
            if lane is not self._lanes[0]:
                quality = list(map(max, quality, lane.quality))
            del lane.quality[:windows]
            lane.rows, lane.valid_s, lane.candidates = lane.rows[size:], lane.valid_s[windows:], []
        self._history = rows[size:].copy()

        # The first step is the one that describes the night's first window.
        first_end = spec.delay_windows + spec.stride_windows - self._windows
        if first_end < 1:
            first_end = (first_end - 1) % spec.stride_windows + 1
        steps = len(range(first_end, windows + 1, spec.stride_windows))
        self._windows += windows
        # Not as_strided: after some thousand calls it makes CPython take a lasting megabyte.
        latest = np.ascontiguousarray(rows[first_end * spec.per_window :])
        row_bytes = latest.itemsize * latest.shape[1]
        strides = (row_bytes * spec.per_window * spec.stride_windows, row_bytes, latest.itemsize)
        features = np.ndarray((steps, *self._history.shape), latest.dtype, latest, 0, strides)
        features.flags.writeable = False
        if max(quality) >= FIRST_FAULT:
            valid_s[np.array(quality) >= FIRST_FAULT] = 0
        return Batch(valid_s, features, candidates, quality)
