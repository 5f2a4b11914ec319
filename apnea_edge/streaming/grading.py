"""The night's index and severity, and the words that must go with them."""

from collections.abc import Sequence
from dataclasses import dataclass

from apnea_edge.bundle import Bundle
from apnea_edge.signals.table import is_oximetry
from apnea_edge.streaming.results import SEVERITY_BOUNDS, severity_of
from apnea_edge.warning_table import Warn

MIN_INDEX_S = 3600
C_CONSTANTS = "MIN_INDEX_S"


@dataclass(frozen=True, slots=True)
class Grade:
    """The night's index, its range and severity, and the warnings that go with them."""

    rei: float | None
    rei_range: tuple[float, float] | None
    severity: str | None
    warnings: tuple[str, ...]


def grade(
    events: int, valid_s: int, duration_s: float, bundles: Sequence[Bundle], odi3: float | None
) -> Grade:
    """Grade a night. `bundles` are the models that scored a fair part of it."""
    if not valid_s:
        cause = "too short for a 30 s window" if duration_s < 30 else "without enough signal"
        return Grade(None, None, None, (Warn.NOTHING_SCORED.say(cause=cause),))
    if valid_s < MIN_INDEX_S:
        warning = Warn.SHORT.say(minutes=valid_s / 60)
        return Grade(None, None, None, (warning,))

    rei = round(events * 3600 / valid_s, 1)
    warnings = []
    if valid_s < duration_s * 0.7:
        warnings.append(Warn.GAPS.say(share=valid_s / duration_s))
    rei_range = None
    spreads = [bundle.index_spread for bundle in bundles if bundle.index_spread]
    if spreads:
        spread = max(one.per_hour + one.share * rei for one in spreads)
        rei_range = (round(max(rei - spread, 0), 1), round(rei + spread, 1))
        low, high = map(severity_of, rei_range)
        if low != high:
            warnings.append(
                Warn.BORDERLINE.say(low=rei_range[0], high=rei_range[1], lowest=low, highest=high)
            )
    if odi3 is not None and rei < SEVERITY_BOUNDS[0] and odi3 >= 2 * SEVERITY_BOUNDS[0]:
        warnings.append(Warn.MANY_FALLS.say(odi3=odi3))
    signals = {signal for bundle in bundles for signal in bundle.spec.signals}
    if is_oximetry(signals) and rei < SEVERITY_BOUNDS[1]:
        warnings.append(Warn.OXIMETRY.say())
    return Grade(rei, rei_range, severity_of(rei), tuple(warnings))
