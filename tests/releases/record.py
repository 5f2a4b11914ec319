"""Store what this version writes and offers, for later versions to be held to.

At a release, make a folder named after it, with `recipe.toml`, `device.toml`, `commands.txt` and
the three programs. Then run `python tests/releases/record.py FOLDER`, and never change it again.
"""

import json
import shutil
import sys
import tempfile
from pathlib import Path

from interface import flags, json_keys, run_in, signatures

from apnea_edge import simulate_night

WRITERS = (
    "train recipe.toml --data nights --out bundle --folds 2 --onnx",
    "tune recipe.toml --data nights --trials 2 --folds 2 --max-epochs 1 --study study.db --json",
    "monitor --source - --model bundle --journal journal.db --json < interrupted.csv",
)


def write_nights(folder):
    (folder / "nights").mkdir()
    for seed in range(2):
        night = simulate_night(1.2, {"spo2": 1}, events_per_hour=20 + 10 * seed, seed=seed)
        samples = night.channels["spo2"].load()
        rows = [f"{t:g},{v:g}\n" for t, v in zip(samples.times_s, samples.values, strict=True)]
        events = [f"{e.start_s:.1f},{e.duration_s:.1f},{e.text}\n" for e in night.annotations]
        stem = folder / "nights" / f"simulated{seed}"
        stem.with_suffix(".csv").write_text("time,spo2\n" + "".join(rows))
        stem.with_suffix(".events.csv").write_text("start_s,duration_s,kind\n" + "".join(events))
    (folder / "interrupted.csv").write_text("time,spo2\n" + "".join(rows[:2000] + rows[2120:]))


def record(folder):
    write_nights(folder)
    _, study, _ = (run_in(folder, line) for line in WRITERS)
    for extra in (*folder.glob("bundle/*.png"), *folder.glob("*.db-*")):
        extra.unlink()
    keys = {}
    for line in (folder / "commands.txt").read_text().splitlines():
        with tempfile.TemporaryDirectory() as scratch:
            copy = shutil.copytree(folder, Path(scratch, "release"))
            found = json_keys(run_in(copy, line))
        # Another machine may have no serial port to list.
        keys[line] = {path: kind for path, kind in found.items() if ".ports[]" not in path}
    stored = {
        "flags": flags(),
        "signatures": signatures(),
        "json_keys": keys,
        "trials": json.loads(study)["trials"],
        "device": json.loads(run_in(folder, "devices device.toml --json")),
    }
    for name, content in stored.items():
        (folder / f"{name}.json").write_text(json.dumps(content, indent=1) + "\n")


if __name__ == "__main__":
    record(Path(sys.argv[1]).resolve())
