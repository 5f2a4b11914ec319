"""Uses every public name of apnea-edge 0.1.0, with its members. Run it in this folder."""

import dataclasses
import json
import tempfile
from pathlib import Path

import numpy as np

from apnea_edge import (
    ApneaEdgeError,
    Bundle,
    Detector,
    Event,
    Oximetry,
    Recording,
    Summary,
    Window,
    load_bundle,
    read_recording,
    score,
    simulate_night,
)

SUMMARY_FIELDS = (
    "model",
    "duration_s",
    "valid_s",
    "sample_period_s",
    "event_count",
    "rei",
    "rei_range",
    "severity",
    "oximetry",
    "breaths_per_min",
    "votes",
    "windows",
    "events",
    "warnings",
)


def use_bundles():
    for name in ("spo2", "resp", "accel", "rr", "zleepnet"):
        assert load_bundle(name).name == name
    bundle = load_bundle(model=Path("bundle"))
    assert isinstance(bundle, Bundle)
    assert load_bundle(bundle) is bundle
    assert (bundle.folder.name, bundle.name) == ("bundle", "simulated")
    assert "simulated" in bundle.description
    assert isinstance(bundle.notices + bundle.credit, tuple)
    assert bundle.recipe["architecture"] == "step"
    assert bundle.accuracy
    assert bundle.parity["tflite"]["size_bytes"] == len(bundle.read("tflite"))
    assert bundle.index_spread is None or bundle.index_spread.per_hour >= 0
    spec = bundle.spec
    assert (spec.signals, spec.rate_hz, spec.length, spec.per_window) == (("spo2",), 0.5, 60, 15)
    assert (spec.stride_windows, spec.delay_windows, spec.classes) == (1, 1, ())
    assert (spec.inputs[0].feature, spec.inputs[1].offset) == ("slope", 9500)
    assert (spec.events.before_s, 0 < spec.threshold < 1) == (10, True)
    with tempfile.TemporaryDirectory() as folder:
        mine = Bundle(Path(folder), "mine", spec, "A copy", ("A notice",), bundle.index_spread)
        saved = mine.save(Path(folder), {"tflite": bundle.read(kind="tflite")})
        assert load_bundle(folder).hashes == saved.hashes == {"tflite": bundle.hashes["tflite"]}
    return bundle


def use_recordings():
    simulated = simulate_night(1, {"spo2": 1, "resp": 25}, events_per_hour=30, seed=3)
    assert {chunk.signal for chunk in simulated.stream()} == {"spo2", "resp"}
    note = simulated.annotations[0]
    assert (note.start_s >= 0, note.duration_s > 0, type(note.text)) == (True, True, str)

    path = "nights/simulated0.csv"
    recording = read_recording(path, rate_hz=None, channels=["spo2"], date_order="dmy")
    assert isinstance(recording, Recording)
    assert (recording.start, recording.annotations, recording.warnings) == (None, (), ())
    channel = recording.channels["spo2"]
    assert (channel.signal, channel.label, channel.rate_hz) == ("spo2", "spo2", 1)
    assert sum(len(chunk.values) for chunk in channel.read()) == 4320
    assert next(recording.stream(signals=["spo2"])).times_s[0] == 0
    copy = type(channel).of("spo2", channel.load().values, 1)
    return simulated, Recording(recording.name, recording.format, {"spo2": copy}, None, (), ("Hm",))


def use_detectors(bundle, recording):
    samples = recording.channels["spo2"].load()
    whole = score(recording, bundle, engine="litert")
    assert "Hm" in whole.warnings

    detector = Detector("bundle", 1)
    assert (detector.signals, detector.bundles[0].name) == (("spo2",), "simulated")
    windows = detector.push(float(samples.values[0])) + detector.push(list(samples.values[1:]))
    windows += detector.flush()
    events = detector.take_events()
    assert (tuple(windows), tuple(events)) == (whole.windows, whole.events)
    assert detector.finish().rei == whole.rei

    timed = Detector(model=bundle, rate=None, engine="onnx", origin_s=100, history=False)
    timed.push(samples=samples.values, times_s=samples.times_s + 100, signal="spo2")
    assert timed.advance(time_s=5000, signal="spo2")[-1].probability is None
    assert timed.finish().windows == ()

    class Constant:
        def run(self, features):
            return np.full((len(features), 1), 0.25)

    own = score(recording=recording, model=bundle, engine=lambda _: Constant())
    assert {window.probability for window in own.windows} - {None} == {0.25}
    return whole


def use_fusion(recording):
    fused = Detector(["spo2", "resp"], rate={"spo2": 1, "resp": 25})
    for signal in ("spo2", "resp"):
        fused.push(recording.channels[signal].load().values, signal=signal)
    assert len(fused.finish().windows) == len(score(recording).windows) == 120


def use_results(summary):
    assert (summary.model, summary.duration_s, summary.sample_period_s) == ("simulated", 4320, 1)
    assert summary.event_count == len(summary.events) > 0
    assert summary.rei > 0
    assert summary.severity in (None, "normal", "mild", "moderate", "severe")
    assert all(isinstance(warning, str) for warning in summary.warnings)
    assert json.loads(json.dumps(summary.to_json()))["schema"] == 1
    assert Summary(*(getattr(summary, name) for name in SUMMARY_FIELDS)).to_json()["rei"] > 0
    assert dataclasses.replace(summary, warnings=("Mine",)).to_json()["warnings"] == ["Mine"]

    window, event, oximetry = summary.windows[3], summary.events[0], summary.oximetry
    assert Window(window.start_s, window.probability, window.apnea).to_json()["start_s"] == 90
    assert Event(event.start_s, event.duration_s, event.kind).to_json()["kind"] == "desaturation"
    figures = (oximetry.odi3, oximetry.odi4, oximetry.mean, oximetry.min, oximetry.t90_s)
    assert Oximetry(*figures).min < oximetry.mean


def use_errors():
    assert str(ApneaEdgeError("Mine")) == "Mine"
    for mistake in (load_bundle, read_recording, Detector):
        try:
            mistake("nothing-by-this-name")
        except ApneaEdgeError:
            continue
        raise AssertionError(f"{mistake} raised nothing")


two_signals, night = use_recordings()
use_results(use_detectors(use_bundles(), night))
use_fusion(two_signals)
use_errors()
print("ok")
