"""Run every benchmark, or the named ones: `python benchmarks/run.py [NAME...]`."""

import argparse
import os
import subprocess
import sys
from pathlib import Path

from apnea_edge.profiling.measurement import host_name


def main() -> int:
    """Run the benchmarks in turn, and return 1 if any misses a target."""
    here = Path(__file__).resolve()
    scripts = {path.stem: path for path in sorted(here.parent.glob("[!_]*.py")) if path != here}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(scripts))
    names = parser.parse_args().names or sorted(scripts, key=lambda name: name != "speed")
    if unknown := set(names) - set(scripts):
        parser.error(f"no benchmark is called {', '.join(unknown)}; try {', '.join(scripts)}")

    print(f"{host_name()}, {os.cpu_count()} cores, load {os.getloadavg()[0]:.1f}")
    failed = []
    for name in names:
        print(f"\n== {name} ==", flush=True)
        if subprocess.run([sys.executable, scripts[name]]).returncode:
            failed.append(name)
    if failed:
        print(f"\nFailed, or missed a target: {', '.join(failed)}")
    return bool(failed)


if __name__ == "__main__":
    sys.exit(main())
