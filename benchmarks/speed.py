"""Speed and memory beside other tools: `python benchmarks/speed.py`.

Each contender has a fresh process. The peers get an environment of their own in the user's cache
folder, installed on the first run. It exits 1 if a floor is broken or cannot be checked.
Beside each floor it prints the goal, which may lie further.
"""

import argparse
import json
import os
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

HERE = Path(__file__).resolve().parent
CACHE = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "apnea-edge"
# pobm overflows on NumPy 2.
PEERS = ("numpy<2", "pobm==1.2.0", "psgscoring==0.37.0", "o2ring-analyzer==1.0.3")
OURS = {
    "litert": "apnea-edge on LiteRT",
    "native": "apnea-edge, --engine native",
    "onnx": "apnea-edge on ONNX Runtime",
    "singles": "apnea-edge, 16 Hz one sample at a time",
    "bare_litert": "floor: bare LiteRT calls",
    "bare_onnx": "bare ONNX Runtime calls",
    "tf_lite": "bare tf.lite calls",
    "keras": "bare Keras calls, float, traced",
}
THEIRS = {
    "pobm": "pobm, ODI alone",
    "psgscoring": "psgscoring, desaturations alone",
    "o2ring": "o2ring-analyzer, desaturations alone",
}
SLOW_TO_START = ("tf_lite", "keras", "o2ring")  # and in no target: one round only
ROUNDS = 9
PROCESS_ROUNDS = 11


class Cost(NamedTuple):
    """What a process printed, and what it took."""

    output: str
    wall_s: float
    cpu_s: float
    rss_mib: float


def run(command: list[str | Path], folder: Path) -> Cost:
    """Run a command, and measure it.

    A child's peak memory starts from its parent's, so this process imports no library.
    """
    environment = os.environ | {
        "OPENBLAS_NUM_THREADS": "1",
        # An installed package has its bytecode, so the runs must not compile it each time.
        "PYTHONDONTWRITEBYTECODE": "",
        "PYTHONPYCACHEPREFIX": str(CACHE / "bytecode"),
    }
    with (folder / "out").open("w+") as out, (folder / "err").open("w+") as err:
        began = time.perf_counter()
        process = subprocess.Popen(command, stdout=out, stderr=err, env=environment, cwd=folder)
        _, status, usage = os.wait4(process.pid, 0)
        wall_s = time.perf_counter() - began
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        raise RuntimeError(["failed", *(folder / "err").read_text().splitlines()][-1])
    rss_mib = usage.ru_maxrss / (1 << (20 if sys.platform == "darwin" else 10))
    return Cost((folder / "out").read_text(), wall_s, usage.ru_utime + usage.ru_stime, rss_mib)


def peers_python() -> Path:
    """The interpreter of the peers' environment, which is made on first use."""
    folder = CACHE / "peers"
    python, marker = folder / "bin" / "python", folder / "installed.txt"
    if not (python.exists() and marker.exists() and marker.read_text() == " ".join(PEERS)):
        print(f"Installing the peers in {folder}", file=sys.stderr)
        uv = shutil.which("uv")
        venv = [sys.executable, "-m", "venv", "--clear", folder]
        pip = [python, "-m", "pip", "install"]
        if uv:
            venv.append("--without-pip")
            pip = [uv, "pip", "install", "-p", python]
        if not any(subprocess.call(command) for command in (venv, [*pip, "-q", *PEERS])):
            marker.write_text(" ".join(PEERS))
    return python


def race(folder: Path, names: dict[str, str]) -> dict[str, float]:
    """The least CPU time for a night. Rounds take turns, so that all meet the same machine."""
    peers = peers_python() if names.keys() & THEIRS else None
    costs: dict[str, list[Cost]] = {name: [] for name in names}
    faults = {}
    for turn in range(ROUNDS):
        for name in names:
            if name in faults or (turn and name in SLOW_TO_START):
                continue
            python = peers if name in THEIRS else sys.executable
            try:
                costs[name].append(run([python, HERE / "_contenders.py", name], folder))
            except (OSError, RuntimeError) as error:
                faults[name] = error
    results = {name: [json.loads(one.output) for one in runs] for name, runs in costs.items()}
    best = {name: min(one["cpu_s"] for one in runs) for name, runs in results.items() if runs}
    print(f"{'An 8 h night of SpO2, in memory':<42}{'CPU, ms':>9}{'of floor':>10}{'peak MiB':>10}")
    for name, title in names.items():
        if name not in best:
            print(f"{title:<42}not run: {faults[name]}")
            continue
        ratio = best[name] / best.get("bare_litert", float("nan"))
        peak = min(cost.rss_mib for cost in costs[name])
        print(f"{title:<42}{best[name] * 1000:>9.1f}{ratio:>10.1f}{peak:>10.0f}")
    return best


