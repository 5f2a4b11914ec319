"""The exports, linked with TFLite Micro itself. Its build takes minutes, so this is a long run.

    APNEA_EDGE_PEERS=DIR pytest tests/converters/tflm/with_tflite_micro.py

`make OUT=CACHE` in DIR/tflite-micro must build CACHE/libtensorflow-microlite.a. The cache is
`APNEA_EDGE_TFLM_BUILD`, or else lies in pytest's own.
"""

import os
import subprocess
from dataclasses import replace
from pathlib import Path

import pytest
from converters.c.test_exports import WARNINGS, call
from converters.tflm.test_export import reversing_model, write_from_a_base_install

from apnea_edge.bundle import load_bundle
from apnea_edge.converters.c.layout import ExportPlan
from apnea_edge.converters.tflm import write_ethos_u
from apnea_edge.profiling.vela import has_vela

HERE = Path(__file__).parent


@pytest.fixture(scope="session")
def library(micro_sources, pytestconfig):
    cache = Path(os.environ.get("APNEA_EDGE_TFLM_BUILD") or pytestconfig.cache.mkdir("tflm"))
    call("make", "-f", micro_sources / "Makefile", f"OUT={cache}", f"-j{os.cpu_count()}")
    return cache / "libtensorflow-microlite.a"


@pytest.fixture
def run_export(library, micro_flags, tmp_path):
    """Build the export in `tmp_path` around a program, and run it."""

    def build_and_run(program="selftest.c", *, flags=(), also=()):
        call(
            "cc", *WARNINGS.split(), "-Isrc", "-c", program, *tmp_path.glob("src/*.c"), cwd=tmp_path
        )
        sources = [*tmp_path.glob("src/*.cc"), *also, *tmp_path.glob("*.o"), library]
        call("c++", *micro_flags, *flags, *sources, "-o", tmp_path / "program")
        return subprocess.run([tmp_path / "program"], capture_output=True, text=True)

    return build_and_run


@pytest.mark.parametrize("model", ["spo2", "resp", "accel", "rr", "zleepnet", "spo2+resp"])
def test_the_self_test_passes_within_the_stated_arena(model, run_export, tmp_path):
    write_from_a_base_install(list(map(load_bundle, model.split("+"))), tmp_path)
    assert run_export().stdout.startswith("passed: 0 faults")


def test_the_self_test_passes_from_raw_light(run_export, tmp_path):
    write_from_a_base_install(ExportPlan([load_bundle("spo2")], "red_ir"), tmp_path)
    assert run_export().stdout.startswith("passed: 0 faults")


def test_an_estimated_arena_is_enough(run_export, tmp_path):
    write_from_a_base_install(replace(load_bundle("zleepnet"), arenas={}), tmp_path)
    assert run_export().stdout.startswith("passed: 0 faults")


def test_a_model_that_reverses_time_runs(run_export, micro_sources, tmp_path):
    write_from_a_base_install(reversing_model(tmp_path / "model"), tmp_path)
    kernel = micro_sources / "tensorflow/lite/micro/kernels/reverse.cc"
    done = run_export(flags=["-DTF_LITE_STATIC_MEMORY="], also=[kernel])
    assert done.stdout.startswith("passed: 0 faults")


@pytest.mark.parametrize("flag", ["-DAPNEA_TFLM_DYNAMIC_MEMORY", "-DAPNEA_ARENA_BYTES=1024"])
def test_the_wrong_layout_of_tensors_or_a_small_arena_fails_cleanly(flag, run_export, tmp_path):
    write_from_a_base_install(load_bundle("spo2"), tmp_path)
    done = run_export(flags=[flag])
    assert (done.returncode, done.stdout[:6]) == (1, "FAILED")


def test_a_night_is_restored_into_other_memory(run_export, tmp_path):
    write_from_a_base_install(load_bundle("spo2"), tmp_path)
    assert run_export(HERE / "restore.c").returncode == 0


@pytest.mark.parametrize("model", ["spo2", "zleepnet"])
def test_velas_model_loads_within_the_stated_arena(model, need, run_export, tmp_path):
    need(has_vela(), "the extra npu")
    write_ethos_u(load_bundle(model), tmp_path)
    done = run_export(
        HERE / "start.c", flags=["-DTF_LITE_STATIC_MEMORY="], also=[HERE / "no_npu.cc"]
    )
    assert done.returncode == 0, done.stderr
