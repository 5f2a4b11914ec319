import json
import shutil
from contextlib import suppress
from itertools import product
from pathlib import Path

import pytest

from apnea_edge import ApneaEdgeError, Detector, load_bundle, score, simulate_night
from apnea_edge.bundle import shipped_bundles

RELEASED = Path(__file__).parent / "bundle-v1"


@pytest.fixture
def folder(tmp_path):
    return shutil.copytree(shipped_bundles()["spo2"], tmp_path / "copy")


def edit(folder, **changes):
    path = folder / "bundle.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | changes))


def detect(run, folder):
    night = folder / "night.csv"
    night.write_text("time,spo2\n" + "".join(f"{second},96\n" for second in range(200)))
    result = run("detect", night, "--model", folder)
    assert (result.returncode, result.stdout, result.stderr.count("\n")) == (1, "", 1)
    return result.stderr


def test_a_damaged_model_gives_one_message(run, folder):
    (folder / "model.tflite").write_bytes((folder / "model.tflite").read_bytes()[:-9])
    assert "model.tflite is damaged" in detect(run, folder)


def test_a_later_format_version_gives_one_message(run, folder):
    edit(folder, format_version=2, spec="unknown")
    assert "format version 2" in detect(run, folder)


def test_a_model_that_is_no_tflite_file_is_named_even_with_the_right_hash(folder):
    load_bundle(folder).save(folder, {"tflite": b"not a model at all"})
    with pytest.raises(ApneaEdgeError, match="cannot be loaded"):
        Detector(folder, 1)


def test_a_missing_format_says_how_to_make_it(folder):
    bundle = load_bundle(folder)
    bundle.save(folder, {"tflite": bundle.read("tflite")})
    with pytest.raises(ApneaEdgeError, match="convert --to onnx"):
        Detector(folder, 1, engine="onnx")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_manifest_saved_by_a_windows_editor_opens(folder, encoding):
    before, path = load_bundle(folder), folder / "bundle.json"
    path.write_text(path.read_text(), encoding, newline="\r\n")
    assert load_bundle(folder) == before


def test_any_wrong_manifest_value_runs_or_gives_a_message(folder):
    edit(folder, accuracy={}, recipe={})
    original = (folder / "bundle.json").read_text()
    manifest = json.loads(original)
    spec = manifest["spec"]
    places = [(key,) for key in manifest] + [("spec", key) for key in spec]
    places += [("spec", "inputs", 0, key) for key in spec["inputs"][0]]
    places += [("spec", "events", key) for key in spec["events"]]
    wrong = [None, -1, 0, 2.5, 10**30, float("nan"), "x", [], ["x"], {}, {"x": 1}]
    night = simulate_night(0.05)

    for (*parents, key), value in product(places, wrong):
        table = changed = json.loads(original)
        for parent in parents:
            table = table[parent]
        table[key] = value
        (folder / "bundle.json").write_text(json.dumps(changed))
        with suppress(ApneaEdgeError):
            assert len(score(night, folder).to_json()["windows"]) == 6


@pytest.mark.parametrize("name", shipped_bundles())
def test_a_shipped_bundle_is_whole_and_has_its_card(name):
    bundle = load_bundle(name)
    assert bundle.name == name
    assert bundle.credit
    assert all(bundle.read(kind) for kind in ("keras", "tflite", "onnx"))
    assert "Limits" in (bundle.folder / "README.md").read_text()


def test_a_bundle_of_format_version_1_still_opens_and_scores():
    summary = score(simulate_night(2), RELEASED)
    assert summary.valid_s == 7200
    assert summary.event_count == pytest.approx(len(simulate_night(2).annotations), rel=0.1)
