"""Programs written against a release keep working, and what was stored with it opens whole.

Each release has a folder here, which `record.py` filled from simulated signals. The tests hold
later versions to its interface and its files, and leave them free to correct a result.
"""

import importlib.util
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from releases.interface import flags, json_keys, run_in, signatures, warning_bits

from apnea_edge import load_bundle, read_recording, score

RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("*/flags.json"))
NIGHT = "nights/simulated0.csv"


def having(name):
    """Runs a test only for the releases that stored this file."""
    folders = [folder for folder in RELEASES if (folder / name).exists()]
    return pytest.mark.parametrize("release", folders, ids=lambda path: path.name, indirect=True)


def stored(release, name):
    return json.loads((release / f"{name}.json").read_text())


def call(*words, **options):
    done = subprocess.run(
        list(map(str, words)), capture_output=True, text=True, timeout=280, **options
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.fixture(params=RELEASES, ids=lambda path: path.name)
def release(request, tmp_path):
    """A copy of a release's folder, since opening a file may migrate it."""
    return shutil.copytree(request.param, tmp_path / "copy")


def export(release, target):
    run_in(release, f"convert bundle --to {target} --out exported")
    return release / "exported" / target


def assert_counts_as_python_does(release, *program):
    recording = read_recording(release / NIGHT)
    text = "\n".join(map(str, recording.channels["spo2"].load().values)).replace("nan", "NaN")
    night = score(recording, release / "bundle")
    counts = [int(word) for word in call(*program, input=text).split()]
    assert counts == [len(night.windows), night.event_count, night.valid_s]


def test_every_flag_takes_what_it_took(release):
    today = flags()
    for command, released in stored(release, "flags").items():
        for flag, took in released.items():
            takes = today[command][flag]
            assert takes["value"] == took["value"], (command, flag)
            assert takes["several"] >= took["several"], (command, flag)
            assert takes["required"] <= took["required"], (command, flag)
            assert set(took["choices"]) <= set(takes["choices"] or took["choices"]), (command, flag)
        added = [takes for flag, takes in today[command].items() if flag not in released]
        assert not any(takes["required"] for takes in added), command


def test_every_function_takes_what_it_took(release):
    today = signatures()
    for function, released in stored(release, "signatures").items():
        now = {name: (place, kind) for place, (name, kind, _) in enumerate(today[function])}
        for place, (name, kind, _) in enumerate(released):
            assert name in now, (function, name)
            assert kind == "KEYWORD_ONLY" or now[name] == (place, kind), (function, name)
        required = {name for name, _, is_required in today[function] if is_required}
        assert required <= {name for name, _, was_required in released if was_required}, function


@having("warnings.json")
def test_every_warning_keeps_its_code_and_its_bit(release):
    today = warning_bits()
    for code, bit in stored(release, "warnings").items():
        assert bit in (None, today[code]), code


@pytest.mark.parametrize(
    ("folder", "line"),
    [
        pytest.param(folder, line, id=f"{folder.name}-{'-'.join(line.split()[:2])}")
        for folder in RELEASES
        for line in stored(folder, "json_keys")
    ],
)
def test_every_command_prints_the_keys_that_it_printed(folder, line, tmp_path):
    """These lines also open the stored bundle, journal, device profile, recipe and study."""
    printed = run_in(shutil.copytree(folder, tmp_path / "copy"), line)
    today = json_keys(printed)
    for path, kind in stored(folder, "json_keys")[line].items():
        assert path in today
        assert today[path] == kind or "null" in (today[path], kind), path
    assert {json.loads(one).get("schema", 1) for one in printed.splitlines()} == {1}


def test_the_bundle_opens_whole_and_both_engines_run_it(release):
    manifest = stored(release, "bundle/bundle")
    bundle = load_bundle(release / "bundle")
    for kind in ("keras", "tflite", "onnx"):
        assert bundle.read(kind) == (release / f"bundle/model.{kind}").read_bytes()
    for key in ("name", "description", "recipe", "accuracy", "parity"):
        assert getattr(bundle, key) == manifest[key]
    assert bundle.spec.threshold == manifest["spec"]["threshold"]
    for engine in ("litert", "onnx"):
        assert score(read_recording(release / NIGHT), bundle, engine=engine).event_count > 0


def test_the_journal_gives_back_every_sample_and_its_gap(release):
    journal = read_recording(release / "journal.db")
    kept = journal.channels["spo2"].load()
    given = read_recording(release / "interrupted.csv").channels["spo2"].load()
    np.testing.assert_array_equal(kept.times_s, given.times_s)
    np.testing.assert_array_equal(kept.values, given.values)
    assert any(note.text.startswith("gap") for note in journal.annotations)
    run_in(release, "export journal.db --out journal.edf")
    assert read_recording(release / "journal.edf").channels["spo2"].rate_hz == 1


@having("device.json")
def test_the_device_profile_opens_whole(release):
    def assert_holds(today, released):
        if not isinstance(released, dict):
            assert today == released
            return
        for key, value in released.items():
            assert_holds(today[key], value)

    today = json.loads(run_in(release, "devices device.toml --json"))
    assert_holds(today, stored(release, "device"))


@having("study.db")
def test_the_study_keeps_its_trials_and_goes_on(release):
    line = "tune recipe.toml --data nights --trials 3 --folds 2 --max-epochs 1 --study study.db"
    *earlier, added = json.loads(run_in(release, f"{line} --json"))["trials"]
    for trial, released in zip(earlier, stored(release, "trials"), strict=True):
        assert released.items() <= trial.items()
    assert added["number"] == 3


def test_the_python_program_runs(release):
    assert call(sys.executable, "-W", "error", "program.py", cwd=release) == "ok\n"


def test_the_c_program_runs_and_goes_on_with_the_night_that_it_saved(release, need):
    compiler = need(shutil.which("cc"), "a C compiler")
    library = export(release, "c") / "src"
    sources = [release / "program.c", *library.glob("*.c")]
    strict = ["-std=c99", "-Wall", "-Wextra", "-Werror"]
    call(compiler, *strict, f"-I{library}", *sources, "-o", release / "program")
    assert_counts_as_python_does(release, release / "program")
    for saved in release.glob("saved.bin"):
        assert_counts_as_python_does(release, release / "program", saved)


def test_the_java_program_runs(release, need, monkeypatch):
    javac = Path(need(shutil.which("javac"), "a JDK")).resolve()
    cmake = need(shutil.which("cmake"), "CMake")
    with monkeypatch.context() as patch:  # with no JDK to be found, no time goes into an AAR
        patch.setenv("PATH", os.devnull)
        patch.delenv("JAVA_HOME", raising=False)
        main = export(release, "android") / "src/main"
    build = release / "java"
    call(cmake, "-S", main / "cpp", "-B", build, f"-DJAVA_HOME={javac.parents[1]}")
    call(cmake, "--build", build)
    call(javac, "-d", build, release / "Program.java", *main.glob("java/**/*.java"))
    java = [javac.with_name("java"), f"-Djava.library.path={build}", "-cp", build]
    assert_counts_as_python_does(release, *java, "Program")


@having("program.mjs")
def test_the_javascript_program_runs(release, need):
    node = need(shutil.which("node"), "Node")
    need(shutil.which("wasm-ld") or importlib.util.find_spec("ziglang"), "clang and lld")
    export(release, "web")
    assert_counts_as_python_does(release, node, release / "program.mjs")
