"""What large files cost: `python benchmarks/files.py`. The nights are simulated.

It needs 1 GB of room in the temporary folder, and exits 1 if a target is missed.
"""

import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from datetime import datetime, timedelta
from pathlib import Path

import edfio
import numpy as np

from apnea_edge.recordings.read import read_recording
from apnea_edge.recordings.simulate import simulate_night
from apnea_edge.streaming.scoring import score

HOURS = 8
MOST_GROWTH = 12  # "about ten times", with room for caches
MOST_RSS_MB = 200
RESP_HZ = 25


def simulated(signal: str, hours: float) -> np.ndarray:
    """The samples of one simulated signal."""
    return (
        simulate_night(hours, {signal: RESP_HZ if signal == "resp" else 1})
        .channels[signal]
        .load()
        .values
    )


def write_csv(path: Path, hours: float) -> None:
    """Write so many hours of SpO2 with dates."""
    start = datetime(2024, 1, 5, 23)
    with path.open("w") as file:
        file.write("time,spo2\n")
        for second, value in enumerate(simulated("spo2", hours)):
            file.write(f"{start + timedelta(seconds=second)},{value:.0f}\n")


def write_edf(path: Path, hours: float, eeg_channels: int = 1) -> None:
    """SpO2, a belt, and EEG at 512 Hz, written a record at a time."""
    rates = {"SpO2": 1, "Abdomen": RESP_HZ} | {f"EEG {n}": 512 for n in range(eeg_channels)}
    full = (-32768, 32767)
    signals = [
        edfio.EdfSignal(np.zeros(rate), rate, label=label, physical_range=full)
        for label, rate in rates.items()
    ]
    header = bytearray(edfio.Edf(signals).to_bytes()[: 256 * (len(rates) + 1)])
    spo2 = simulated("spo2", hours)
    header[236:244] = f"{len(spo2):<8}".encode()
    belt = (simulated("resp", hours) * 1000).reshape(len(spo2), RESP_HZ)
    eeg = np.random.default_rng(0).bytes(2 * 512 * eeg_channels)
    with path.open("wb") as file:
        file.write(header)
        for record in np.nan_to_num(np.column_stack([spo2, belt])).astype("<i2"):
            file.write(record.tobytes() + eeg)


def cpu_s(path: Path) -> float:
    """The least CPU time of three runs, without the imports of the first."""
    runs = []
    for _ in range(3):
        begin = time.process_time()
        score(read_recording(path))
        runs.append(time.process_time() - begin)
    return min(runs)


def growth(folder: Path, name: str, write: Callable[[Path, float], None]) -> bool:
    """Say whether ten times the input costs about ten times as much."""
    times_s = []
    for hours in (HOURS, 10 * HOURS):
        write(folder / name, hours)
        times_s.append(cpu_s(folder / name))
    (folder / name).unlink()
    ratio = times_s[1] / times_s[0]
    print(
        f"{name}: {HOURS} h in {times_s[0]:.2f} s, {10 * HOURS} h in {times_s[1]:.2f} s: "
        f"{ratio:.1f} times (target: about 10, at most {MOST_GROWTH})"
    )
    return ratio <= MOST_GROWTH


def memory(folder: Path) -> bool:
    """Say whether a large EDF file is scored in little memory."""
    path = folder / "psg.edf"
    write_edf(path, HOURS, eeg_channels=34)
    command = [sys.executable, "-m", "apnea_edge", "detect", str(path), "--json"]
    # A child's peak starts from its parent's, so a small process in between runs the command.
    measure = (
        "import resource, subprocess, sys; subprocess.run(sys.argv[1:], check=True); "
        "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    )
    output = subprocess.check_output([sys.executable, "-c", measure, *command], text=True)
    result, peak = output.splitlines()
    rss_mb = int(peak) * (1 if sys.platform == "darwin" else 1024) / 1e6
    print(
        f"EDF of {path.stat().st_size / 1e9:.2f} GB, 36 channels, scored by "
        f"{json.loads(result)['model']}: {rss_mb:.0f} MB at peak (target: under {MOST_RSS_MB})"
    )
    path.unlink()
    return rss_mb < MOST_RSS_MB


def main() -> int:
    """Check each target, and return the exit status."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        met = [growth(folder, "CSV", write_csv), growth(folder, "EDF", write_edf), memory(folder)]
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main())