def whole_processes(folder: Path) -> tuple[float, float]:
    """The worse CSV's ratios to the imports alone: of time, pair by pair, and of memory."""
    detect = [sys.executable, "-m", "apnea_edge", "detect"]
    commands = {
        "import numpy and LiteRT": [
            sys.executable,
            "-c",
            "import numpy, ai_edge_litert.interpreter",
        ],
        "detect, CSV with seconds": [*detect, "seconds.csv"],
        "detect, CSV with timestamps": [*detect, "stamps.csv"],
    }
    rounds = [[run(one, folder) for one in commands.values()] for _ in range(PROCESS_ROUNDS + 1)]
    columns = list(zip(*rounds[1:], strict=True))  # the first round fills the caches
    print(f"\n{'The whole process, median':<42}{'CPU, ms':>9}{'wall, ms':>10}{'peak MiB':>10}")
    for title, costs in zip(commands, columns, strict=True):
        wall_s, cpu_s, rss_mib = map(statistics.median, list(zip(*costs, strict=True))[1:])
        print(f"{title:<42}{cpu_s * 1000:>9.1f}{wall_s * 1000:>10.1f}{rss_mib:>10.1f}")

    def ratio(field: str) -> float:
        return max(
            statistics.median(
                getattr(ours, field) / getattr(floor, field)
                for ours, floor in zip(costs, columns[0], strict=True)
            )
            for costs in columns[1:]
        )

    return ratio("cpu_s"), ratio("rss_mib")


def against_release(python: Path, folder: Path) -> float:
    """Compare the least CPU time for a live night with that of another install."""
    times_s: dict[str | Path, list[float]] = {sys.executable: [], python.absolute(): []}
    for _ in range(ROUNDS):
        for interpreter, found in times_s.items():
            cost = run([interpreter, HERE / "_contenders.py", "singles"], folder)
            found.append(json.loads(cost.output)["cpu_s"])
    ours, theirs = map(min, times_s.values())
    return ours / theirs


def main() -> int:
    """Print the figures, and return 1 if a floor is broken."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--targets", action="store_true", help="run only what the targets need")
    parser.add_argument("--recording", type=Path, help="a real night, instead of the simulated one")
    parser.add_argument(
        "--release", type=Path, help="the Python of an install of 0.2.0, to compare live CPU with"
    )
    options, names = parser.parse_args(), OURS | THEIRS
    source = [options.recording.resolve()] if options.recording else []
    if options.targets:
        needed = ("litert", "native", "singles", "bare_litert", "pobm", "psgscoring")
        names = {name: names[name] for name in needed}
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        run([sys.executable, HERE / "_contenders.py", "write_night", *source], folder)
        best = dict.fromkeys(names, float("nan")) | race(folder, names)
        time_ratio, memory_ratio = whole_processes(folder)
        live_ratio = options.release and against_release(options.release, folder)
    limits = [  # title, measured, floor, goal
        ("a night in memory, of pobm's time", best["litert"] / best["pobm"], 1.0, 0.4),
        ("native, of psgscoring's time", best["native"] / best["psgscoring"], 0.8, 0.8),
        ("detect, of the imports' CPU time", time_ratio, 3.5, 2.5),
        ("detect, of the imports' memory", memory_ratio, 1.6, 1.5),
        (
            "16 Hz one by one, of bare LiteRT's time",
            best["singles"] / best["bare_litert"],
            220,
            100,
        ),
    ]
    if live_ratio:
        limits.append(("16 Hz one by one, of that release's time", live_ratio, 1.3, 1.0))
    print(f"\n{'Ratio':<42}{'measured':>9}{'floor':>10}{'goal':>10}")
    for title, value, floor, goal in limits:
        verdict = "holds" if value <= floor else "BROKEN"
        print(f"{title:<42}{value:>9.2f}{floor:>10.1f}{goal:>10.1f}  {verdict}")
    return not all(value <= floor for _, value, floor, _ in limits)


if __name__ == "__main__":
    sys.exit(main())
