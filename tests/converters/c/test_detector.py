import shutil
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from converters.c.agreement import assert_agree, assert_same, night_of, records_of, reference
from converters.c.random_models import one_neuron
from hypothesis import given, settings
from hypothesis import strategies as st

from apnea_edge import read_recording, simulate_night
from apnea_edge.bundle import IndexSpread, load_bundle
from apnea_edge.converters.c.host.footprint import measure_footprint
from apnea_edge.converters.c.host.native import NativeDetector
from apnea_edge.converters.c.host.replay import ADVANCE, FINISH, RECORD, to_records
from apnea_edge.profiling.model_cost import model_cost
from apnea_edge.spec import EventRule, Input, Spec

NIGHTS = {
    "spo2": ["tao2025/06.edf", "ucddb/ucddb024.rec", "exports/checkme-o2-max-20260309.csv"],
    "zleepnet": ["exports/checkme-o2-max-20260220-short.csv", "tao2025/06.edf"],
    "resp": ["apnea-ecg/a01r.hea", "exports/*_BRP.edf"],
    "accel": ["accel-phone/*.csv"],
    "rr": ["apnea-ecg/x29.qrs"],
    "spo2+resp": ["apnea-ecg/a04r.hea", "apnea-ecg/b01r.hea"],
}
LEVEL = Input("spo2", "spo2", offset=9400, gain=0.01, limit=900)
WAVE = Input("resp", "wave", gain=0.02)
SPECS = {
    "late": Spec(
        (Input("spo2", "spo2", "slope", gain=0.01), LEVEL),
        0.5,
        40,
        delay_windows=3,
        front_end={"spo2": {"event_depth": 100}},
        events=EventRule(0.4, before_s=40, after_s=60),
    ),
    "minutes": Spec((LEVEL, WAVE), 2, 45, 2, 1, events=EventRule(per_minute=True)),
    "belt": Spec((WAVE, Input("resp", "raw", gain=2**-18)), 4, 150, events=EventRule(0.3)),
    "stacked": Spec(
        (
            Input("spo2", "raw", offset=9000, gain=-0.004, rest=9600),
            Input("pulse", "raw", "slope", gain=0.01),
        ),
        4 / 3,
        50,
        stride_windows=2,
        events=EventRule(before_s=-20, after_s=-30),
    ),
    "both": Spec((LEVEL, WAVE), 2, 45, 1, 2, events=EventRule(0.45, after_s=20)),
    "chest": Spec((Input("accel", "amplitude", offset=100, gain=0.03),), 1, 30),
}


@cache
def in_python(model, path):
    """A real night's calls, and Python's answers to them, which serve for every processor."""
    bundles, recording = list(map(load_bundle, model.split("+"))), read_recording(path)
    return records_of(bundles, recording), reference(bundles, recording)


@pytest.mark.parametrize("target", ["host", "aarch64", "cortex-m4", "rv32imc"])
@pytest.mark.parametrize("model", NIGHTS)
def test_real_nights_give_the_bits_and_events_of_python(model, target, compiled, data):
    paths = [path for pattern in NIGHTS[model] for path in sorted(data.glob(pattern))]
    replay, expected = compiled(model, target), [in_python(model, path) for path in paths[:6]]
    nights = [assert_agree(python, replay(records)) for records, python in expected]
    assert sum(night.valid_s for night in nights) > 100
    assert model == "accel" or any(night.events for night in nights)


class Detectors:
    """A bundle and its C detector by name. Hypothesis would print every field of a plain dict."""

    def __init__(self, bundles):
        self._built = {name: (one, NativeDetector(one).replay) for name, one in bundles.items()}

    def __getitem__(self, name):
        return self._built[name]


@pytest.fixture(scope="module")
def detectors(need, tmp_path_factory):
    need(shutil.which("cc"), "a C compiler")
    folder, spread = tmp_path_factory.mktemp("specs"), IndexSpread(2.5, 0.3)
    bundles = {
        name: one_neuron(spec, folder / name, spec.stride_windows, index_spread=spread)
        for name, spec in SPECS.items()
    }
    return Detectors(bundles)


