"""TFLite Micro's wheel has no headers. Ours stand in, and hand each call to the real runtime."""

import ctypes
import re
import shutil
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from converters.c.test_exports import WARNINGS, call

from apnea_edge.bundle import load_bundle, shipped_bundles
from apnea_edge.converters.tflm import write_tflm
from apnea_edge.engines.graph import read_graph
from apnea_edge.engines.micro import arena_bytes

runtime = pytest.importorskip("tflite_micro").runtime
FAILED = 4


def write_from_a_base_install(models, folder):
    with pytest.MonkeyPatch.context() as patch:
        patch.setitem(sys.modules, "tflite_micro", None)
        write_tflm(models, folder)
    headers = folder / "tensorflow/lite/micro"
    headers.mkdir(parents=True)
    shutil.copy(Path(__file__).with_name("micro_stand_in.h"), headers / "micro_interpreter.h")
    (headers / "micro_mutable_op_resolver.h").touch()
    return (folder / "src/apnea_network.h").read_text()


@pytest.fixture
def build(need, tmp_path):
    need(shutil.which("c++"), "a C++ compiler")

    def library_for(bundle, *defines):
        flags = [*WARNINGS.split(), "-fPIC", "-I.", "-Isrc", "-DAPNEA_SELFTEST_NO_MAIN", *defines]
        call("cc", *flags, "-c", "selftest.c", *tmp_path.glob("src/*.c"), cwd=tmp_path)
        objects = ["src/apnea_network.cc", *tmp_path.glob("*.o")]
        call("c++", "-std=c++17", *flags, "-shared", *objects, "-o", "micro.so", cwd=tmp_path)
        library, model = ctypes.CDLL(str(tmp_path / "micro.so")), bundle.read("tflite")
        graph, seen = read_graph(model), {}

        @ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_size_t, ctypes.c_int)
        def allocate(start, size, operators):
            seen["model"], seen["operators"] = ctypes.string_at(start, len(model)), operators
            seen["runtime"] = runtime.Interpreter.from_bytes(seen["model"], arena_size=size)

        @ctypes.CFUNCTYPE(None, *[ctypes.POINTER(ctypes.c_void_p)] * 2)
        def invoke(inputs, outputs):
            for place, tensor in enumerate(graph.inputs):
                values = np.frombuffer(ctypes.string_at(inputs[place], tensor.size), np.int8)
                seen["runtime"].set_input(values.reshape(tensor.shape), place)
            seen["runtime"].invoke()
            for place, tensor in enumerate(graph.outputs):
                answer = seen["runtime"].get_output(place).tobytes()
                ctypes.memmove(outputs[place], answer, tensor.size)

        library.stand_in_connect(allocate, invoke)
        library.seen, library.hooks = seen, (allocate, invoke)
        return library

    return library_for


@pytest.mark.parametrize("recorded", [True, False])
def test_the_export_passes_its_self_test_within_its_arena(recorded, build, tmp_path):
    bundle = load_bundle("spo2") if recorded else replace(load_bundle("zleepnet"), arenas={})
    assert ("Measured" in write_from_a_base_install(bundle, tmp_path)) == recorded
    library, model = build(bundle), bundle.read("tflite")
    assert library.apnea_selftest(ctypes.create_string_buffer(1 << 20)) == 0
    assert library.seen["model"] == model
    assert library.seen["operators"] == len({one.name for one in read_graph(model).operators})


def test_a_night_is_restored_into_other_memory(build, tmp_path):
    bundle = load_bundle("spo2")
    write_from_a_base_install(bundle, tmp_path)
    library = build(bundle)
    unbroken, before, after, one, other = (ctypes.create_string_buffer(1 << 16) for _ in range(5))

    def push(detector, seconds):
        for second in seconds:
            spo2 = ctypes.c_int32(97 - second // 5 % 8)
            time_us = ctypes.c_int64(second * 10**6)
            assert library.apnea_push_int(detector, 0, time_us, ctypes.byref(spo2)) == 0

    def save(detector, into):
        return ctypes.c_size_t(library.apnea_save(detector, into, ctypes.c_size_t(len(into))))

    library.apnea_init(unbroken, None)
    push(unbroken, range(900))
    library.apnea_init(before, None)
    push(before, range(815))
    size = save(before, other)
    ctypes.memset(before, 0xA5, len(before))
    assert library.apnea_restore(after, None, other, size) == 0
    push(after, range(815, 900))
    assert save(unbroken, one).value == save(after, other).value > 0
    assert one.raw == other.raw


def test_the_wrong_layout_of_tensors_fails_at_the_start(build, tmp_path):
    bundle = load_bundle("spo2")
    write_from_a_base_install(bundle, tmp_path)
    library = build(bundle, "-DAPNEA_TFLM_DYNAMIC_MEMORY")
    assert library.apnea_init(ctypes.create_string_buffer(1 << 16), None) == FAILED


def test_fused_models_compile_with_an_arena_each(need, tmp_path):
    need(shutil.which("c++"), "a C++ compiler")
    write_from_a_base_install([load_bundle("spo2"), load_bundle("resp")], tmp_path)
    checking = [*WARNINGS.split(), "-I.", "-fsyntax-only"]
    call("cc", *checking, *tmp_path.glob("src/*.c"), cwd=tmp_path)
    call("c++", "-std=c++17", *checking, *tmp_path.glob("src/*.cc"), cwd=tmp_path)
    assert re.search(r"APNEA2_ARENA_BYTES \d+", (tmp_path / "src/apnea2_network.h").read_text())


@pytest.mark.parametrize("name", shipped_bundles())
def test_a_shipped_bundle_records_its_arena(name):
    bundle = load_bundle(name)
    measured = pytest.approx(
        arena_bytes(bundle.read("tflite")), rel=0.1
    )  # versions differ a little
    assert bundle.micro_arena_bytes == measured, "run tools/record_arenas.py"
