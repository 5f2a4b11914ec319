"""The Swift package in an app. Only `make test-swift` runs this, as Swift is too large for CI."""

import shutil
from pathlib import Path

import pytest
from converters.binding.script import (
    REAL_NIGHTS,
    apnea_edge,
    assert_same_night,
    call,
    gathered,
    real_night,
)


@pytest.mark.parametrize("model", REAL_NIGHTS)
def test_an_app_gets_the_night_of_detect(data, model, tmp_path):
    apnea_edge("convert", model, "--to", "swift", "--out", tmp_path / "out")
    app = tmp_path / "out" / "app"
    app.mkdir()
    for name in ("Package.swift", "main.swift"):
        shutil.copy(Path(__file__).with_name(name), app)
    script, detected = real_night(data, model)
    output = call(
        "swift", "run", "--quiet", "-Xswiftc", "-warnings-as-errors", cwd=app, input=script
    )
    assert_same_night(gathered(output), detected)
