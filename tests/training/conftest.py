import pytest

from apnea_edge import simulate_night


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
