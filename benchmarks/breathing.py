"""What a night of breathing costs: `python benchmarks/breathing.py`. The nights are simulated.

It exits 1 if a target is missed.
"""

import sys
import time
import tracemalloc
from dataclasses import replace

from apnea_edge import Detector, score, simulate_night

HOURS = 8
MOST_CPU_S = 1.5  # "about a second"
MOST_GROWTH = 1.1


def cpu_s(signal: str, rate_hz: float) -> float:
    """The least of three runs, with the samples made beforehand."""
    night = simulate_night(HOURS, {signal: rate_hz})
    chunks = list(night.stream())
    channel = replace(night.channels[signal], read=lambda: iter(chunks))
    night = replace(night, channels={signal: channel})
    runs = []
    for _ in range(3):
        begin = time.process_time()
        score(night)
        runs.append(time.process_time() - begin)
    return min(runs)


def peaks_bytes(signal: str, rate_hz: float) -> tuple[int, int]:
    """The most memory allocated up to the end of the first hour, and of the night."""
    detector = Detector(signal, rate_hz, history=False)
    first_hour = 0
    tracemalloc.start()
    for chunk in simulate_night(HOURS, {signal: rate_hz}).stream():
        detector.push(chunk.values)
        detector.take_events()
        if chunk.times_s[0] < 3600:
            first_hour = tracemalloc.get_traced_memory()[1]
    whole = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return first_hour, whole


def main() -> int:
    """Print the figures, and return the exit status."""
    for rate_hz in (1, 25, 200):
        print(f"resp at {rate_hz} Hz: {HOURS} h in {cpu_s('resp', rate_hz):.2f} s of CPU")
    spent_s = cpu_s("accel", 50)
    print(
        f"accel at 50 Hz: {HOURS} h in {spent_s:.2f} s of CPU "
        f"(target: about 1, at most {MOST_CPU_S})"
    )
    first_hour, whole = peaks_bytes("accel", 50)
    print(
        f"accel at 50 Hz: {first_hour / 1e6:.2f} MB at peak after 1 h, {whole / 1e6:.2f} MB after "
        f"{HOURS} h: {whole / first_hour:.2f} times (target: 1, at most {MOST_GROWTH})"
    )
    return 0 if spent_s <= MOST_CPU_S and whole <= MOST_GROWTH * first_hour else 1


if __name__ == "__main__":
    sys.exit(main())
