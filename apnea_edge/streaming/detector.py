"""The streaming detector."""

import math
import threading
from collections.abc import Iterable, Mapping, Sequence
from datetime import datetime, timedelta
from pathlib import Path
from typing import TypeAlias, cast

import numpy as np
from numpy.typing import ArrayLike

from apnea_edge.bundle import Bundle, load_bundle
from apnea_edge.engines import EngineChoice, open_engine
from apnea_edge.errors import ApneaEdgeError
from apnea_edge.streaming.intake.arguments import LARGEST_S, as_second, as_seconds
from apnea_edge.streaming.intake.clock import CheckedClock, ClockJump
from apnea_edge.streaming.intake.feed import SampleBuffer, close_feeds, whole_windows
from apnea_edge.streaming.model.front_ends import knows_spo2_level, merged_options
from apnea_edge.streaming.model.inlets import Inlets
from apnea_edge.streaming.model.scorer import Scorer
from apnea_edge.streaming.night.fusion import Fusion, needs_fusion
from apnea_edge.streaming.night.meters import Meter
from apnea_edge.streaming.night.summing_up import Findings, sum_up
from apnea_edge.streaming.night.tally import Tally
from apnea_edge.streaming.results import Event, Summary, Window
from apnea_edge.tables.signals import WITH_FIGURES
from apnea_edge.tables.warnings import Warn

Model: TypeAlias = str | Path | Bundle
Time: TypeAlias = float | datetime | timedelta | np.datetime64 | np.timedelta64
Times: TypeAlias = ArrayLike | Time | Sequence[Time]

_NUMBERS = frozenset({float, int, *(np.dtype(code).type for code in "bBhHiIlLqQefd")})


