"""Run clang-tidy on the project's C, or on the named files: `python tools/tidy.py [FILE...]`.

The library compiles only as part of an export, so a few exports are written first. Each file is
then checked in the first export that holds it, and a header through a source that includes it.
"""

import json
import os
import re
import subprocess
import sys
import tempfile
from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from apnea_edge import load_bundle
from apnea_edge.converters.c.export import write_c
from apnea_edge.converters.c.layout import ExportPlan

ROOT = Path(__file__).resolve().parents[1]
SKETCHES = ROOT / "converters" / "arduino"  # their headers are C++, for the Arduino core
EXEMPT = set((ROOT / "tools" / "tidy-exempt.txt").read_text().splitlines())
# Between them, these exports hold every file of the library.
EXPORTS = {"spo2+resp": "red_ir", "accel": None, "rr": None}  # each with its light sensor
_ARM = ("--target=arm-none-eabi", "-mfloat-abi=hard", "-isystem", "/usr/include/newlib")
# Files that are compiled only for one processor, by how their names end.
PROCESSORS = {
    "_helium.h": (*_ARM, "-O2", "-mcpu=cortex-m55"),
    "_dsp.h": (*_ARM, "-O2", "-mcpu=cortex-m4"),
    "_cortex_m.c": (*_ARM, "-mcpu=cortex-m4"),
    "_neon.h": ("--target=aarch64-linux-gnu",),
    "_riscv.c": ("--target=riscv32", "-ffreestanding"),
}


def includes(source: Path, name: str) -> bool:
    """Tell whether a file includes the header `name`, itself or through those beside it."""
    seen, waiting = set(), [source]
    while waiting:
        path = waiting.pop()
        names = set(re.findall(r'#include "(\w+\.h)"', path.read_text())) - seen
        seen |= names
        waiting += filter(Path.exists, map(path.with_name, names))
    return name in seen


def find_unit(path: Path, exports: list[Path]) -> tuple[Path, Path] | None:
    """Find the source to compile in order to check `path`, and the export that it needs."""
    in_library = "library" in path.parts
    for export in exports:
        copy = export / "src" / path.name if in_library else path
        if not copy.exists():
            continue
        if copy.suffix == ".c":
            return copy, export
        for source in sorted(copy.parent.glob("*.c"), key=lambda one: one.stem != copy.stem):
            if includes(source, copy.name):
                return source, export
    return None


def flags_of(path: Path) -> tuple[str, ...]:
    """Give the flags of the processor that a file is meant for."""
    return next((flags for end, flags in PROCESSORS.items() if path.name.endswith(end)), ())


def check(source: Path, export: Path, flags: tuple[str, ...], paths: list[Path]) -> bool:
    """Print what clang-tidy finds in those files of one source, and tell whether they are clean."""
    command = [
        *("clang-tidy", "--quiet", f"--config-file={ROOT / '.clang-tidy'}"),
        f"--line-filter={json.dumps([{'name': path.name} for path in paths])}",
        *(str(source), "--", "-std=c99", f"-I{export / 'src'}", f"-I{export}", *flags),
        "-DLAYERS=1",  # harness/steps.c gets this from its caller
    ]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    findings = done.stdout
    for path in paths:
        findings = findings.replace(str(export / "src" / path.name), str(path))
    print(findings, end="")
    return not done.returncode


def main() -> int:
    """Check the files, and return 1 if any has a finding."""
    sources = sorted((ROOT / "converters").rglob("*.[ch]"))
    c_only = [path for path in sources if path.parent.parent != SKETCHES]
    paths = list(map(Path, sys.argv[1:])) or c_only
    paths = [path.resolve() for path in paths if path.name not in EXEMPT]
    with tempfile.TemporaryDirectory() as folder:
        exports = [Path(folder) / model for model in EXPORTS]
        for export in exports:
            bundles = list(map(load_bundle, export.name.split("+")))
            write_c(ExportPlan(bundles, EXPORTS[export.name]), export)
        units = defaultdict(list)
        for path in paths:
            unit = find_unit(path, exports)
            if unit is None:
                sys.exit(f"{path}: no export compiles it; add one to EXPORTS in tools/tidy.py")
            units[*unit, flags_of(path)].append(path)
        with ThreadPoolExecutor(os.cpu_count()) as pool:
            is_clean = all(list(pool.map(lambda unit: check(*unit, units[unit]), units)))
    print(f"clang-tidy: {len(paths)} files, {'all clean' if is_clean else 'with findings'}")
    return not is_clean


if __name__ == "__main__":
    sys.exit(main())
