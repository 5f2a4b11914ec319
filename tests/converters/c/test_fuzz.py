"""The public C calls under the sanitizers. `APNEA_EDGE_FUZZ_SECONDS=3600` makes it last an hour."""

import json
import os
import shutil
import subprocess
import time
from collections import Counter
from pathlib import Path

import pytest

from apnea_edge import load_bundle
from apnea_edge.converters.c.export import write_sources

MODELS = ["spo2+resp", "accel+rr"]
LONG_RUN_S = float(os.environ.get("APNEA_EDGE_FUZZ_SECONDS", 0))
NIGHTS = 40
FLAGS = "-std=c99 -Og -g -fsanitize=address,undefined -fno-sanitize-recover=all"


@pytest.mark.parametrize("model", ["spo2", *MODELS] if LONG_RUN_S else MODELS)
def test_no_calls_break_the_detector(model, need, tmp_path):
    need(shutil.which("clang"), "clang")
    write_sources(list(map(load_bundle, model.split("+"))), tmp_path)
    sources = [Path(__file__).with_name("fuzz.c"), *tmp_path.glob("*.c")]
    linking = ["-lm", "-Wl,--wrap=apnea_network_run", "-o", "fuzz"]
    subprocess.run(["clang", *FLAGS.split(), "-I.", *sources, *linking], cwd=tmp_path, check=True)
    totals, until = Counter(), time.monotonic() + LONG_RUN_S / (len(MODELS) + 1)
    while not totals or time.monotonic() < until:
        command = [tmp_path / "fuzz", str(totals["nights"]), str(NIGHTS)]
        done = subprocess.run(command, capture_output=True, text=True, check=False)
        assert done.returncode == 0, done.stderr
        totals.update(json.loads(done.stdout), nights=NIGHTS)
    print(model, dict(totals))
    assert min(totals.values()) > 0
