"""What a front end is, and what it gives.

A front end gets whole 30 s windows of samples, one or many at a time, and must give the same
integers however they are grouped. It is not told the sample rate: a live stream has none to tell.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Protocol

from apnea_edge.arrays import Bools, Floats, Ints
from apnea_edge.tables.faults import Quality

BAND = "band"  # a trace that any signal of one axis offers in place of its own


@dataclass(slots=True)  # not frozen, which would make each much dearer to build
class Candidate:
    """An event proposed by a rule. Unless it is `certain`, the model has to confirm it."""

    start_s: int
    duration_s: int
    kind: str
    found_s: int  # the second at which the rule knew of it
    certain: bool = False
    depth: int = 0  # of a desaturation, in hundredths of a point
    peak: int = 0  # from which it fell, likewise
    lowest_spo2: float | None = None  # of a desaturation, in percent


@dataclass(frozen=True, slots=True)
class Block:
    """A front end's output for some whole windows."""

    traces: Mapping[str, Ints]  # each evenly spaced over the windows, with MISSING for no signal
    valid: Bools  # one flag a second
    candidates: Sequence[Candidate] = ()  # in the order found; times from the stream's start
    quality: Sequence[Quality] = ()  # one for each window; none if all are good
    desaturations: Sequence[Candidate] = ()  # of SpO2: all those of 3 points, as found


@dataclass(frozen=True, slots=True)
class Oximetry:
    """The figures of a night's SpO2, without the time in which it had a fault.

    The figures per hour need an hour of signal. Those of the level are None where SpO2 comes from
    light without a calibration.

    Attributes:
        odi3: Desaturations of 3 points or more, per hour.
        odi4: Those of 4 points or more.
        mean: In percent.
        min: In percent.
        t90_s: Seconds under 90%.
        t88_s: Seconds under 88%.
        hypoxic_burden: The area of the desaturations of `odi3`, in % min per hour.
    """

    odi3: float | None
    odi4: float | None
    mean: float | None
    min: float | None
    t90_s: int | None
    t88_s: int | None = None
    hypoxic_burden: float | None = None


@dataclass(frozen=True, slots=True)
class Pulse:
    """The figures of a night's pulse, in beats a minute.

    Attributes:
        mean: Of all usable seconds.
        min: The lowest median of 5 s.
        max: The highest median of 5 s.
        rises_per_hour: Rises of 6 or more. It needs an hour of signal.
    """

    mean: float
    min: float
    max: float
    rises_per_hour: float | None


@dataclass(frozen=True, slots=True)
class Measures:
    """The figures and warnings that one signal has given so far."""

    oximetry: Oximetry | None = None
    breaths_per_min: float | None = None
    warnings: tuple[str, ...] = ()
    pulse: Pulse | None = None
    changing_percent: int | None = None  # of the time with SpO2, the part in which it changes


class FrontEnd(Protocol):
    """Turns one signal's samples into even traces, and may propose events.

    It is built with the bundle's `front_end` options for its signal as keyword arguments.
    """

    def process(self, times_us: Ints, values: Floats, windows: int) -> Block:
        """Take all samples of the next `windows` windows, which may be none.

        Times count from the start of the first of these windows and never fall. NaN is a missing
        reading, and one more NaN marks the end of the stream.
        """

    def measures(self) -> Measures:
        """Give the figures and warnings of the night so far."""


class Sensor(Protocol):
    """Derives the samples of other signals from those of a raw sensor, such as a photodiode.

    It is built with its signal's name, and with the bundle's `front_end` options for that signal.
    """

    def process(
        self, times_us: Ints, values: Floats, windows: int
    ) -> Mapping[str, tuple[Ints, Floats]]:
        """Take samples as a front end does; return each signal's times and values in them."""

    def measures(self) -> Measures:
        """Give the warnings of the night so far."""
