"""The self-test's vectors: a simulated stretch of night, and the Python detector's answers."""

from pathlib import Path

import numpy as np

from apnea_edge.bundle import Bundle
from apnea_edge.converters.c.render import HERE, render
from apnea_edge.converters.c.replay import KINDS
from apnea_edge.engines.litert import LiteRtEngine
from apnea_edge.recordings.simulate import simulate_night
from apnea_edge.signals.table import SIGNALS
from apnea_edge.streaming.detector import Detector

DURATION_S = 900
DROPOUT_S = (400, 440)
NO_READING = -(1 << 15)


def write_vectors(bundle: Bundle, folder: Path, tolerance: int) -> None:
    """Write `selftest_vectors.h`, with 16-bit samples at the least rate so that it fits a board."""
    signals = bundle.spec.signals
    rate_hz = max(1, *(int(SIGNALS[signal].slowest_hz) for signal in signals))
    night = simulate_night(DURATION_S / 3600, dict.fromkeys(signals, rate_hz), events_per_hour=60)
    detector = Detector(bundle, rate_hz, engine=lambda one: LiteRtEngine(one, reference=True))
    units = [100 if SIGNALS[signal].usable else 10_000 for signal in signals]
    columns = []
    for signal, unit in zip(signals, units, strict=True):
        steps = np.rint(night.channels[signal].load().values * unit)
        steps[DROPOUT_S[0] * rate_hz : DROPOUT_S[1] * rate_hz] = np.nan
        detector.push(steps / unit, signal=signal)
        columns.append(np.nan_to_num(steps, nan=NO_READING))
    found = [window.probability for window in detector.finish().windows]
    render(
        HERE / "templates" / "selftest_vectors.h.jinja",
        folder,
        period_us=1_000_000 // rate_hz,
        tolerance=tolerance,
        units=units,
        samples=np.column_stack(columns).astype(np.int16).ravel(),
        probabilities=np.array([-1 if one is None else one for one in found], np.float32),
        events=[(e.start_s, e.duration_s, KINDS.index(e.kind)) for e in detector.take_events()],
    )
