import tracemalloc
from dataclasses import replace

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from apnea_edge import Event, read_recording, score, simulate_night
from apnea_edge.recordings.recording import Channel
from apnea_edge.report.detail import gather
from apnea_edge.report.traces import Trace, plan_runs


@given(st.integers(1, 10**7), st.lists(st.floats(0, 1), max_size=60), st.sampled_from([0.2, 1]))
def test_runs_cover_the_night_once_within_their_budget(duration_s, places, step_s):
    events = [Event(int(place * duration_s), 20, "apnea") for place in sorted(places)]
    runs = plan_runs(duration_s, step_s, events, 4096)
    ends = [run.start_s + run.step_s * run.bins for run in runs]
    np.testing.assert_allclose([run.start_s for run in runs], [0, *ends[:-1]])
    assert duration_s - 1e-6 <= ends[-1] <= duration_s + step_s + 1e-6
    assert len(Trace(runs).points()) <= 4096 + 2


@given(st.lists(st.integers(0, 20_000), max_size=8))
def test_thinning_keeps_a_single_dip_for_any_chunking(cuts):
    times, values = np.arange(20_000.0), np.full(20_000, 96.0)
    values[12_345], values[100:4000] = 71, np.nan
    trace = Trace(plan_runs(20_000, 1, [], 512))
    for part in np.split(np.arange(20_000), sorted(cuts)):
        trace.add(times[part], values[part])
    points = trace.points()
    assert (np.nanmin(points), np.nanmax(points)) == (71, 96)
    assert 0.15 < np.isnan(points).mean() < 0.2


def test_an_event_in_a_week_of_signal_keeps_its_detail():
    runs = plan_runs(7 * 86400, 0.2, [Event(400_000, 25, "apnea")], 4096)
    (fine,) = [run for run in runs if not run.extremes]
    assert fine.step_s == 0.2
    assert fine.start_s < 400_000 - 30 < 400_055 < fine.start_s + fine.bins * 0.2


def test_memory_does_not_follow_the_sample_rate():
    summary = score(simulate_night(2))
    tracemalloc.start()
    gather(simulate_night(2, {"resp": 500}), summary)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2 * 3600 * 500 * 8 / 4


def test_time_by_saturation_agrees_with_the_summary(data):
    recording = read_recording(data / "ucddb" / "ucddb027.rec")
    summary = score(recording)
    assert sum(gather(recording, summary).saturation_s[:3]) == summary.oximetry.t90_s > 0


def test_an_events_fall_is_read_across_the_blocks_of_a_long_night():
    values = np.full(9000, 97.0)
    values[7670:7691] = np.linspace(97, 87, 21)  # a block of windows ends at 7680 s
    values[7691:7701] = np.linspace(88, 97, 10)
    recording = replace(simulate_night(1), channels={"spo2": Channel.of("spo2", values, 1)})
    summary = replace(score(recording), events=(Event(7670, 20, "desaturation"),))
    assert gather(recording, summary).event_spo2.tolist() == [[97, 87]]
