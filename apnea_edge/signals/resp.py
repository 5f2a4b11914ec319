"""The respiration front end, for an effort belt or airflow of any gain, sign and offset."""

import numpy as np

from apnea_edge.arrays import Floats, Ints
from apnea_edge.signals.breathing import Breathing
from apnea_edge.signals.front_end import Block, Measures
from apnea_edge.signals.grid import EMPTY, bins_of
from apnea_edge.signals.slope import PER_WINDOW, SMOOTHING, Filter, Steps

UNITS = 1 << 28  # resolves a breath of a microvolt, given in volts
LARGEST = 1 << 32  # and takes any 32-bit count
LOW_BITS = 16
C_CONSTANTS = "UNITS LARGEST LOW_BITS"


def wide_means(times_us: Ints, values: Floats, windows: int) -> Ints:
    """Each quarter second's mean in fixed point.

    A sum of 60-bit values would overflow, so their high and low bits are summed apart.
    """
    usable = np.abs(values) < LARGEST
    fixed = np.rint(values[usable] * UNITS).astype(np.int64)
    size = PER_WINDOW * windows
    bins = bins_of(times_us[usable], PER_WINDOW)
    means = np.full(size, EMPTY, np.int64)
    if len(bins):
        firsts = np.flatnonzero(np.diff(bins, prepend=-1))
        counts = np.diff(firsts, append=len(bins))
        high, rest = np.divmod(np.add.reduceat(fixed >> LOW_BITS, firsts), counts)
        low = np.add.reduceat(fixed & ((1 << LOW_BITS) - 1), firsts)
        means[bins[firsts]] = (high << LOW_BITS) + ((rest << LOW_BITS) + low) // counts
    return means


class RespFrontEnd:
    """Finds breaths and pauses in one waveform, and offers the traces of `Breathing`."""

    def __init__(self, apnea_percent: int = 10) -> None:
        """An apnea is a fall to `apnea_percent` of the baseline."""
        self._steps = Steps()
        self._smoothing = Filter(SMOOTHING)
        self._breathing = Breathing(apnea_percent)

    def process(self, times_us: Ints, values: Floats, windows: int) -> Block:
        """Take the samples of the next `windows` windows, as `FrontEnd.process` describes."""
        steps, present = self._steps.process(wide_means(times_us, values, windows))
        return self._breathing.process(self._smoothing.process(steps), present)

    def measures(self) -> Measures:
        """The breathing rate so far."""
        return self._breathing.measures()
