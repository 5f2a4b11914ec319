"""The Python detector on LiteRT's reference kernels, and the C one beside it."""

import os
from dataclasses import astuple, replace
from operator import attrgetter
from types import SimpleNamespace

import numpy as np

from apnea_edge.converters.c.constants import BOUND_FIGURES, warnings_in_c
from apnea_edge.converters.c.export import write_sources
from apnea_edge.converters.c.host.replay import to_records
from apnea_edge.converters.c.host.toolchain import BOARDS, RISC_V, Toolchain
from apnea_edge.converters.c.layout import as_plan
from apnea_edge.converters.c.network.network import Network
from apnea_edge.converters.c.sources import as_bundles
from apnea_edge.engines.litert import LiteRtEngine
from apnea_edge.recordings.recording import Channel, Recording
from apnea_edge.streaming.detector import Detector
from apnea_edge.tables.figures import SEVERITIES
from apnea_edge.tables.warnings import Warn

STRICT = ("-std=c99", "-Wall", "-Wextra", "-pedantic", "-Wshadow", "-Werror")
SANITIZE = ("-O0", "-fsanitize=address,undefined", "-fno-sanitize-recover=all")
X86 = os.uname().machine == "x86_64"
NATIVE = "-march=native" if X86 else "-mcpu=native"
TARGETS = {
    "host": Toolchain(("gcc", *STRICT, "-O2", NATIVE)),
    "avx2": Toolchain(("gcc", *STRICT, "-O2", "-mavx2" if X86 else NATIVE)),
    "portable": Toolchain(("clang", *STRICT, "-O1", "-DAPNEA_PORTABLE")),
    "sanitized": Toolchain(("clang", *STRICT, *SANITIZE, NATIVE)),
    "aarch64": Toolchain(
        ("aarch64-linux-gnu-gcc", *STRICT, "-O2"),
        ("-static",),
        ("qemu-aarch64", "-cpu", "cortex-a53"),
    ),
    **{
        cpu: Toolchain((*board.compiler, *STRICT), board.linking, board.emulator)
        for cpu, board in {**BOARDS, "rv32imc": RISC_V}.items()
    },
}


def night_of(**channels):
    """From `signal=(values, rate_hz)` or `signal=(values, None, times_s)`."""
    made = {signal: Channel.of(signal, *channel) for signal, channel in channels.items()}
    return Recording("test", "memory", made)


def build(models, target, folder):
    """A function from calls to the C detector's answers."""
    write_sources(models, folder / "src")
    target.build(folder / "src", folder / "replay")
    classes = Network.of(as_bundles(models)[0]).answer.size

    def replay(records):
        return target.replay(folder / "replay", records, classes)

    replay.folder = folder
    return replay


def signals_of(models):
    return tuple(as_plan(models).required_signals)


class Reference:
    """Python's detector, and what it has reported so far."""

    def __init__(self, models, rates=None, **options):
        self._first, self._outputs = as_bundles(models)[0], []
        self.plan = as_plan(models)
        self.detector = Detector(as_bundles(models), rates, engine=self._open_engine, **options)
        self.windows = []

    def _open_engine(self, bundle):
        engine = LiteRtEngine(bundle, reference=True)

        def run(features):
            self._outputs.append(engine.run(features))
            return self._outputs[-1]

        return SimpleNamespace(run=run) if bundle is self._first else engine

    def push(self, *arguments):
        self.windows += self.detector.push(*arguments)

    def finish(self):
        self.windows += self.detector.flush()
        self.events, self.summary = self.detector.take_events(), self.detector.finish()
        answer, stride = Network.of(self._first).answer, self._first.spec.stride_windows
        real = np.concatenate([np.empty((0, answer.size)), *self._outputs])
        steps = np.rint(real / answer.scales[0]) + answer.zero_points[0]
        self.outputs = np.repeat(steps, stride, 0)[: len(self.windows)]
        return self


def reference(models, recording):
    rates = {signal: channel.rate_hz for signal, channel in recording.channels.items()}
    python = Reference(models, rates, origin_s=0, check_clock=False)
    measured = [name for name in python.plan.measured_signals if name in recording.channels]
    for chunk in recording.stream([*signals_of(models), *measured]):
        python.push(chunk.values, chunk.times_s, chunk.signal)
    return python.finish()


def records_of(models, recording):
    return to_records(recording, signals_of(models), as_plan(models).measured_signals)


def assert_same(models, recording, replay):
    """Returns Python's summary."""
    return assert_agree(reference(models, recording), replay(records_of(models, recording)))


def assert_agree(python, result):
    """Outputs, windows, events and every figure of the summary; returns Python's summary."""
    summary = python.summary
    np.testing.assert_array_equal(result.outputs, python.outputs)
    assert result.windows == [
        replace(one, probability=one.probability and float(np.float32(one.probability)))
        for one in python.windows
    ]
    assert result.events == python.events
    plan = python.plan
    signals = [*plan.required_signals, *plan.measured_signals, *plan.derived_signals]
    assert_same_marks(python, result)

    night = summary.to_json()
    expected = {row.name: figure_at(night, row.path) for row in BOUND_FIGURES}
    expected["duration_s"] = int(summary.duration_s)
    expected["severity"] = summary.severity and SEVERITIES.index(summary.severity)
    np.testing.assert_equal({name: result.figures[name] for name in expected}, expected)
    usable_s = [result.figures[f"usable_s {place}"] for place in range(len(signals))]
    assert usable_s == list(map(summary.usable_s.get, signals))
    codes = set(summary.warning_codes) - {"model_notice"}  # C has those in APNEA_NOTICES
    assert result.warning_codes == codes
    assert result.no_grade_because == set(summary.no_grade_because)
    assert result.figures["warning_bits"] == released_bits(codes)
    assert result.figures["no_grade_bits"] == released_bits(summary.no_grade_because)
    return summary


def assert_same_marks(python, result):
    names = [bundle.spec.signals[0] for bundle in python.plan.bundles]
    assert list(map(astuple, result.marked_events(names))) == list(map(astuple, python.events))
    marks = attrgetter("depends_on", "failed")
    assert list(map(marks, result.marked_windows(names))) == list(map(marks, python.windows))


def figure_at(night, path):
    """The value under keys such as `oximetry.odi3` or `rei_range.0`."""
    for key in path.split("."):
        night = night and night[int(key) if key.isdigit() else key]
    return night


def released_bits(codes):
    rows = [row for row in warnings_in_c().values() if row.code in codes]
    return sum({1 << Warn[row.value.released_as or row.name].value.bit for row in rows})