def troubled(signal, hours, rate_hz, random):
    """A simulated signal with dropouts, jolts, flat lines, noise, gaps and an uneven clock."""
    night = simulate_night(hours, {signal: rate_hz}, events_per_hour=50, seed=random.integers(99))
    samples = night.channels[signal].load()
    values, kept = samples.values.copy(), np.ones(len(samples.values), bool)
    for _ in range(int(hours * 30)):
        first = random.integers(len(values))
        stretch = slice(first, first + int(rate_hz * random.choice([1, 4, 12, 50, 200])) + 1)
        shape, trouble = values[stretch].shape, random.integers(7)
        values[stretch] = (
            values[stretch],
            np.nan,
            values[first],
            values[stretch] - random.uniform(0, 12),
            values[stretch] * random.choice([0, 0.05, 3]),
            values[first] + random.normal(0, random.choice([0.001, 2]), shape),
            values[stretch] - 3 * (np.indices(shape)[0] // max(rate_hz, 1) % 2),
        )[trouble]
        kept[stretch] &= trouble != 0
    kept[:70] = True
    times = samples.times_s + random.integers(2) * random.uniform(0, 0.4 / rate_hz, len(values))
    return values[kept], None, times[kept].round(3)


@pytest.mark.parametrize("name", SPECS)
@settings(max_examples=12)
@given(st.integers(0, 2**32), st.sampled_from([0.11, 0.3, 1.6]), st.sampled_from([0.25, 1, 2.7]))
def test_any_troubled_night_gives_the_answers_of_python(name, detectors, seed, hours, rate_hz):
    bundle, replay = detectors[name]
    random, rates = np.random.default_rng(seed), {"resp": 4 * rate_hz, "accel": 10 + rate_hz}
    channels = {
        signal: troubled(signal, hours, rates.get(signal, rate_hz), random)
        for signal in bundle.spec.signals
    }
    assert_same(bundle, night_of(**channels), replay)


def test_a_fall_every_two_seconds_loses_no_event(detectors):
    bundle = detectors["late"][0]
    # Half a point is too little to be noise, and the step keeps it from counting as frozen.
    sawtooth = np.tile([97.0, 96.5], 2000) - (np.arange(4000) >= 2000)
    rule, options = replace(bundle.spec.events, threshold=0), {"spo2": {"event_depth": 50}}
    bundle = replace(bundle, spec=replace(bundle.spec, events=rule, front_end=options))
    summary = assert_same(bundle, night_of(spo2=(sawtooth, 1)), NativeDetector(bundle).replay)
    assert summary.event_count > 1900


def test_many_falls_beside_a_normal_index_are_pointed_out(detectors):
    bundle = load_bundle("spo2")
    deaf = replace(bundle, spec=replace(bundle.spec, events=EventRule(threshold=1)))
    summary = assert_same(deaf, simulate_night(3), NativeDetector(deaf).replay)
    assert "many_falls" in summary.warning_codes


def calls(times_s, values, end_s):
    records = np.zeros(len(times_s) + 1, RECORD)
    records["time_us"] = np.append(times_s, end_s) * 1e6
    records["values"][:-1, 0], records["signal"][-1] = values, FINISH
    return records


def test_samples_too_far_apart_give_no_index(detectors):
    night = detectors["late"][1](calls(np.arange(0, 9000, 6), 97, 9000))
    assert (night.figures["rei"], night.figures["severity"]) == (None, None)
    assert "slow" in night.warning_codes
    assert night.figures["refused"] > 1400


def test_times_count_from_the_first_and_late_samples_are_left_out(detectors):
    replay, times = detectors["late"][1], np.arange(600)
    values = 95 + 3 * np.sin(times / 9)
    clean = replay(calls(times, values, 600))
    odd = replay(calls(np.insert(times, 99, 5) + 1.8e9, np.insert(values, 99, 60), 1.8e9 + 600))
    assert (odd.outputs.tolist(), odd.events) == (clean.outputs.tolist(), clean.events)
    assert odd.figures["refused"] == 1


@pytest.mark.parametrize("model", ["spo2", "belt", "chest"])
def test_extreme_input_runs_clean_under_the_sanitizers(model, compiled, detectors):
    bundle = detectors[model][0] if model in SPECS else load_bundle(model)
    random, count = np.random.default_rng(0), 400_000
    edges = [0, 5e-324, 40, 100.5, 97, 2**24 - 1, 2**28 - 1, 2**32 - 1, 1e308, np.inf, np.nan]
    records = np.zeros(count, RECORD)
    runs = np.repeat(random.choice(edges, count // 500), 500)[:, np.newaxis]
    records["values"] = runs * random.choice([1, 1, -1], (count, 3))
    records["values"][:9000] = random.integers(2**63, size=(9000, 3)).view(np.float64)
    steps = random.choice([0, 1, 999, 30_000, 100_000], count)
    steps[50_000:330_000], steps[350_000] = 0, 20_000 * 10**6  # one overfull bin, and a long gap
    records["time_us"] = 2**63 - 1 - steps.sum() + steps.cumsum()
    records["values"][50_000:330_000] = 2**24 - 1
    records["signal"] = random.integers(len(bundle.spec.signals), size=count)
    records["signal"][1000::997] = random.choice([ADVANCE, 3, 99, -9], len(records[1000::997]))
    records["time_us"][500::1009] = 0
    records["signal"][-100] = FINISH
    night = compiled(bundle, "sanitized")(records)
    assert len(night.windows) == steps[1:-99].sum() // 30_000_000
    assert night.figures["refused"] > 500


@pytest.mark.parametrize("cpu", ["cortex-m4", "cortex-m33"])
def test_spo2_fits_4_kb_of_ram_28_of_flash_and_3_instructions_a_mac(cpu, compiled):
    bundle, replay = load_bundle("spo2"), compiled("spo2", cpu)
    size, cost = measure_footprint(bundle, cpu), model_cost(bundle)
    assert size.ram_bytes + size.stack_bytes <= 4 * 1024
    assert sum(layer.constant_bytes for layer in cost.layers) < size.flash_bytes <= 28 * 1024
    assert cost.macs / 2 < size.instructions_per_window <= 3 * cost.macs
    # The painted stack also holds the harness's own frames.
    used = replay(to_records(simulate_night(1.1), ("spo2",))).figures["stack_bytes"]
    assert size.stack_bytes / 2 < used <= size.stack_bytes + 48


def test_there_is_no_footprint_without_the_cross_compiler(monkeypatch, tmp_path):
    monkeypatch.setenv("PATH", str(tmp_path))
    assert measure_footprint(load_bundle("spo2"), "cortex-m4") is None
