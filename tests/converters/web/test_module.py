"""`apnea.js` in Node."""

import importlib.util
import json
import os
import shutil
import sys
from dataclasses import replace
from pathlib import Path

import pytest
from converters.binding.script import REAL_NIGHTS, assert_same_night, call, gathered, real_night

from apnea_edge import load_bundle
from apnea_edge.converters.web import write_web
from apnea_edge.errors import GateError

DRIVER = Path(__file__).with_name("score_night.mjs")
START = "import { createDetector } from './apnea.js';"


def scored(folder, script):
    return gathered(call("node", DRIVER, (folder / "apnea.js").as_uri(), input=script))


@pytest.mark.usefixtures("node")
@pytest.mark.parametrize("model", REAL_NIGHTS)
def test_a_real_night_is_that_of_detect(web, data, model):
    script, detected = real_night(data, model)
    found = scored(web(model), script)
    assert_same_night(found, detected)
    for key in ("model", "rei_range", "oximetry", "breaths_per_min", "chance_mild"):
        assert found[key] == detected[key], key


@pytest.mark.usefixtures("node")
def test_the_compiler_extra_builds_the_same_detector_without_clang(
    data, need, tmp_path, monkeypatch
):
    need(importlib.util.find_spec("ziglang"), "the compiler extra")
    with monkeypatch.context() as patch:
        patch.setenv("PATH", os.devnull)
        write_web(load_bundle("spo2"), tmp_path)
    script, detected = real_night(data, "spo2")
    assert_same_night(scored(tmp_path, script), detected)


def test_without_any_compiler_the_message_says_how_to_get_one(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", os.devnull)
    monkeypatch.setitem(sys.modules, "ziglang", None)
    with pytest.raises(GateError, match=r"install clang and lld, or .*\[compiler\]"):
        write_web(load_bundle("spo2"), tmp_path)


def test_the_module_and_the_app_are_small(web):
    folder = web("spo2")
    assert sum((folder / name).stat().st_size for name in ("apnea.js", "apnea.wasm")) < 60_000
    assert sum(path.stat().st_size for path in folder.rglob("*.*")) < 250_000


def test_the_packed_module_installs_and_imports_by_its_name(web, node, need, tmp_path):
    npm = [need(shutil.which("npm"), "npm"), "--offline", "--no-audit", "--cache", tmp_path / "npm"]
    (packed,) = json.loads(call(*npm, "pack", web("spo2"), "--json", cwd=tmp_path))
    names = {"apnea.js", "apnea.d.ts", "apnea.wasm", "package.json", "README.md", "LICENSE"}
    assert {file["path"] for file in packed["files"]} == names
    (tmp_path / "package.json").write_text("{}")
    call(*npm, "install", packed["filename"], cwd=tmp_path)
    source = "import { createDetector } from 'apnea-edge-spo2';"
    assert node(tmp_path, source + "print((await createDetector()).signals)") == ["spo2"]


def test_memory_is_flat_over_80_hours(web, node):
    early, late = node(
        web("spo2"),
        START
        + """
        let windows = 0;
        const detector = await createDetector({ onWindow: () => windows++, onEvent() {} });
        const used = [];
        for (let second = 1; second <= 80 * 3600; second++) {
          detector.push("spo2", second, 96 - Math.max(0, (second % 71) - 50) / 3);
          if (second !== 8 * 3600 && second !== 80 * 3600) continue;
          gc();
          const { heapUsed, external } = process.memoryUsage();
          used.push(heapUsed + external);
        }
        assert(windows > 9500 && detector.summary().event_count > 1000);
        print(used);
        """,
    )
    assert late - early < 100_000


def test_misuse_throws_and_leaves_the_night_as_it_was(web, node):
    node(
        web("spo2"),
        START
        + """
        const detector = await createDetector();
        for (let second = 0; second < 100; second++) detector.push("spo2", second, 96);
        const before = detector.save();
        assert.throws(() => detector.push("resp", 100, 1), /takes spo2, not resp/);
        for (const time of [NaN, Infinity, "100", new Date(), 1e300]) {
          assert.throws(() => detector.push("spo2", time, 96), /number of seconds/);
        }
        for (const value of ["96", "", undefined, [96, 96], {}]) {
          assert.throws(() => detector.push("spo2", 100, value), TypeError);
        }
        assert.throws(() => detector.pushBatch("spo2", 100, 1, 96), TypeError);
        assert.throws(() => detector.pushBatch("spo2", 100, 0, [96]), /rate/);
        assert.throws(() => detector.restore(before.slice(1)), /damaged/);
        const flipped = before.map((byte, at) => byte ^ (at === 99));
        assert.throws(() => detector.restore(flipped), /damaged/);
        assert.throws(() => detector.restore("night"), TypeError);
        assert.deepEqual(detector.save(), before);

        assert.equal(detector.push("spo2", 100, null), true);
        assert.equal(detector.push("spo2", 99.5, 96), false);
        const { rei, severity, no_grade_because } = detector.finish();
        assert.deepEqual([rei, severity, no_grade_because], [null, null, ["short"]]);
        assert.throws(() => detector.push("spo2", 101, 96), /finished/);
        """,
    )


def test_a_listener_may_throw_or_call_the_detector_and_no_window_is_lost(web, node):
    starts = node(
        web("spo2"),
        START
        + """
        const starts = [];
        const detector = await createDetector({
          onWindow({ start_s }) {
            starts.push(start_s);
            detector.summary();
            if (start_s === 60) throw new Error("mine");
          },
        });
        const samples = new Float32Array(12_000).fill(96);
        assert.throws(() => detector.pushBatch("spo2", 0, 1, samples), /mine/);
        detector.finish();
        print(starts);
        """,
    )
    assert starts == list(range(0, 12_000, 30))


def test_a_models_name_and_notices_stay_text(node, web, tmp_path):
    markup = '</script><img src=x> "é" */ {{7*7}}'
    write_web(replace(load_bundle("spo2"), name=markup, notices=(markup,)), tmp_path)
    assert "<img src=x" not in (tmp_path / "index.html").read_text()
    assert json.loads((tmp_path / "package.json").read_text())["name"].isascii()
    source = START + "import { MODEL } from './app/model.js';"
    name, night = node(tmp_path, source + "print([MODEL.name, (await createDetector()).finish()])")
    assert (name, night["warnings"][-1]) == (markup, markup)
    assert night["warning_codes"][-1] == "model_notice"
