"""Add up a night's windows and events, and take back those of a signal that proves faulty."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

from apnea_edge.signals.front_end import Candidate
from apnea_edge.signals.grid import WINDOW_S
from apnea_edge.spec import Spec
from apnea_edge.streaming.building import build_event, build_window
from apnea_edge.streaming.model.scorer import Step
from apnea_edge.streaming.results import Event, FaultSpan, Window
from apnea_edge.streaming.retraction import StandingResults
from apnea_edge.tables.faults import FIRST_FAULT, Quality
from apnea_edge.tables.figures import KINDS
from apnea_edge.tables.signals import SPO2

HOUR_MINUTES = 60


class WorstHour:
    """The most events that start within any 60 whole minutes."""

    def __init__(self, settled: int = 0) -> None:
        """Start with no event, or after an hour with so many."""
        self._counts = [0] * HOUR_MINUTES  # by minute, in a ring
        self._minute = 0
        self._in_hour, self._settled = 0, settled

    @property
    def count(self) -> int:
        """The most so far."""
        return max(self._settled, self._in_hour)

    def add(self, start_s: int) -> None:
        """Count an event. They may come a few minutes out of order."""
        minute = start_s // 60 if start_s > 0 else 0
        if minute > self._minute + HOUR_MINUTES:
            self._minute = minute - HOUR_MINUTES
        while self._minute < minute:
            self._minute += 1
            self._in_hour -= self._counts[self._minute % HOUR_MINUTES]
            self._counts[self._minute % HOUR_MINUTES] = 0
        self._counts[minute % HOUR_MINUTES] += 1
        self._in_hour += 1

    def settle(self) -> None:
        """Declare that none of the events so far will be taken back."""
        self._settled = self.count

    def take_back(self, events: int) -> None:
        """Forget this many of the latest events."""
        for age in range(HOUR_MINUTES):
            place = (self._minute - age) % HOUR_MINUTES
            taken = min(self._counts[place], events)
            self._counts[place] -= taken
            self._in_hour -= taken
            events -= taken


@dataclass(slots=True)
class _ProvisionalSpan:
    """The seconds and events that a run of suspect windows has added to one model's tally."""

    first_window: int
    valid_s: int = 0
    events: int = 0


@dataclass(slots=True)
class ModelTally:
    """One model's part in the night. In the marks of windows and events, `name` stands for it."""

    signals: tuple[str, ...]
    valid_s: int = 0
    fault_windows: Counter[Quality] = field(default_factory=Counter)
    provisional: _ProvisionalSpan | None = None
    last_fault: range = range(0)  # its windows

    @property
    def name(self) -> str:
        """Its first signal."""
        return self.signals[0]


def source_of_kind(kind: str, specs: Sequence[Spec]) -> int:
    """Find the place of the model from whose signal such an event comes."""
    for place, spec in enumerate(specs):
        if spec.events.per_minute:
            gives_it = kind == "minute"
        else:
            gives_it = kind != "minute" and (kind == "desaturation") == (SPO2.name in spec.signals)
        if gives_it:
            return place
    return 0


