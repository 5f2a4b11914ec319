import os
import shutil
from pathlib import Path

import pytest
from converters.c.agreement import reference

from apnea_edge import Detector, simulate_night
from apnea_edge.bundle import load_bundle
from apnea_edge.converters.c.native import open_native_engine
from apnea_edge.errors import ApneaEdgeError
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


def test_a_model_is_compiled_once():
    def libraries():
        score(simulate_night(0.1), "spo2", engine=open_native_engine)
        cache = Path(os.environ["XDG_CACHE_HOME"]) / "apnea-edge"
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
