"""The SpO2 front end: one clean value a second, in hundredths of a point."""

from dataclasses import dataclass

import numpy as np

from apnea_edge.arrays import Bools, Floats, Ints
from apnea_edge.signals.front_end import Block, Candidate, Measures, Oximetry
from apnea_edge.signals.grid import MISSING, WINDOW_S, Hold, bin_means, to_fixed
from apnea_edge.signals.spo2.artefacts import ArtefactFilter
from apnea_edge.signals.spo2.desaturation import DesaturationFinder, turning_points
from apnea_edge.signals.spo2.spo2_evidence import Spo2Evidence
from apnea_edge.signals.spo2.spo2_quality import JUDGED_S, Spo2Quality
from apnea_edge.tables.faults import FIRST_FAULT, Quality
from apnea_edge.tables.signals import SPO2
from apnea_edge.tables.warnings import Warn

LOWEST, HIGHEST = (round(100 * percent) for percent in SPO2.usable or ())
STEP = 50  # falls are measured in half points: through an analogue output, 3 can read as 2.97
ODI_DEPTHS = (300, 400)
HOLD_S = 5  # the slowest oximeter that can show an event gives a value every 5 s
LOW = 9000
LOW_OXYGEN_S = 1800  # under that; healthy nights have a minute or two
MANY_DROPOUTS = 10  # an hour
C_CONSTANTS = "LOWEST HIGHEST STEP ODI_DEPTHS HOLD_S LOW LOW_OXYGEN_S MANY_DROPOUTS"


@dataclass(slots=True)
class _Totals:
    """The sums that some windows add to the night's oximetry."""

    valid_s: int = 0
    total: int = 0
    low_s: int = 0
    lowest: int = HIGHEST
    falls3: int = 0
    falls4: int = 0

    def plus(self, values: Ints, falls: Ints) -> "_Totals":
        """Add windows, given as their rows of the trace and of their counts of falls."""
        values = values[values != MISSING]
        falls3, falls4 = falls.sum(0).tolist()
        lowest = int(values.min(initial=HIGHEST))
        low_s = int(np.count_nonzero(values < LOW))
        return self + _Totals(len(values), int(values.sum()), low_s, lowest, falls3, falls4)

    def __add__(self, other: "_Totals") -> "_Totals":
        return _Totals(
            self.valid_s + other.valid_s,
            self.total + other.total,
            self.low_s + other.low_s,
            min(self.lowest, other.lowest),
            self.falls3 + other.falls3,
            self.falls4 + other.falls4,
        )


class Spo2FrontEnd:
    """The front end that cleans SpO2, sums up the night, and proposes desaturations."""

    def __init__(self, event_depth: int = ODI_DEPTHS[0]) -> None:
        """Propose each fall of at least `event_depth` hundredths of a point."""
        self._event_depth = int(event_depth)
        if not STEP <= self._event_depth <= 2000:
            raise ValueError(f"event_depth must lie from {STEP} to 2000; got {event_depth}")
        self._finders = {
            depth: DesaturationFinder(depth) for depth in (*ODI_DEPTHS, self._event_depth)
        }
        self._quality = Spo2Quality()
        self._evidence = Spo2Evidence()
        self._artefacts = ArtefactFilter()
        self._uncleaned_hold, self._hold = Hold(HOLD_S), Hold(HOLD_S)
        self._second = 0
        self._last = MISSING
        self._trusted = _Totals()
        self._suspect = _Totals()  # of the suspect windows under way

    def process(self, times_us: Ints, values: Floats, windows: int) -> Block:
        """Take the samples of the next whole windows."""
        fixed = to_fixed(values, 100)
        fixed = np.where((fixed < LOWEST) | (fixed > HIGHEST), MISSING, np.minimum(fixed, 10000))
        means = bin_means(times_us, fixed, WINDOW_S, windows)
        quality = self._quality.process(self._uncleaned_hold.fill(means))
        trace = self._hold.fill(self._artefacts.clean(means, self._second))
        valid = trace != MISSING
        is_quiet = np.frombuffer(bytes(quality), np.uint8) != Quality.NOISY
        self._evidence.process(trace[valid & is_quiet.repeat(WINDOW_S)])

        found = self._find_desaturations(trace, valid)
        self._evidence.add_desaturations(found[ODI_DEPTHS[0]])
        falls = np.column_stack([self._count(found[depth], windows) for depth in ODI_DEPTHS])
        self._add_up(trace.reshape(-1, WINDOW_S), falls, quality)
        self._second += len(trace)
        events = found[self._event_depth]
        return Block({"spo2": trace}, valid, events, quality, found[ODI_DEPTHS[0]])

    def measures(self) -> Measures:
        """Give the oximetry of the night so far, without the windows that have a fault."""
        night = self._trusted + self._suspect
        if not night.valid_s:
            return Measures()
        verdict = self._evidence.judge(night.valid_s, night.falls3)
        warnings = [*self._quality.warnings(verdict.is_saturated), *verdict.warnings]
        odi3 = odi4 = None
        if night.valid_s >= JUDGED_S:
            hours = night.valid_s / 3600
            odi3, odi4 = round(night.falls3 / hours, 1), round(night.falls4 / hours, 1)
            dropouts = self._finders[self._event_depth].dropouts
            if dropouts * 3600 >= MANY_DROPOUTS * night.valid_s:
                warnings.append(Warn.DROPOUTS.format(count=dropouts))
        if night.low_s >= LOW_OXYGEN_S:
            warnings.append(Warn.LOW_OXYGEN.format(minutes=night.low_s // 60))
        mean = round(night.total / night.valid_s / 100, 2)
        oximetry = Oximetry(odi3, odi4, mean, night.lowest / 100, night.low_s)
        return Measures(
            oximetry, warnings=tuple(warnings), changing_percent=verdict.changing_percent
        )

    def _find_desaturations(self, trace: Ints, valid: Bools) -> dict[int, list[Candidate]]:
        """Find those of each depth, and mark the dropouts that hide no event as `valid`."""
        coarse = np.where(valid, (trace + STEP // 2) // STEP * STEP, MISSING)
        places = turning_points(coarse, self._last)
        self._last = int(coarse[-1])
        seconds, values = (places + self._second).tolist(), coarse[places].tolist()
        found = {depth: finder.find(seconds, values) for depth, finder in self._finders.items()}
        for from_s, until_s in self._finders[self._event_depth].watched:
            valid[max(from_s - self._second, 0) : max(until_s - self._second, 0)] = True
        return found

    def _count(self, falls: list[Candidate], windows: int) -> Ints:
        """Count the desaturations found in each of the next windows."""
        found_s = np.array([fall.found_s for fall in falls], np.intp)
        return np.bincount((found_s - self._second) // WINDOW_S, minlength=windows)

    def _add_up(self, rows: Ints, falls: Ints, quality: list[Quality]) -> None:
        """Add windows to the oximetry totals. Discard suspect windows if a fault follows."""
        fates = np.frombuffer(bytes(quality), np.uint8)
        decided = np.flatnonzero(fates != Quality.SUSPECT)
        until = 0
        if len(decided):
            until = decided[-1] + 1
            trusted = fates[decided[decided.searchsorted(np.arange(until))]] < FIRST_FAULT
            if trusted[0]:
                self._trusted += self._suspect
            self._trusted = self._trusted.plus(rows[:until][trusted], falls[:until][trusted])
            self._suspect = _Totals()
        if until < len(fates):
            self._suspect = self._suspect.plus(rows[until:], falls[until:])
