import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from chromium import FLAGS
from hypothesis import HealthCheck, settings

from apnea_edge import read_recording, simulate_night

settings.register_profile(
    "quick",
    derandomize=True,
    max_examples=40,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("quick")


@pytest.fixture(scope="session", autouse=True)
def private_cache(tmp_path_factory):
    """A run starts with no compiled model. Its workers share those that they compile."""
    folder = tmp_path_factory.getbasetemp()
    with pytest.MonkeyPatch.context() as patch:
        of_run = folder.parent if "PYTEST_XDIST_WORKER" in os.environ else folder
        patch.setenv("XDG_CACHE_HOME", str(of_run / "cache"))
        yield


@pytest.fixture(scope="session")
def need():
    """`need(found, what)` skips on a user's machine, and fails in CI, when `found` is false."""

    def check(found, what):
        if not found:
            (pytest.fail if os.environ.get("CI") else pytest.skip)(f"needs {what}")
        return found

    return check


@pytest.fixture(scope="session")
def data(need):
    """The folder of real recordings."""
    folder = os.environ.get("APNEA_EDGE_DATA")
    need(folder and Path(folder).is_dir(), "the real recordings: set APNEA_EDGE_DATA")
    return Path(folder).resolve()


@pytest.fixture(scope="session")
def run():
    """`run("detect", path)` runs the command in a process of its own."""

    def command(*arguments, **options):
        return subprocess.run(
            [sys.executable, "-m", "apnea_edge", *map(str, arguments)],
            **{"capture_output": True, "text": True, "timeout": 600, **options},
        )

    return command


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


@pytest.fixture(scope="session")
def own_folder(tmp_path_factory):
    """Four simulated nights of three people, as CSV files with event lists."""
    folder = tmp_path_factory.mktemp("own")
    for seed, name in enumerate(["ann__1", "ann__2", "bo", "cy"]):
        night = simulate_night(1.5, {"spo2": 1}, events_per_hour=15 + 5 * seed, seed=seed)
        samples = night.channels["spo2"].load()
        rows = (f"{t:g},{v:g}\n" for t, v in zip(samples.times_s, samples.values, strict=True))
        (folder / f"{name}.csv").write_text("time,spo2\n" + "".join(rows))
        rows = (f"{e.start_s:.1f},{e.duration_s:.1f},{e.text}\n" for e in night.annotations)
        (folder / f"{name}.events.csv").write_text("start_s,duration_s,kind\n" + "".join(rows))
    return folder


@pytest.fixture(scope="module")
def browser(need):
    from playwright.sync_api import sync_playwright

    path = need(shutil.which("chromium") or shutil.which("google-chrome"), "Chromium")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=path, args=FLAGS)
        yield browser
        browser.close()
