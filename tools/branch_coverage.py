"""Report the branches of the detector, in Python and in C, that the parity tests never take.

    python tools/branch_coverage.py [PYTEST ARGUMENTS]

It runs the tests that compare the two languages, with gcc's instrumentation and coverage.py. Give
other tests to see what those reach. It needs gcc and gcov, and takes some minutes.
"""

import json
import os
import shutil
import subprocess
import sys
import tempfile
from collections import defaultdict
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
LIBRARY = ROOT / "converters" / "c" / "library"
PARITY = (
    "breathing",
    "clocks",
    "detector",
    "evidence",
    "figures",
    "grades",
    "heartbeats",
    "light",
    "rare_rules",
    "saving",
)
OTHER_COMPILERS = "aarch64 or cortex or rv32 or sanitizers or processor or footprint"
# Each build keeps its notes and counts in a folder of its own, as the tests delete their sources.
COMPILER = """#!/bin/sh
exec {gcc} "$@" -Og -fno-lto -fno-inline -Wno-error --coverage -dumpdir "$(mktemp -d -p {counts})/"
"""


def run_tests(arguments: list[str], folder: Path) -> int:
    """Run pytest under coverage.py, with a gcc on the path that counts branches."""
    (folder / "counts").mkdir()
    for name in ("gcc", "cc"):
        (folder / name).write_text(
            COMPILER.format(gcc=shutil.which("gcc"), counts=folder / "counts")
        )
        (folder / name).chmod(0o755)
    environment = os.environ | {
        "PATH": f"{folder}{os.pathsep}{os.environ['PATH']}",
        "XDG_CACHE_HOME": str(folder),
        "PYTHONSAFEPATH": "1",  # or the folder `converters` would hide that of the tests
    }
    coverage, data = [sys.executable, "-m", "coverage"], f"--data-file={folder / 'python'}"
    measured = "--source=apnea_edge/signals,apnea_edge/streaming"
    pytest = [*coverage, "run", data, "--branch", measured, "-m", "pytest", "-q", *arguments]
    status = subprocess.call(pytest, cwd=ROOT, env=environment)
    subprocess.call([*coverage, "report", data, "--show-missing", "--skip-covered"], cwd=ROOT)
    return status


def taken_branches(folder: Path) -> dict[str, dict[int, list[bool]]]:
    """Merge all builds: for each file and line, whether each branch was ever taken.

    A build's constants fold some branches away, so of each line the fullest form counts.
    """
    forms: dict[tuple[str, int], dict[int, list[bool]]] = defaultdict(dict)
    gcov = ["gcov", "--branch-probabilities", "--json-format", "--stdout"]
    printed = subprocess.run([*gcov, *folder.rglob("*.gcda")], capture_output=True, text=True)
    for unit in map(json.loads, printed.stdout.splitlines()):
        for source in unit["files"]:
            for line in source["lines"]:
                taken = [branch["count"] > 0 for branch in line["branches"]]
                known = forms[Path(source["file"]).name, line["line_number"]]
                known[len(taken)] = list(map(max, taken, known.get(len(taken), taken)))
    files: dict[str, dict[int, list[bool]]] = defaultdict(dict)
    for (name, number), known in sorted(forms.items()):
        files[name][number] = known[max(known)]
    return files


def report_c(folder: Path) -> None:
    """Print the share of branches taken in each file of the detector, and the lines of the rest."""
    ours = {path.name for path in LIBRARY.rglob("*.[ch]") if "kernels" not in path.parts}
    everything: list[bool] = []
    print(f"\n{'C file':<28}{'Branches':>9}{'Taken':>7}  Lines with one that is not")
    for name, lines in taken_branches(folder).items():
        branches = [taken for line in lines.values() for taken in line]
        if name in ours and branches:
            everything += branches
            missing = ", ".join(str(number) for number, line in lines.items() if not all(line))
            print(f"{name:<28}{len(branches):>9}{sum(branches) / len(branches):>7.0%}  {missing}")
    print(f"{'Total':<28}{len(everything):>9}{sum(everything) / max(len(everything), 1):>7.0%}")


def main() -> int:
    """Print both reports, and return pytest's status."""
    tests = [f"tests/converters/c/test_{name}.py" for name in PARITY]
    with tempfile.TemporaryDirectory() as name:
        status = run_tests(sys.argv[1:] or [*tests, "-k", f"not ({OTHER_COMPILERS})"], Path(name))
        report_c(Path(name))
    return status


if __name__ == "__main__":
    sys.exit(main())
