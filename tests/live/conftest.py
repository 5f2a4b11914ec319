import numpy as np
import pytest

from apnea_edge import read_recording, simulate_night


@pytest.fixture(scope="session")
def real_night(data):
    """SpO2 and pulse of a night with many events and some sensor-off time, in whole numbers."""
    channels = read_recording(data / "ucddb" / "ucddb024.rec").channels
    spo2, pulse = (np.rint(channels[name].load().values) for name in ("spo2", "pulse"))
    spo2[9000:9100] = np.nan
    return spo2, np.where(np.isnan(spo2), np.nan, np.nan_to_num(pulse, nan=60))


@pytest.fixture(scope="session")
def spo2():
    """Half an hour of simulated SpO2 at 1 Hz, with events."""
    return simulate_night(0.5, events_per_hour=50).channels["spo2"].load().values