class Detector:
    """Scores one night as its samples arrive. Results do not depend on how they are chunked.

    Threads may share a detector, say one for each sensor: their calls take turns.

    Args:
        model: A shipped name, a bundle's folder, or several of them to be fused.
        rate: In Hz, for all signals or by signal. Samples that come with times need none.
            Naming `ecg`, `ppg` or `red_ir` here has a model's own signal derived from that one.
        engine: What runs the network: `litert`, `onnx`, `micro` or `native`.
        origin_s: The time from which results count; by default the first one pushed.
        history: Whether the summary holds the windows and events. Without them, memory stays flat
            as long as `take_events` is called.
        check_clock: Whether to look out for a wrong timestamp, or a clock that wraps or is set.
            Without it, every jump forward is a gap, and every jump back is late.
        spo2_curve: For `red_ir`: A, B and perhaps C of the sensor's SpO2 = A + B R + C R². It
            takes the place of a bundle's own.

    Attributes:
        signals: What the models need. A window waits for all of these.
        measured: What it also takes, for the night's figures alone: `spo2`, `pulse` or both.

    Example:
        >>> detector = Detector("spo2", rate=1)
        >>> windows = detector.push([96, 96, 95])
        >>> summary = detector.finish()
    """

    def __init__(
        self,
        model: Model | Sequence[Model] = "spo2",
        rate: float | Mapping[str, float | None] | None = None,
        *,
        engine: EngineChoice = "litert",
        origin_s: Time | None = None,
        history: bool = True,
        check_clock: bool = True,
        spo2_curve: Sequence[float] | None = None,
    ) -> None:
        """Load the models, and start a night."""
        models = [model] if isinstance(model, str | Path | Bundle) else model
        self.bundles = tuple(load_bundle(one).with_spo2_curve(spo2_curve) for one in models)
        wanted = [signal for bundle in self.bundles for signal in bundle.spec.signals]
        if not wanted or len(set(wanted)) != len(wanted):
            raise ApneaEdgeError("a detector needs a model, and each signal can feed only one")
        rates = rate if isinstance(rate, Mapping) else dict.fromkeys((*wanted, *WITH_FIGURES), rate)
        self._rates = dict(rates)
        options = merged_options(bundle.spec.front_end for bundle in self.bundles)
        self._inlets = Inlets(rates, options)
        self._scorers = [
            Scorer(bundle, open_engine(engine, bundle), self._inlets) for bundle in self.bundles
        ]
        self._feeds = self._inlets.feeds
        self.signals = tuple(self._feeds)
        self._routes: dict[str | None, SampleBuffer] = dict(self._feeds.items())
        if len(self._feeds) == 1:
            self._routes[None] = self._feeds[self.signals[0]]
        unscored = [signal for signal in WITH_FIGURES if signal not in wanted]
        derived = [signal for signal in unscored if self._inlets.derives(signal)]
        self.measured = tuple(signal for signal in unscored if signal not in derived)
        self._meters = [Meter(self._inlets.open(signal)) for signal in derived]
        self._fusion = Fusion(self.bundles) if needs_fusion(self.bundles, wanted) else None
        self._check_clock = check_clock
        self._clock_settings: list[ClockJump] = []
        if check_clock:
            for feed in self._feeds.values():
                feed.clock = CheckedClock(self._clock_settings)
        self._lock = threading.Lock()
        self._origin_s = None if origin_s is None else as_second(origin_s)
        specs = [bundle.spec for bundle in self.bundles]
        signals = [scorer.windower.signals for scorer in self._scorers]
        self._tally = Tally(specs, signals, history, knows_spo2_level(self.signals, options))
        self._end_us: int | None = None

    def push(
        self, samples: ArrayLike, times_s: Times | None = None, signal: str | None = None
    ) -> list[Window]:
        """Take one sample or many, and return the windows that now have an answer.

        Args:
            samples: A number or an array; rows of three for `accel`. NaN or a mask is no reading.
            times_s: One for each sample, as seconds or datetimes; not needed with a `rate`. A
                sample that is older than the one before it is left out, with a warning.
            signal: Whose samples these are, if the models take several signals or this is one of
                `measured`.
        """
        with self._lock:
            feed = self._routes.get(signal) or self._feed(signal)
            if type(samples) in _NUMBERS:  # the quick way for a live sensor
                if times_s is None:
                    return self._update() if feed.add_one(samples, None) else []
                time_s = float(cast(float, times_s)) if type(times_s) in _NUMBERS else math.nan
                if abs(time_s) < LARGEST_S:
                    due = feed.add_one(samples, time_s - self._origin(time_s))
                    return self._update() if due else []
            seconds = None if times_s is None else as_seconds(times_s)
            if seconds is not None and len(seconds):
                seconds = seconds - self._origin(seconds[0])
            feed.add(samples, seconds)
            return self._update()

    def advance(self, time_s: Time, signal: str | None = None) -> list[Window]:
        """Declare that a silent sensor has no more samples, and return the windows now answered.

        A window waits for all signals, so call this for a sensor that has fallen silent.

        Args:
            time_s: No sample before this time is still to come.
            signal: The signal that is silent; by default every one.
        """
        seconds = as_second(time_s)
        with self._lock:
            for name in self.signals if signal is None else (signal,):
                self._feed(name).advance(seconds - self._origin(seconds))
            return self._update()

    def take_events(self) -> list[Event]:
        """Return the events decided since the last call, also those that a window voids."""
        with self._lock:
            return self._tally.take_events()

    def flush(self) -> list[Window]:
        """End the stream, and return the last windows, which were waiting for later samples."""
        with self._lock:
            if self._end_us is not None:
                return []
            self._end_us = close_feeds(self._feeds.values())
            self._routes.clear()
            last = [scorer.finish(whole_windows(self._end_us)) for scorer in self._scorers]
            for meter in self._meters:
                meter.finish(self._end_us)
            windows = self._collect()
            self._tally.add_events(
                (self._fusion.finish(last) if self._fusion else last[0]).confirmed
            )
            return windows

    def finish(self, warnings: Iterable[str] = ()) -> Summary:
        """End the stream, and sum up the night.

        Args:
            warnings: Those of the samples' source, such as a `Recording`'s. They come first in
                the summary, and may withhold its grade.
        """
        self.flush()
        input_warnings = [warning for feed in self._feeds.values() for warning in feed.warnings()]
        if self._clock_settings:
            input_warnings.append(Warn.CLOCK_SET.format())
        scored = [one for scorer in self._scorers for one in scorer.windower.measures()]
        findings = Findings(
            end_us=self._end_us or 0,
            period_s=self._feeds[self.signals[0]].period_s,
            scored=[*scored, *self._inlets.measures()],
            meters=self._meters,
            votes=next((scorer.votes for scorer in self._scorers if scorer.votes), None),
            source_warnings=tuple(warnings),
            fusion_warnings=self._fusion.warnings(self._tally.valid_s) if self._fusion else (),
            input_warnings=input_warnings,
        )
        return sum_up(self.bundles, self._tally, findings)

    def _feed(self, signal: str | None) -> SampleBuffer:
        if self._end_us is not None:
            raise ApneaEdgeError("this detector has finished its night; make a new one")
        if signal in self._routes:
            return self._routes[signal]
        if signal is None or signal not in self.measured:
            raise ApneaEdgeError(f"name the signal: this detector takes {', '.join(self.signals)}")
        feed = self._routes[signal] = SampleBuffer(signal, self._rates.get(signal), optional=True)
        if self._check_clock:
            feed.clock = CheckedClock([])  # its own, so that it has no say in the night's
        self._meters.append(Meter(feed))
        return feed

    def _origin(self, time_s: float) -> float:
        if self._origin_s is None:
            self._origin_s = float(time_s)
        return self._origin_s

    def _update(self) -> list[Window]:
        for scorer in self._scorers:
            scorer.update()
        for meter in self._meters:
            meter.update()
        return self._collect()

    def _collect(self) -> list[Window]:
        windows = []
        count = min(len(scorer.steps) for scorer in self._scorers)
        for steps in zip(*(scorer.take_steps(count) for scorer in self._scorers), strict=True):
            night = self._fusion.step(steps) if self._fusion else steps[0]
            windows.append(self._tally.add_window(steps, night))
        return windows
