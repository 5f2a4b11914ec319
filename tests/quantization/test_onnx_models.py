"""`convert` of ONNX files, from the command line to a scored night."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import onnx
import pytest
from converters.c.agreement import TARGETS, assert_same, build, night_of
from numpy.lib.stride_tricks import sliding_window_view
from onnx import TensorProto, helper
from quantization.fuzz_onnx import damaged, try_import
from quantization.onnx_graphs import Sketch, lowered, run_runtime
from quantization.random_onnx import random_model

from apnea_edge import load_bundle, read_recording, score, simulate_night
from apnea_edge.errors import GateError
from apnea_edge.quantization.onnx_graph.files import MAX_NODES
from apnea_edge.quantization.originals.engine import open_original_engine
from apnea_edge.quantization.originals.onnx_original import OnnxSource

FLAGS = "--offset 95 --scale 0.25 --logits --calibration night.csv"
BELTS = "--signal resp:thorax --signal resp:abdomen --signal spo2"


def spo2_of(seed):
    night = simulate_night(2, {"spo2": 1}, events_per_hour=25, seed=seed)
    return night.channels["spo2"].load().values


def write_night(path, **columns):
    rows = np.column_stack([np.arange(len(columns["spo2"])), *columns.values()])
    np.savetxt(path, rows, "%g", ",", header=",".join(["time", *columns]), comments="")


@pytest.fixture(autouse=True)
def calibration_night(tmp_path):
    write_night(tmp_path / "night.csv", spo2=spo2_of(2))


def fall_finder(shape=("batch", 1, 60), spoilt=None, opset=17):
    """Says apnea if SpO2 falls or rises by about 3 points within 15 s.

    A layer that is `spoilt` gets one filter so large that int8 has no steps left for the others.
    """
    s = Sketch(opset)
    edges, mix = np.zeros((3, 1, 16)), np.eye(3)
    edges[:, 0, 0], edges[:, 0, -1] = (1, -1, 1), (-1, 1, -1)
    edges[2] *= 900 if spoilt == "edges" else 1
    mix[2] = (900 * (spoilt == "mix"), 0, 0)
    y = s("Relu", s("Conv", "x", edges, layer="edges"), layer="relu")
    y = s("Relu", s("Conv", y, mix[..., None], layer="mix"), layer="relu")
    y = s("Flatten", s("GlobalMaxPool", y, layer="pool"), layer="pool")
    return s.model(shape, s("Gemm", y, [[4.0, 4, 0]], [-5.4], transB=1, layer="head"))


def decisions(bundle, engine):
    night = night_of(spo2=(spo2_of(3), 1))
    return np.array([window.apnea for window in score(night, bundle, engine=engine).windows[1:]])


@pytest.mark.parametrize("opset", [11, 20])
def test_an_onnx_file_reaches_every_runtime_and_decides_as_it_did(opset, command, tmp_path):
    model = fall_finder(("batch", 1, "time"), opset=opset)
    windows = (sliding_window_view(spo2_of(3), 60)[::30, None].astype(np.float32) - 95) / 4
    expected = run_runtime(model, windows)[:, 0] >= 0
    assert 30 < expected.sum() < len(expected) - 30
    onnx.save(model, "own.onnx", save_as_external_data=True, location="own.data", size_threshold=0)
    assert "--length" in command(f"convert own.onnx {FLAGS} --out out").stderr

    result = command(f"convert own.onnx {FLAGS} --length 60 --to onnx c --out out --json")
    assert (result.exit_code, result.stderr) == (0, "")
    printed = json.loads(result.stdout)
    assert printed["parity"]["tflite"]["c_agreement"] >= 0.98
    by_name = {layer["name"]: layer for layer in printed["layers"]}
    assert by_name.keys() == {"input", "edges", "mix", "pool", "head"}
    assert (by_name["edges"]["macs"], by_name["head"]["macs"]) == (45 * 3 * 16, 3)
    Path("own.data").unlink()
    bundle = load_bundle(tmp_path / "out")
    assert np.array_equal(decisions(bundle, open_original_engine), expected)
    for engine in ("litert", "onnx"):
        assert np.mean(decisions(bundle, engine) == expected) >= 0.98
    assert command("convert out --calibration night.csv --out again").exit_code == 0


def test_an_onnx_file_converts_without_tensorflow_and_can_be_profiled(command, tmp_path):
    onnx.save(fall_finder((32, 1, 60)), "own.onnx")
    script = (
        "import sys; sys.modules['tensorflow'] = None; from apnea_edge.converters import convert; "
        "convert.apart = lambda call, *given: call(*given); from apnea_edge.cli import main; main()"
    )
    line = f"convert own.onnx {FLAGS} --to onnx --out out".split()
    subprocess.run([sys.executable, "-c", script, *line], check=True, capture_output=True)
    result = command("profile own.onnx --hours 0.1 --device rpi-4 --json")
    assert result.exit_code == 0, result.stderr


@pytest.mark.parametrize("spoilt", ["edges", "mix"])
def test_a_spoilt_layer_comes_first_in_the_report_and_in_the_failure(spoilt, command):
    onnx.save(fall_finder(spoilt=spoilt), "own.onnx")
    result = command(f"convert own.onnx {FLAGS} --out out --min-agreement 0 --report page.html")
    assert result.stdout.split("RAM")[1].splitlines()[1].startswith(f"{spoilt} ")
    layers = Path("page.html").read_text().split('class="layers"')[1]
    assert layers.split('<th scope="row">')[1].startswith(f"{spoilt} ")


def test_a_failed_gate_names_the_worst_layer_and_still_writes_its_page(command):
    s = Sketch()
    high = s("Relu", s("Conv", "x", [[[1.0]]], [3e5], layer="lift"), layer="relu")
    back = s("Conv", high, [[[-1.0]]], [3e5], layer="lower")
    onnx.save(s.model((1, 1, 60), s("Flatten", s("GlobalAveragePool", back))), "own.onnx")
    result = command(f"convert own.onnx {FLAGS} --out out --report page.html")
    assert result.exit_code == 3, result.stderr
    assert "moves the probability most in 'lift'" in result.stderr
    assert "tflite is not written" in Path("page.html").read_text().lower()
    assert not Path("out").exists()


def belts_model():
    """Says apnea if the thorax moves much less than the abdomen."""
    s = Sketch()
    sizes = s("GlobalAveragePool", s("Abs", s("Slice", "x", [30], [60], [2])))
    return s.model((1, 3, 60), s("Gemm", s("Flatten", sizes), [[-9.0], [5.5], [0.1]]))


def test_each_belt_reaches_its_own_channel_with_its_own_scale_in_python_and_c(command, tmp_path):
    breaths = simulate_night(2, {"resp": 1}, events_per_hour=0).channels["resp"].load().values
    breaths = (breaths - breaths.mean()) / breaths.std()
    is_weak = np.arange(7200) // 300 % 2 == 1
    thorax, abdomen = 500 + 100 * breaths * np.where(is_weak, 0.3, 1), 0.2 * breaths
    write_night("night.csv", thorax=thorax, abdomen=abdomen, spo2=spo2_of(2))
    onnx.save(belts_model(), "own.onnx")
    scaling = "--offset 500 --offset 0 --offset 95 --scale 0.01 --scale 5 --scale 0.25"
    line = f"convert own.onnx {BELTS} {scaling} --logits --calibration night.csv --out out"
    result = command(line)
    assert result.exit_code == 0, result.stderr

    detected = json.loads(command("detect night.csv --model out --json").stdout)
    said = [(one["apnea"], is_weak[30 * at]) for at, one in enumerate(detected["windows"])]
    assert sum(found == wanted for found, wanted in said) > 0.95 * len(said)
    bundle = load_bundle(tmp_path / "out")
    assert_same(bundle, read_recording("night.csv"), build(bundle, TARGETS["sanitized"], tmp_path))
    write_night("one_belt.csv", abdomen=abdomen, spo2=spo2_of(2))
    refused = command("detect one_belt.csv --model out")
    assert refused.exit_code == 1
    assert "resp:thorax" in refused.stderr


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--signal resp --signal resp --signal spo2", "name each, from resp:"),
        (f"{BELTS} --offset 0 --offset 95", "--offset is given 2 times for 3 --signal"),
        ("--signal spo2", "give one for each channel"),
    ],
)
def test_flags_that_would_feed_a_channel_wrongly_are_refused(flags, cause, command):
    onnx.save(belts_model(), "own.onnx")
    result = command(f"convert own.onnx {flags} --logits --out out")
    assert (result.exit_code, cause in result.stderr) == (1, True)


def test_a_shape_that_does_not_show_time_needs_the_layout(command):
    s = Sketch()
    onnx.save(s.model((1, 2, 2), s("Flatten", s("GlobalAveragePool", "x"))), "own.onnx")
    assert "--layout" in command("convert own.onnx --signal spo2 --signal pulse --out out").stderr


def with_weights_at(location, **entries):
    model = fall_finder()
    weights = model.graph.initializer[0]
    weights.ClearField("raw_data")
    weights.data_location = TensorProto.EXTERNAL
    for key, value in {"location": location, **entries}.items():
        weights.external_data.add(key=key, value=str(value))
    return model.SerializeToString()


def nested_branches():
    """A graph inside a node's attribute, a thousand times over, in protobuf's own encoding."""
    content = b""
    for tag in [b"\x32", b"\x2a", b"\x0a"] * 1000 + [b"\x3a"]:
        size = len(content)
        content = tag + bytes([size & 127 | 128, size >> 7 & 127 | 128, size >> 14]) + content
    return content


def doubling_functions():
    """Each of 25 functions calls the next twice."""
    model, versions = fall_finder(), [helper.make_opsetid("", 17)]
    for level in range(25):
        calls = [helper.make_node(f"f{level + 1}", ["a"], [out], domain="own") for out in "bc"]
        model.functions.append(helper.make_function("own", f"f{level}", "a", "c", calls, versions))
    model.graph.node.append(helper.make_node("f0", ["x"], ["y"], domain="own"))
    return model.SerializeToString()


def huge_constant():
    s = Sketch()
    return s.model((1, 60), s("Add", "x", s("ConstantOfShape", [1 << 30, 60]))).SerializeToString()


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: fall_finder().SerializeToString()[:300], "cut short"),
        (lambda: fall_finder(opset=9).SerializeToString(), "opset_version=11"),
        (nested_branches, "nested too deeply"),
        (doubling_functions, f"limit of {MAX_NODES:,} operators"),
        (huge_constant, "too large"),
        (lambda: with_weights_at("../night.csv"), "only from a file beside it"),
        (lambda: with_weights_at(Path("night.csv").resolve()), "only from a file beside it"),
        (lambda: with_weights_at("link.data"), "only from a file beside it"),
        (lambda: with_weights_at("absent.data"), "not beside it; copy both"),
        (lambda: with_weights_at("own.onnx", length=1 << 40), "cut short"),
    ],
)
def test_a_bad_file_gets_one_message(make, cause, command):
    Path("models").mkdir()
    Path("models/link.data").symlink_to("../night.csv")
    Path("models/own.onnx").write_bytes(make())
    result = command("convert models/own.onnx --out out")
    assert (result.exit_code, result.stderr.count("\n")) == (1, 1)
    assert cause in result.stderr


@pytest.mark.parametrize("name", ["own.onnx", "own.tflite", "own.keras"])
def test_a_huge_file_is_refused_unread(name, command):
    with Path(name).open("wb") as file:
        file.truncate(5 << 30)
    assert "larger than the limit of 1 GiB" in command(f"convert {name} --out out").stderr


def test_dilated_same_padding_is_taken_though_onnx_runtime_refuses_it():
    s, options = Sketch(), {"auto_pad": "SAME_UPPER", "dilations": [3], "kernel_shape": [2]}
    model = s.model((1, 1, 40), s("Conv", "x", [[[1.0, 100.0]]], **options))
    ramp = np.arange(1, 41, dtype=np.float32).reshape(1, 40, 1)
    (answer,) = OnnxSource(model.SerializeToString(), Path("own.onnx")).run([ramp])
    assert answer.ravel()[[0, 1, -1]].tolist() == [300, 401, 39]


def test_a_damaged_file_is_imported_or_gets_a_message():
    random = np.random.default_rng(0)
    models = [random_model(seed, 3)[0] for seed in range(30)]
    outcomes = [try_import(damaged(model, random)) for model in models * 5]
    assert 10 < sum(outcomes) < len(outcomes) - 10


def test_an_axis_that_only_fits_when_cut_to_32_bits_is_refused():
    s = Sketch()
    model = s.model((1, 2, 40), s("LogSoftmax", "x", axis=-(1 << 40)))
    with pytest.raises(GateError, match="`axis` that is out of range"):
        lowered(model, np.ones((1, 2, 40), np.float32))


def test_a_kernel_that_never_leaves_its_padding_is_refused():
    s = Sketch()
    model = s.model((1, 2, 40), s("Conv", "x", np.ones((2, 2, 3)), pads=[4, 1], strides=[1000]))
    with pytest.raises(GateError, match="nothing but its padding"):
        lowered(model, np.ones((1, 2, 40), np.float32))


@pytest.mark.parametrize(
    ("ending", "shape"),
    [
        (lambda s, y: s("Squeeze", s("GlobalMaxPool", y)), (1, 2)),
        (lambda s, y: y, (1, 4, 2)),
        (lambda s, y: s("Transpose", y, perm=[0, 2, 1]), (1, 4, 2)),
        (lambda s, y: s("Transpose", y, perm=[2, 0, 1]), (1, 4, 2)),
    ],
)
def test_an_answer_gets_its_batch_first_and_its_classes_last(ending, shape):
    s = Sketch()
    model = s.model((1, 1, 120), ending(s, s("Conv", "x", [[[1.0]], [[-2.0]]], strides=[30])))
    source = OnnxSource(model.SerializeToString(), Path("own.onnx"))
    window = np.full((1, 120, 1), 3, np.float32)
    assert source.checked_graph([[window]]).outputs[0].shape == shape
    assert np.array_equal(source.run([window])[0], np.broadcast_to([3, -6], shape))
