"""One night as it happens: from a source's messages to the journal and the detector."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from apnea_edge.arrays import Floats
from apnea_edge.engines import EngineChoice
from apnea_edge.errors import ApneaEdgeError
from apnea_edge.journal.reader import Journal, LastSample
from apnea_edge.journal.writer import JournalWriter
from apnea_edge.monitor.continuation import Continuation, later_than
from apnea_edge.monitor.host_clock import Moment
from apnea_edge.recordings.recording import Chunk
from apnea_edge.recordings.tables.row_clock import in_real_time
from apnea_edge.sensors.source import Message, Notice, Samples, Silence, Start
from apnea_edge.signals.table import SIGNALS
from apnea_edge.streaming.detector import Detector, Model
from apnea_edge.streaming.results import Event, Summary, Window
from apnea_edge.streaming.scoring import choose_bundles
from apnea_edge.warning_table import Warn

GAP_S = 10  # with no sample for longer than this, there is a gap even if no fault is known
_MOST_WARNINGS = 20
_NO_NIGHT = Summary("", 0, 0, None, 0, None, None, None, None, None, None, (), (), ())


@dataclass(frozen=True, slots=True)
class Gap:
    """A stretch of the night without samples."""

    start_s: float
    duration_s: float
    cause: str

    def to_json(self) -> dict[str, Any]:
        """The fields of its line in `monitor --json`."""
        return {"start_s": self.start_s, "duration_s": self.duration_s, "cause": self.cause}


@dataclass(frozen=True, slots=True)
class EarlierResults:
    """Results that an earlier run has reported."""

    windows: Sequence[Window]
    events: Sequence[Event]


Update: TypeAlias = Window | Event | Gap | EarlierResults | Chunk | Silence | Notice


@dataclass(frozen=True, slots=True)
class NightSettings:
    """How a live night is scored, and who hears of it.

    Attributes:
        model: As for `score`; by default the signals decide.
        engine: What runs the network.
        live: Whether the samples come from a device, so that time passes without them.
        report: Hears of everything as it happens, in the night's time.
        clock: Reads the computer's clocks.
    """

    model: Model | Sequence[Model] | None = None
    engine: EngineChoice = "litert"
    live: bool = False
    report: Callable[[Update], object] = lambda _: None
    clock: Callable[[], Moment] = Moment.now


class LiveNight:
    """Scores and stores a night as its samples arrive, in memory that does not grow.

    Feed it with `take`, then call `finish` and `close`.
    """

    def __init__(self, journal: Path | None, settings: NightSettings) -> None:
        """Begin a night, or continue the one that `journal` holds."""
        self.end_s: float | None = None  # the time of the latest sample
        self._reading_s = 0.0  # and of the latest one that is not missing
        self._model, self._engine, self._live = settings.model, settings.engine, settings.live
        self._report, self._clock = settings.report, settings.clock
        self._detector: Detector | None = None
        self._rates: Mapping[str, float | None] = {}
        self._last_s: dict[str, float] = {}
        self._settled_s = self._step_s = self._lost_s = 0.0
        self._cause: str | None = None  # of the gap that is open
        self._warnings: dict[str, None] = {}
        self._continuation: Continuation | None = None
        self._first: tuple[float, Moment] | None = None  # this run's first sample
        self._began: Moment | None = None  # the night's, unless the source knows its date
        self._heard_s = self._clock().uptime_s
        self._dated = False
        self._journal = JournalWriter(journal, self._warn) if journal else None
        self._earlier = self._journal.earlier if self._journal else None
        try:
            if self._earlier:
                self._resume(self._earlier)
        except BaseException:
            self.close()
            raise

    def take(self, message: Message | None) -> None:
        """Handle a message, or just the passing of time."""
        if isinstance(message, Samples):
            self._take_samples(message)
        elif isinstance(message, Silence):
            self._take_silence(message)
        elif isinstance(message, Start):
            self._start(message)
        elif message is not None:
            self._warn(message.text, message.lasting)
        if self._journal:
            self._journal.tick()

    def progress(self) -> tuple[float, float]:
        """The night's time, which runs on without the sensor, and that of its last reading."""
        away_s = self._clock().uptime_s - self._heard_s if self._live else 0
        return (self.end_s or 0) + away_s, self._reading_s

    def finish(self, *, over: bool = False) -> Summary:
        """Report the last results, and sum up. A night that is `over` is marked so."""
        if self._detector is None or self.end_s is None:
            return replace(_NO_NIGHT, warnings=(Warn.NO_SAMPLES.say(), *self._warnings))
        if self._settled_s > self.end_s + GAP_S:
            # A missing reading carries the night's end into the journal, for `detect` to find.
            times = np.array([self._settled_s])
            self._add([_missing(signal, times) for signal in self._rates], None, self._clock())
        self._publish(self._detector.flush(), self._detector.take_events())
        summary = self._detector.finish()
        if round(self._lost_s):
            self._warnings[Warn.INTERRUPTED.say(seconds=self._lost_s)] = None
        summary = replace(summary, warnings=(*self._warnings, *summary.warnings))
        if self._journal:
            self._journal.set_meta(summary=summary_json(summary), over=over)
        return summary

    def close(self) -> None:
        """Save what is left, and release the journal."""
        journal, self._journal = self._journal, None
        if journal:
            journal.close()

    @property
    def _offset_s(self) -> float:
        return (self._continuation.offset_s or 0) if self._continuation else 0

    def _warn(self, text: str, lasting: bool = True) -> None:
        if lasting and len(self._warnings) < _MOST_WARNINGS:
            self._warnings[text] = None
        self._report(Notice(text, lasting))

    def _open_detector(self, rates: Mapping[str, float | None]) -> Detector:
        bundles = choose_bundles(rates, self._model)
        self._detector = Detector(bundles, rates, engine=self._engine, origin_s=0, history=False)
        self._rates = rates
        self._step_s = 1 / (max(rate or 0 for rate in rates.values()) or 1)
        if self._journal:
            self._journal.set_meta(signals=rates, model="+".join(one.name for one in bundles))
        return self._detector

    def _resume(self, earlier: Journal) -> None:
        """Run the stored samples through the detector, which brings back all of its state."""
        recording = earlier.recording
        detector = self._open_detector(earlier.meta["signals"])
        stored = [signal for signal in detector.signals if signal in recording.channels]
        windows = [
            window
            for chunk in (recording.stream(stored) if stored else ())
            for window in detector.push(chunk.values, chunk.times_s, chunk.signal)
        ]
        events = detector.take_events()
        known = EarlierResults(windows[: earlier.window_count], events[: earlier.event_count])
        self._report(known)
        if self._journal:
            self._journal.clear_results()
            self._journal.set_meta(summary=None, over=False)
        self._save(known.windows, known.events)
        self._publish(windows[earlier.window_count :], events[earlier.event_count :])
        self._last_s = dict(earlier.last_s)
        self.end_s = max(self._last_s.values())
        self._reading_s = earlier.clock.reading_s
        self._lost_s = sum(gap.duration_s for gap in earlier.gaps)
        self._cause = "the monitor was not running"

    def _start(self, start: Start) -> None:
        if not self._earlier:
            self._open_detector(start.rates)
            self._dated = start.start is not None
            if self._journal and start.start:
                self._journal.set_meta(start=start.start.isoformat())
            return
        if start.rates.keys() != self._rates.keys():
            raise ApneaEdgeError(
                f"the journal {self._earlier.recording.name} holds {', '.join(self._rates)}, and "
                f"this source gives {', '.join(start.rates)}; name a new journal"
            )
        self._continuation, self._earlier = Continuation(self._earlier, start.wall_clock), None

    def _take_samples(self, samples: Samples) -> None:
        now, chunks, zero_s = self._clock(), samples.chunks, samples.zero_s
        if self._continuation:
            chunks = self._continuation.place(samples, now)
            zero_s = None if zero_s is None else zero_s - self._offset_s
        self._add(chunks, zero_s, now)

    def _take_silence(self, silence: Silence) -> None:
        self._report(silence)
        if self._detector is None or self.end_s is None:
            return
        self._cause = self._cause or silence.cause
        if silence.until_s is not None and self._first:
            until_s = silence.until_s + self._offset_s
            # A shorter silence waits, so that it cannot move the night's end unrecorded.
            if until_s > self.end_s + GAP_S:
                self._settled_s = max(self._settled_s, round(until_s, 6))
                self._publish(self._detector.advance(self._settled_s), self._detector.take_events())

    def _add(self, given: Iterable[Chunk], zero_s: float | None, now: Moment) -> None:
        detector, chunks = self._detector, []
        for chunk in given:
            # What the detector would turn away must stay out of the journal as well.
            floor_s = max(self._settled_s, self._last_s.get(chunk.signal, 0))
            chunk = later_than(chunk, floor_s - 4e-7)
            if len(chunk.times_s):
                self._last_s[chunk.signal] = float(chunk.times_s[-1])
                chunks.append(chunk)
        if not (chunks and detector):
            return
        self._find_gaps(np.sort(np.concatenate([chunk.times_s for chunk in chunks])))
        for chunk in chunks:
            if np.isfinite(chunk.values).any():
                self._reading_s = max(self._reading_s, float(chunk.times_s[-1]))
        self._heard_s = now.uptime_s
        self._record(chunks, zero_s, now)
        windows = []
        for chunk in chunks:
            self._report(chunk)
            if chunk.signal in detector.signals:
                windows += detector.push(chunk.values, chunk.times_s, chunk.signal)
        # One silent signal must not hold back the windows of the others.
        behind_s = max(self._last_s.get(signal, 0) for signal in detector.signals) - GAP_S
        for signal in detector.signals:
            if self._last_s.get(signal, 0) < behind_s:
                self._settled_s = max(self._settled_s, behind_s)
                windows += detector.advance(behind_s, signal)
        self._publish(windows, detector.take_events())

    def _find_gaps(self, times_s: Floats) -> None:
        before_s = np.concatenate(([times_s[0] if self.end_s is None else self.end_s], times_s))
        before_s = np.maximum.accumulate(before_s)
        steps_s = np.diff(before_s)
        usual_s = steps_s[(steps_s > 0) & (steps_s <= 5)]
        if len(usual_s) and not (self._cause or any(self._rates.values())):
            self._step_s = float(usual_s[-1])
        found = steps_s > GAP_S
        found[0] |= self._cause is not None and steps_s[0] > 1.5 * self._step_s
        for at in np.flatnonzero(found):
            start_s, duration_s = before_s[at] + self._step_s, steps_s[at] - self._step_s
            cause = self._cause if self._cause and not at else "no samples came"
            gap = Gap(round(float(start_s), 3), round(float(duration_s), 3), cause)
            self._lost_s += gap.duration_s
            self._report(gap)
            if self._journal:
                self._journal.add_row("gaps", gap.start_s, gap.duration_s, gap.cause)
        if self.end_s is None and not self._dated:
            self._began = self._clock()
        self._first = self._first or (float(times_s[0]), self._clock())
        self.end_s, self._cause = float(before_s[-1]), None

    def _record(self, chunks: Iterable[Chunk], zero_s: float | None, now: Moment) -> None:
        if not (self._journal and self._first and self.end_s is not None):
            return
        for chunk in chunks:
            self._journal.add_samples(chunk)
        first_s, first = self._first
        paced = in_real_time(self.end_s - first_s, now.uptime_s - first.uptime_s)
        clock = LastSample(
            (now.boot_id, now.uptime_s, now.unix_s), self._live or paced, zero_s, self._reading_s
        )
        self._journal.set_meta(clock=clock._asdict())
        if self._began:
            # Counted back from now, so the date comes right once the wall clock has been set.
            start_s = round(now.unix_s - (now.uptime_s - self._began.uptime_s))
            self._journal.set_meta(start=datetime.fromtimestamp(start_s).astimezone().isoformat())
        self._journal.tick()

    def _publish(self, windows: Sequence[Window], events: Sequence[Event]) -> None:
        results: list[Window | Event] = [*windows, *events]
        for result in results:
            self._report(result)
        self._save(windows, events)

    def _save(self, windows: Sequence[Window], events: Sequence[Event]) -> None:
        if self._journal:
            for window in windows:
                self._journal.add_row("windows", window.start_s, window.probability, window.apnea)
            for event in events:
                self._journal.add_row("events", event.start_s, event.duration_s, event.kind)


def _missing(signal: str, times_s: Floats) -> Chunk:
    axes = SIGNALS[signal].axes
    return Chunk(signal, times_s, np.full((1, axes) if axes > 1 else 1, np.nan))


def summary_json(summary: Summary) -> dict[str, Any]:
    """The summary without its lists of windows and events, which were reported one by one."""
    fields = summary.to_json() | {"model": summary.model or None}
    return {key: value for key, value in fields.items() if key not in ("windows", "events")}
