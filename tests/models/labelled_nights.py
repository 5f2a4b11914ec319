from apnea_edge import simulate_night
from apnea_edge.models.datasets.labelled_night import LabelledNight


def simulated_nights(signal, count, hours):
    nights = []
    for seed in range(count):
        recording = simulate_night(hours, {signal: None}, events_per_hour=8 + seed, seed=seed)
        name = f"night{seed}"
        nights.append(
            LabelledNight(name, name, "simulated", "", recording, events=recording.annotations)
        )
    return nights
