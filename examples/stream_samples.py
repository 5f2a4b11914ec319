"""Feed a detector one sample at a time, as a sensor would, and print each event when it is known.

The samples are simulated. With `history=False`, memory stays flat however long the night is.
"""

from apnea_edge import Detector, simulate_night

samples = simulate_night(hours=2).channels["spo2"].load()

detector = Detector("spo2", history=False)
for time_s, spo2 in zip(samples.times_s, samples.values, strict=True):
    if detector.push(spo2, time_s):
        for event in detector.take_events():
            print(f"{event.kind} at {event.start_s} s, for {event.duration_s} s")

summary = detector.finish()
print(f"{summary.event_count} events, {summary.rei} an hour")
print(*summary.warnings, sep="\n")
