import subprocess
import sys

import pytest


def test_exports_of_an_earlier_model_are_pointed_out(run, tmp_path):
    def convert(model, *formats):
        result = run("convert", model, "--to", *formats, "--out", tmp_path)
        assert result.returncode == 0
        return result.stderr

    assert convert("spo2", "onnx", "c", "android") == ""
    assert convert("spo2", "tflite") == ""
    assert "still holds model.onnx, android from the earlier model" in convert("resp", "c")


@pytest.mark.parametrize(
    ("arguments", "status", "cause"),
    [
        ("convert spo2 --min-agreement 98 --out out", 2, "not in the range"),
        ("train spo2 --data . --keep-folds --out out", 2, "needs --folds"),
        ("profile model.tflite", 1, "no TFLite file"),
    ],
)
def test_a_slip_is_named_and_writes_nothing(run, tmp_path, arguments, status, cause):
    (tmp_path / "model.tflite").touch()
    result = run(*arguments.split(), cwd=tmp_path)
    assert (result.returncode, cause in result.stderr) == (status, True)
    assert [path.name for path in tmp_path.iterdir()] == ["model.tflite"]


@pytest.mark.parametrize(
    ("arguments", "module", "package", "extra"),
    [
        ("train spo2 --data . --out out", "tensorflow", "tensorflow", "train"),
        ("tune zleepnet --data .", "tensorflow", "tensorflow", "train"),
        ("monitor --source serial:cms50:port --no-journal", "serial", "pyserial", "sensors"),
    ],
)
def test_a_missing_extra_is_one_line_before_any_work(tmp_path, arguments, module, package, extra):
    script = f"import sys; sys.modules[{module!r}] = None; from apnea_edge.cli import main; main()"
    command = [sys.executable, "-c", script, *arguments.split()]
    result = subprocess.run(command, capture_output=True, text=True, cwd=tmp_path, check=False)
    assert (result.returncode, result.stderr.count("\n")) == (1, 1)
    assert f"needs {package};" in result.stderr
    assert f".[{extra}]" in result.stderr
