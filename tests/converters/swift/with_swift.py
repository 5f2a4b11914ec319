"""The Swift package in an app. Only `make test-swift` runs this, as Swift is too large for CI."""

import shutil
from pathlib import Path

import pytest
from converters.binding.script import (
    LIGHT_EXPORT,
    REAL_NIGHTS,
    apnea_edge,
    assert_same_night,
    call,
    gathered,
    light_night,
    real_night,
)
from releases import test_releases


def scored_in_an_app(export, script, folder, *options):
    apnea_edge(*export, "--to", "swift", "--out", folder / "out")
    app = folder / "out" / "app"
    app.mkdir()
    for name in ("Package.swift", "main.swift"):
        shutil.copy(Path(__file__).with_name(name), app)
    strict = ("-Xswiftc", "-warnings-as-errors")
    return gathered(call("swift", "run", "--quiet", *strict, *options, cwd=app, input=script))


@pytest.mark.parametrize("model", REAL_NIGHTS)
def test_an_app_gets_the_night_of_detect(data, model, tmp_path):
    script, detected = real_night(data, model)
    assert_same_night(scored_in_an_app(("convert", model), script, tmp_path), detected)


def test_an_app_gets_the_night_of_detect_from_raw_light(tmp_path):
    script, detected = light_night()
    found = scored_in_an_app(LIGHT_EXPORT, script, tmp_path, "-Xswiftc", "-DRED_IR")
    assert_same_night(found, detected)


@pytest.mark.parametrize(
    "program", sorted(Path(test_releases.__file__).parent.glob("*/main.swift")), ids=str
)
def test_the_program_of_a_release_runs(program, tmp_path):
    release, out = program.parent, tmp_path / "out"
    apnea_edge("convert", release / "bundle", "--to", "swift", "--out", out)
    (out / "app").mkdir()
    for source in (Path(__file__).with_name("Package.swift"), program):
        shutil.copy(source, out / "app")
    run = ["swift", "run", "--quiet", "--package-path", out / "app"]
    test_releases.assert_counts_as_python_does(release, *run, "-Xswiftc", "-warnings-as-errors")