class Tally:
    """Counts the night's usable time and events. With `history`, it also keeps them."""

    def __init__(
        self,
        specs: Sequence[Spec],
        signals: Sequence[tuple[str, ...]],
        history: bool,
        knows_spo2_level: bool = True,
    ) -> None:
        """Start a night of the models with these specs, each of which scores its `signals`."""
        self.models = list(map(ModelTally, signals))
        self.valid_s = self.event_count = 0
        self.worst_hour = WorstHour()
        self.standing = StandingResults()
        self.faults = FaultLog()
        self._sources = {kind: self.models[source_of_kind(kind, specs)] for kind in KINDS}
        self._history = history
        self._knows_spo2_level = knows_spo2_level
        self._untaken: list[Event] = []
        self._window = -1
        # Seconds of the night that only suspect models have scored, by the names of those.
        self._provisional_s: Counter[tuple[str, ...]] = Counter()

    def add_window(self, steps: Sequence[Step], night: Step) -> Window:
        """Take each model's step, and the one that they make together."""
        self._window += 1
        self.valid_s += night.valid_s
        start_s = self._window * WINDOW_S
        fault = None
        failed: dict[str, int] = {}
        suspects: tuple[str, ...] = ()
        trusted = False
        for place, model in enumerate(self.models):
            step = steps[place]
            model.valid_s += step.valid_s
            if not step.quality:
                trusted = trusted or step.valid_s > 0
                if model.provisional:
                    self._confirm(model)
            elif step.quality < FIRST_FAULT:
                model.provisional = model.provisional or _ProvisionalSpan(self._window)
                model.provisional.valid_s += step.valid_s
                if step.valid_s:
                    suspects += (model.name,)
            else:
                fault = step.quality.name.lower()
                failed[model.name] = self._retract(model, step.quality)
        depends_on = () if trusted else suspects
        if depends_on:
            self._provisional_s[depends_on] += night.valid_s
        takes_back = (start_s - min(failed.values())) // WINDOW_S if failed else 0
        window = build_window(
            start_s, night.probability, night.apnea, fault, takes_back, depends_on, failed or None
        )
        if self._history:
            self.standing.add(window)
        if night.confirmed:
            self.add_events(night.confirmed)
        return window

    def add_events(self, confirmed: Iterable[Candidate]) -> None:
        """Count events, but for those that end in a fault of the signal that showed them."""
        for candidate in confirmed:
            model = self._sources.get(candidate.kind, self.models[0])
            last_s = candidate.start_s + candidate.duration_s - 1
            window = min(last_s // WINDOW_S, self._window)
            if window in model.last_fault:
                continue
            if not [one for one in self.models if one.provisional and one.provisional.events]:
                self.worst_hour.settle()
            depends_on = None
            if model.provisional and window >= model.provisional.first_window:
                model.provisional.events += 1
                depends_on = model.name
            event = build_event(
                candidate.start_s,
                candidate.duration_s,
                candidate.kind,
                candidate.lowest_spo2 if self._knows_spo2_level else None,
                depends_on,
            )
            self.event_count += 1
            self.worst_hour.add(event.start_s)
            self._untaken.append(event)
            if self._history:
                self.standing.add(event)

    def take_events(self) -> list[Event]:
        """Return the events counted since the last call."""
        events, self._untaken = self._untaken, []
        return events

    def note_fault(self, model: ModelTally, fault: Quality, windows: range) -> None:
        """Count these windows of a model as having a fault."""
        model.fault_windows[fault] += len(windows)
        for signal in model.signals:
            self.faults.add(signal, fault, windows)

    def _confirm(self, model: ModelTally) -> None:
        """Let the model's suspect windows stand for good."""
        model.provisional = None
        for names in [names for names in self._provisional_s if model.name in names]:
            del self._provisional_s[names]

    def _retract(self, model: ModelTally, fault: Quality) -> int:
        """Give a fault to this window and the suspect ones before it; return their first second."""
        span = model.provisional or _ProvisionalSpan(self._window)
        model.provisional = None
        windows = range(span.first_window, self._window + 1)
        self.note_fault(model, fault, windows)
        goes_on = model.last_fault.stop == windows.start
        model.last_fault = range(model.last_fault.start, windows.stop) if goes_on else windows
        model.valid_s -= span.valid_s
        for names in [names for names in self._provisional_s if model.name in names]:
            seconds = self._provisional_s.pop(names)
            others = tuple(name for name in names if name != model.name)
            if others:
                self._provisional_s[others] += seconds
            else:
                self.valid_s -= seconds
        if span.events:
            self.event_count -= span.events
            self.worst_hour.take_back(span.events)
        return windows.start * WINDOW_S


class FaultLog:
    """Collects the stretches of each signal that have a fault."""

    def __init__(self) -> None:
        """Start with none."""
        self._spans: dict[str, list[FaultSpan]] = {}

    @property
    def spans(self) -> list[FaultSpan]:
        """All of them, signal by signal."""
        return [span for spans in self._spans.values() for span in spans]

    def add(self, signal: str, fault: Quality, windows: range) -> None:
        """Note a fault in these windows, and join it to the same fault just before them."""
        spans = self._spans.setdefault(signal, [])
        code, start_s = fault.name.lower(), windows.start * WINDOW_S
        if spans and (spans[-1].fault, spans[-1].end_s) == (code, start_s):
            start_s = spans.pop().start_s
        spans.append(FaultSpan(signal, code, start_s, windows.stop * WINDOW_S))
