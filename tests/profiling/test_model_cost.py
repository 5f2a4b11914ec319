import importlib.util
import sys
from dataclasses import replace

import pytest
from profiling.networks import Network

from apnea_edge import load_bundle, score, simulate_night
from apnea_edge.bundle import shipped_bundles
from apnea_edge.device_profiles.loader import load_device
from apnea_edge.engines.litert import LiteRtEngine
from apnea_edge.profiling.estimate import network_ms
from apnea_edge.profiling.model_cost import model_cost

MLPERF_MACS = (264_192, 2_656_768, 7_489_664, 12_501_632, 826_368)  # AD, KWS, VWW, IC, SWW
MOBILENET_MACS = (569e6, 300e6)
# The profile with the same core, the clock of the timed chip, its threads, and milliseconds.
PUBLISHED = [
    ("nrf52840", 120, 1, MLPERF_MACS, (10.05, 181.9, 600.6, 704.2)),
    ("nrf52840", 120, 1, MLPERF_MACS, (8.60, 99.8, 301.2, 389.6)),
    ("nrf52840", 120, 1, MLPERF_MACS, (7.58, 75.1, 230.5, 226.9)),
    ("pico-2", 128, 1, MLPERF_MACS, (6.27, 76.1, 232.0, 316.2)),
    ("pico-2", 160, 1, MLPERF_MACS, (4.85, 44.2, 133.4, 139.7, 11.66)),
    ("pico-2", 150, 1, MLPERF_MACS, (58.95, 60.40, 1375, 1710, 192.4)),
    ("esp32-s3", 240, 1, (7.2e6, 7.2e6), (54, 2300)),
    ("rpi-3b-plus", 1400, 4, MOBILENET_MACS, (46, 30)),
    ("rpi-zero-2w", 1400, 4, MOBILENET_MACS, (46, 30)),
    ("android-low", 1400, 4, MOBILENET_MACS, (46, 30)),
    ("rpi-4", 1500, 4, MOBILENET_MACS, (29, 20)),
    ("rpi-4", 1500, 4, MOBILENET_MACS, (24, 17)),
    ("rpi-4", 1500, 1, MLPERF_MACS, (0.19, 0.42, 2.60, 1.07)),
    ("android-mid", 2400, 1, MOBILENET_MACS, (64,)),
    ("android-mid", 2400, 4, (569e6, 569e6), (13.4, 5.0)),
]


@pytest.fixture
def micro(need):
    need(importlib.util.find_spec("tflite_micro"), "tflite-micro")


def test_macs_equal_the_values_worked_by_hand(tmp_path):
    network = Network(60).conv(8, 5, stride=2).conv(4, 3).depthwise(7, multiplier=2).dense(10)
    cost = model_cost(network.bundle(tmp_path))
    assert [(layer.operator, layer.macs) for layer in cost.layers] == [
        ("CONV_2D", 1120),  # 28 places x 8 filters x 5 taps
        ("CONV_2D", 2496),  # 26 places x 4 filters x 3 taps x 8 channels
        ("DEPTHWISE_CONV_2D", 1456),  # 26 places x 8 channels x 7 taps
        ("FULLY_CONNECTED", 2080),  # 208 x 10
        ("FULLY_CONNECTED", 10),
        ("LOGISTIC", 0),
    ]
    assert cost.layers[0].constant_bytes == 8 * 5 + 8 * 4


def test_macs_of_the_converted_zleepnet_equal_the_values_worked_by_hand():
    macs = [layer.macs for layer in model_cost(load_bundle("zleepnet")).layers if layer.macs]
    assert macs == [20 * 20 * 32 * 9, 8 * 8 * 32 * 9 * 32, 2 * 2 * 64 * 9 * 32, 64 * 24, 24 * 2]


@pytest.mark.parametrize(("name", "clock_mhz", "threads", "macs", "times_ms"), PUBLISHED)
def test_the_ranges_cover_the_published_timings(name, clock_mhz, threads, macs, times_ms):
    device = load_device(name)
    device = replace(device, hardware=replace(device.hardware, clock_mhz=clock_mhz))
    for count, time_ms in zip(macs, times_ms, strict=False):
        low, high = network_ms(device, count)
        assert low <= time_ms * threads <= high < 50 * low


@pytest.mark.parametrize("name", shipped_bundles())
def test_without_tflite_micro_the_arena_is_estimated_a_little_high(micro, monkeypatch, name):
    real = model_cost(load_bundle(name))
    monkeypatch.setitem(sys.modules, "tflite_micro", None)
    guess = model_cost(load_bundle(name))
    assert (real.arena_source, guess.arena_source) == ("measured", "estimated")
    assert guess.micro_fault is None
    assert real.arena_bytes <= guess.arena_bytes <= 1.5 * real.arena_bytes + 2048


def test_the_arena_is_what_tflite_micro_needs(micro, tmp_path):
    from tflite_micro import runtime

    bundle = Network(600).conv(32, 5).conv(8, 3).bundle(tmp_path)
    arena = model_cost(bundle).arena_bytes
    runtime.Interpreter.from_bytes(bundle.read("tflite"), arena_size=arena + 64)
    with pytest.raises(RuntimeError):
        runtime.Interpreter.from_bytes(bundle.read("tflite"), arena_size=arena - 256)


def test_an_operator_that_tflite_micro_lacks_is_named(micro, tmp_path):
    assert "SIGN" in model_cost(Network(30).plain("SIGN").bundle(tmp_path)).micro_fault


@pytest.mark.parametrize("name", shipped_bundles())
def test_the_micro_engine_follows_the_reference_kernels(micro, name):
    night = simulate_night(0.5, dict.fromkeys(load_bundle(name).spec.signals))
    reference = score(night, name, engine=lambda bundle: LiteRtEngine(bundle, reference=True))
    assert len({window.probability for window in reference.windows}) > 2
    ours = score(night, name, engine="micro")
    pairs = zip(ours.windows, reference.windows, strict=True)
    steps = sorted(abs(one.probability - other.probability) * 256 for one, other in pairs)
    # One step of the last dense layer moves a sigmoid near 0.5 by several of its own.
    assert steps[len(steps) * 9 // 10] <= 1
    assert steps[-1] <= 8
