import shutil
from functools import partial

import numpy as np
import pytest
from converters.c.agreement import night_of, reference
from streaming.oximeter_nights import mishaps

from apnea_edge import Detector, read_recording, simulate_night
from apnea_edge.bundle import load_bundle
from apnea_edge.converters.c.host.native import open_native_engine
from apnea_edge.engines.litert import LiteRtEngine
from apnea_edge.errors import ApneaEdgeError
from apnea_edge.recordings.export.csv import write_csv
from apnea_edge.streaming.scoring import score

pytestmark = pytest.mark.skipif(not shutil.which("cc"), reason="needs a C compiler")


def test_the_engine_keeps_its_state_from_push_to_push():
    night = simulate_night(1.2, {"spo2": 1})
    detector, samples = (
        Detector("spo2", 1, engine=open_native_engine),
        night.channels["spo2"].load(),
    )
    for part in samples.values.reshape(-1, 45):
        detector.push(part)
    assert detector.finish() == reference(load_bundle("spo2"), night).summary


def in_python(night, model=None):
    return score(night, model, engine=partial(LiteRtEngine, reference=True))


@pytest.fixture
def without_python(monkeypatch):
    def in_c(night, model=None):
        with monkeypatch.context() as patch:
            patch.delattr(Detector, "push")
            return score(night, model, engine="native")

    return in_c


@pytest.mark.parametrize("name", ["tao2025/06.edf", "ucddb/ucddb027.rec", "apnea-ecg/a04r.hea"])
def test_a_real_file_is_scored_wholly_in_c_with_the_same_summary(name, data, without_python):
    night = read_recording(data / name)
    assert without_python(night) == in_python(night)


def test_c_words_each_mishap_as_python_does(without_python):
    for values in mishaps().values():
        night = night_of(spo2=(values, 1))
        assert without_python(night) == in_python(night)


def test_a_freeze_beside_breathing_is_taken_back_alike(without_python):
    channels = simulate_night(2.5, {"spo2": 1, "resp": 4}).channels
    spo2, resp = (channel.load().values for channel in channels.values())
    spo2[2000:], resp[20_000:24_000] = spo2[1999], np.nan
    night = night_of(spo2=(spo2, 1), resp=(resp, 4))
    summary = without_python(night)
    assert summary == in_python(night)
    assert "frozen" in summary.warning_codes


def test_a_file_that_c_cannot_take_keeps_the_python_front_end():
    values = simulate_night(0.5).channels["spo2"].load().values
    times_s = np.arange(1800.0) + 2 * 86400 * (np.arange(1800) >= 900)
    for night in (night_of(spo2=(values, 1, times_s)), simulate_night(0.1, {"ecg": 100})):
        assert score(night, engine=open_native_engine) == in_python(night)


def test_a_model_is_compiled_once(monkeypatch, run, tmp_path):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    write_csv(simulate_night(0.1), tmp_path / "night.csv")

    def libraries():
        assert run("detect", tmp_path / "night.csv", "--engine", "native").returncode == 0
        cache = tmp_path / "apnea-edge"
        return {path: path.stat().st_mtime_ns for path in cache.iterdir()}

    assert libraries() == libraries() != {}


@pytest.mark.parametrize(
    ("compiler", "cause"), [(" ", "needs a C compiler"), ("no-such-cc", "cannot run no-such-cc")]
)
def test_a_missing_compiler_is_named(compiler, cause, monkeypatch, tmp_path):
    monkeypatch.setenv("CC", compiler)
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(ApneaEdgeError, match=cause):
        open_native_engine(load_bundle("spo2"))
