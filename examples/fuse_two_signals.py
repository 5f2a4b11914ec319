"""Score SpO2 and a breathing belt together, so that each event counts once.

The samples are simulated, and come in chunks of one signal at a time.
"""

from collections import Counter

from apnea_edge import Detector, simulate_night

night = simulate_night(hours=2, signals={"spo2": 1, "resp": 25})

detector = Detector(["spo2", "resp"])
for chunk in night.stream():
    detector.push(chunk.values, chunk.times_s, signal=chunk.signal)

summary = detector.finish()
print(f"{summary.rei} events an hour by {summary.model}")
print(dict(Counter(event.kind for event in summary.events)))
print(*summary.warnings, sep="\n")
