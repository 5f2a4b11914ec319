"""The night's index and severity, and the words that must go with them."""

from collections.abc import Sequence
from dataclasses import dataclass

from apnea_edge.bundle import Bundle
from apnea_edge.streaming.results import SEVERITY_BOUNDS, severity_of

MIN_INDEX_S = 3600
OXIMETRY_LIMIT = "oximetry cannot rule apnea out: many events cause no fall in SpO2"


@dataclass(frozen=True, slots=True)
class Grade:
    rei: float | None
    rei_range: tuple[float, float] | None
    severity: str | None
    warnings: tuple[str, ...]


def grade(
    events: int, valid_s: int, duration_s: float, bundles: Sequence[Bundle], odi3: float | None
) -> Grade:
    """`bundles` are the models that scored a fair part of the night."""
    if not valid_s:
        cause = "too short for a 30 s window" if duration_s < 30 else "without enough signal"
        return Grade(None, None, None, (f"nothing was scored: the recording is {cause}",))
    if valid_s < MIN_INDEX_S:
        warning = f"an index needs an hour of valid signal, and there is {valid_s / 60:.1f} min"
        return Grade(None, None, None, (warning,))

    rei = round(events * 3600 / valid_s, 1)
    warnings = []
    if valid_s < duration_s * 0.7:
        warnings.append(f"only {valid_s / duration_s:.0%} of the recording had usable signal")
    rei_range = None
    spreads = [bundle.index_spread for bundle in bundles if bundle.index_spread]
    if spreads:
        spread = max(one.per_hour + one.share * rei for one in spreads)
        rei_range = (round(max(rei - spread, 0), 1), round(rei + spread, 1))
        low, high = map(severity_of, rei_range)
        if low != high:
            warnings.append(
                f"the index may lie from {rei_range[0]:g} to {rei_range[1]:g}, which crosses a "
                f"severity boundary: the night could be {low} to {high}"
            )
    if odi3 is not None and rei < SEVERITY_BOUNDS[0] and odi3 >= 2 * SEVERITY_BOUNDS[0]:
        warnings.append(
            f"SpO2 fell by 3 points {odi3:g} times an hour, far more often than the model "
            "confirmed an event; do not take this night for normal"
        )
    signals = {signal for bundle in bundles for signal in bundle.spec.signals}
    if signals <= {"spo2", "pulse"} and rei < SEVERITY_BOUNDS[1]:
        warnings.append(OXIMETRY_LIMIT)
    return Grade(rei, rei_range, severity_of(rei), tuple(warnings))
