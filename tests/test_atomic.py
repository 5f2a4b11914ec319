import pytest

from apnea_edge import ApneaEdgeError
from apnea_edge.atomic import whole_file, whole_folder


def fail_inside(manager, name):
    with manager as path:
        (path / name).write_text("half")
        raise ApneaEdgeError("stopped")


def test_a_failed_write_keeps_the_old_file(tmp_path):
    target = tmp_path / "events.csv"
    target.write_text("old")
    with pytest.raises(ApneaEdgeError):
        fail_inside(whole_file(target), "")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_a_failed_folder_leaves_nothing(tmp_path):
    with pytest.raises(ApneaEdgeError):
        fail_inside(whole_folder(tmp_path / "out"), "model.tflite")
    assert not list(tmp_path.iterdir())


def test_a_folder_of_other_things_is_not_written_into(tmp_path):
    (tmp_path / "thesis.tex").write_text("mine")
    with pytest.raises(ApneaEdgeError, match="not an earlier output"):
        fail_inside(whole_folder(tmp_path), "model.tflite")


def test_writing_a_bundle_again_keeps_the_users_files(tmp_path):
    for name in ("bundle.json", "notes.txt"):
        (tmp_path / name).write_text("old")
    with whole_folder(tmp_path) as folder:
        (folder / "bundle.json").write_text("new")
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {
        "bundle.json": "new",
        "notes.txt": "old",
    }
