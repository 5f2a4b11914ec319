"""Raw light through the wrappers of an export with `--sensor`. The light is simulated."""

import shutil
import zipfile
from pathlib import Path

from converters.android.jvm import scored_in_a_jvm
from converters.binding.script import (
    LIGHT_EXPORT,
    apnea_edge,
    assert_same_night,
    call,
    gathered,
    light_night,
)

from apnea_edge.converters.android.aar import missing_tools
from apnea_edge.converters.binding.compiler import find_compiler
from apnea_edge.converters.web import WASM

TESTS = Path(__file__).parents[1]


def test_javascript_gets_the_night_of_detect(need, tmp_path):
    need(shutil.which("node") and find_compiler(WASM), "clang and Node")
    apnea_edge(*LIGHT_EXPORT, "--to", "web", "--out", tmp_path / "out")
    script, detected = light_night()
    module = (tmp_path / "out" / "web" / "apnea.js").as_uri()
    output = call("node", TESTS / "web" / "score_night.mjs", module, input=script)
    assert_same_night(gathered(output), detected)


def test_java_gets_the_night_of_detect(need, tmp_path):
    need(not missing_tools(), "clang, lld and a JDK")
    apnea_edge(*LIGHT_EXPORT, "--to", "android", "--out", tmp_path / "out")
    with zipfile.ZipFile(tmp_path / "out" / "android" / "apnea.aar") as archive:
        archive.extractall(tmp_path / "aar")
    script, detected = light_night()
    assert_same_night(scored_in_a_jvm(tmp_path / "aar", script), detected)
