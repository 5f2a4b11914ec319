"""The ECG front end: R peaks, and from them all that the heartbeat front end offers."""

import numpy as np

from apnea_edge.arrays import Floats, Ints
from apnea_edge.signals.beat_traces import BeatTraces
from apnea_edge.signals.front_end import Block, Measures
from apnea_edge.signals.grid import WINDOW_US
from apnea_edge.signals.heart_rhythm import HeartRhythm, to_microseconds
from apnea_edge.signals.qrs import QrsDetector, split_windows


class EcgFrontEnd:
    """Finds the beats in an ECG, and offers the traces of `BeatFrontEnd` and two more.

    `r_amplitude` is the R peak's height, in the steps of the raw ECG. `amplitude` is that against
    its mean of the last minutes, in thousandths: 0 is usual.
    """

    def __init__(self) -> None:
        """It has no options."""
        self._detector = QrsDetector()
        self._rhythm = HeartRhythm()
        self._traces = BeatTraces(amplitude=True)
        self._start_us = 0
        self._last_us = -WINDOW_US

    def process(self, times_us: Ints, values: Floats, windows: int) -> Block:
        """Take the samples of the next `windows` windows, as `FrontEnd.process` describes."""
        # A search back finds a beat late, so going window by window makes all groupings agree.
        blocks = [self._window(*part) for part in split_windows(times_us, values, windows)]
        return Block(
            {name: np.concatenate([b.traces[name] for b in blocks]) for name in blocks[0].traces},
            np.concatenate([block.valid for block in blocks]),
            quality=[block.quality[0] for block in blocks],
        )

    def measures(self) -> Measures:
        """The warnings about the rhythm so far."""
        return Measures(warnings=self._rhythm.warnings())

    def _window(self, times_us: Ints, values: Floats) -> Block:
        beats = self._detector.process(times_us, values)
        ends_us = np.array([self._last_us, *(beat.time_us for beat in beats)])
        intervals_us = to_microseconds(np.diff(ends_us) / 1000)
        normal, quality = self._rhythm.process(intervals_us, np.array([len(beats)]))
        heights = np.array([beat.amplitude for beat in beats])[normal]
        beats_us = ends_us[1:][normal] - self._start_us
        self._last_us = int(ends_us[-1])
        self._start_us += WINDOW_US
        traces = self._traces.process(beats_us, intervals_us[normal], 1, heights)
        return Block(traces, self._traces.valid(beats_us, 1), quality=quality)
