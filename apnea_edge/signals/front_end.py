"""What a front end is, and the table of them.

A front end gets whole 30 s windows of samples, one or many at a time, and must give the same
integers however they are grouped. It is not told the sample rate: a live stream has none to tell.
"""

import importlib
from collections.abc import Collection, Container, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Protocol

from apnea_edge.arrays import Bools, Floats, Ints


@dataclass(frozen=True, slots=True)
class Signal:
    """A kind of input, and the class that processes it."""

    front_end: str | None  # "module.Class" in this package; None offers only the `raw` trace
    units: int  # steps of the `raw` trace per unit of the signal
    min_rate_hz: float = 0.0
    axes: int = 1
    usable: tuple[float, float] | None = None  # raw readings outside this range are missing


# Oximeters are not calibrated below 40%, and report a loose sensor there. An analogue output
# jitters a little around 100.
SPO2_USABLE = (40, 100.5)

SIGNALS = {
    "spo2": Signal("spo2.Spo2FrontEnd", units=100, min_rate_hz=0.2, usable=SPO2_USABLE),
    "pulse": Signal(None, units=100, min_rate_hz=0.2, usable=(20, 254)),
    "resp": Signal("resp.RespFrontEnd", units=1 << 16, min_rate_hz=1),
    "accel": Signal("accel.AccelFrontEnd", units=1 << 16, min_rate_hz=10, axes=3),
    "ecg": Signal("ecg.EcgFrontEnd", units=1 << 16, min_rate_hz=100),
    "rr_ms": Signal("beats.BeatFrontEnd", units=1),
}

# The second signal's front end offers every trace of the first, so it can feed the same model.
STAND_INS = {"rr_ms": "ecg"}


def has_signals(wanted: Iterable[str], at_hand: Container[str]) -> bool:
    return all(signal in at_hand or STAND_INS.get(signal, signal) in at_hand for signal in wanted)


BAND = "band"  # a trace that any signal of one axis offers in place of its own


@dataclass(frozen=True, slots=True)
class Candidate:
    """An event proposed by a rule. Unless it is `certain`, the model has to confirm it."""

    start_s: int
    duration_s: int
    kind: str
    found_s: int  # the second at which the rule knew of it
    certain: bool = False
    depth: int = 0  # of a desaturation, in hundredths of a point


@dataclass(frozen=True, slots=True)
class Block:
    """A front end's output for some whole windows."""

    traces: Mapping[str, Ints]  # each evenly spaced over the windows, with MISSING for no signal
    valid: Bools  # one flag a second
    candidates: Sequence[Candidate] = ()  # in the order found; times from the stream's start


@dataclass(frozen=True, slots=True)
class Oximetry:
    """The usual measures of a night's SpO2. The two indices need an hour of signal."""

    odi3: float | None
    odi4: float | None
    mean: float
    min: float
    t90_s: int


@dataclass(frozen=True, slots=True)
class Measures:
    """What a front end has learned about the night so far."""

    oximetry: Oximetry | None = None
    breaths_per_min: float | None = None
    warnings: tuple[str, ...] = ()


class FrontEnd(Protocol):
    """Built with the bundle's `front_end` options for its signal as keyword arguments."""

    def process(self, times_us: Ints, values: Floats, windows: int) -> Block:
        """Take all samples of the next `windows` windows, which may be none.

        Times count from the start of the first of these windows and never fall. NaN is a missing
        reading, and one more NaN marks the end of the stream.
        """

    def measures(self) -> Measures: ...


def open_front_end(
    signal: str, options: Mapping[str, object], traces: Collection[str] = ()
) -> FrontEnd | None:
    """A new front end for `signal`, if it has one. The wanted `traces` may call for another."""
    path = SIGNALS[signal].front_end
    if SIGNALS[signal].axes == 1 and (BAND in traces or (signal, *traces) == ("ecg", "raw")):
        path = "band.BandFrontEnd"  # a model of the waveform itself needs no beats or breaths
    if path is None:
        return None
    module, name = path.split(".")
    front_end: FrontEnd = getattr(importlib.import_module(f"{__package__}.{module}"), name)(
        **options
    )
    return front_end
