"""The Python detector on LiteRT's reference kernels, and the C one beside it."""

import os

import numpy as np

from apnea_edge.converters.c.export import write_sources
from apnea_edge.converters.c.network import Network
from apnea_edge.converters.c.replay import to_records
from apnea_edge.converters.c.toolchain import BOARDS, Toolchain
from apnea_edge.engines.litert import LiteRtEngine
from apnea_edge.recordings.recording import Channel, Recording
from apnea_edge.streaming.detector import Detector
from apnea_edge.streaming.results import SEVERITIES

STRICT = ("-std=c99", "-Wall", "-Wextra", "-pedantic", "-Wshadow", "-Werror")
SANITIZE = ("-O0", "-fsanitize=address,undefined", "-fno-sanitize-recover=all")
NATIVE = "-march=native" if os.uname().machine == "x86_64" else "-mcpu=native"
TARGETS = {
    "host": Toolchain(("gcc", *STRICT, "-O2", NATIVE)),
    "portable": Toolchain(("clang", *STRICT, "-O1", "-DAPNEA_PORTABLE")),
    "sanitized": Toolchain(("clang", *STRICT, *SANITIZE, NATIVE)),
    "aarch64": Toolchain(
        ("aarch64-linux-gnu-gcc", *STRICT, "-O2"),
        ("-static",),
        ("qemu-aarch64", "-cpu", "cortex-a53"),
    ),
    **{
        cpu: Toolchain((*board.compiler, *STRICT), board.linking, board.emulator)
        for cpu, board in BOARDS.items()
    },
}


def night_of(**channels):
    """From `signal=(values, rate_hz)` or `signal=(values, None, times_s)`."""
    made = {signal: Channel.of(signal, *channel) for signal, channel in channels.items()}
    return Recording("test", "memory", made)


def build(bundle, target, folder):
    """A function from calls to the C detector's answers."""
    write_sources(bundle, folder / "src")
    target.build(folder / "src", folder / "replay")
    classes = Network.of(bundle).answer.size
    return lambda records: target.replay(folder / "replay", records, classes)


def reference(bundle, recording):
    """The summary, and the int8 outputs of each window."""
    engine, outputs = LiteRtEngine(bundle, reference=True), []

    class Tap:
        def run(self, features):
            outputs.append(engine.run(features))
            return outputs[-1]

    rates = {signal: channel.rate_hz for signal, channel in recording.channels.items()}
    detector = Detector(bundle, rates, engine=lambda _: Tap(), origin_s=0)
    for chunk in recording.stream(bundle.spec.signals):
        detector.push(chunk.values, chunk.times_s, chunk.signal)
    summary, answer = detector.finish(), Network.of(bundle).answer
    real = np.concatenate([np.empty((0, answer.size)), *outputs])
    steps = np.rint(real / answer.scales[0]) + answer.zero_points[0]
    return summary, np.repeat(steps, bundle.spec.stride_windows, 0)[: len(summary.windows)]


def assert_same(bundle, recording, replay):
    """Outputs, decisions, events and every figure of the summary; returns Python's summary."""
    summary, outputs = reference(bundle, recording)
    result = replay(to_records(recording, bundle.spec.signals))
    np.testing.assert_array_equal(result.outputs, outputs)
    assert result.decisions == [window.apnea for window in summary.windows]
    assert tuple(sorted(result.events, key=lambda event: event.start_s)) == summary.events
    oximetry, (low, high) = summary.oximetry, summary.rei_range or (None, None)
    expected = {
        "refused": 0,
        "valid_s": summary.valid_s,
        "event_count": summary.event_count,
        "severity": summary.severity and SEVERITIES.index(summary.severity),
        "rei": summary.rei,
        "worst_hour_rei": summary.worst_hour_rei,
        "chance_mild": summary.chance_mild,
        "chance_moderate": summary.chance_moderate,
        "rei_low": low,
        "rei_high": high,
        "odi3": oximetry and oximetry.odi3,
        "odi4": oximetry and oximetry.odi4,
        "mean_spo2": oximetry and oximetry.mean,
        "lowest_spo2": oximetry and oximetry.min,
        "t90_s": oximetry and oximetry.t90_s,
        "breaths_per_min": summary.breaths_per_min,
    }
    np.testing.assert_equal({name: result.figures[name] for name in expected}, expected)
    codes = set(summary.warning_codes) - {"model_notice"}  # C has those in APNEA_NOTICES
    assert result.warning_codes == codes
    return summary
