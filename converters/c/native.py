"""Compile a bundle's C for this machine, once, and call it from Python."""

import ctypes
import hashlib
import json
import os
import shlex
import shutil
import tempfile
from collections.abc import Callable, Sequence
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from apnea_edge.atomic import whole_file
from apnea_edge.bundle import Bundle
from apnea_edge.converters.c.render import HERE
from apnea_edge.converters.c.replay import FIGURES, ROW_WORDS, ReplayedNight, read_replay
from apnea_edge.converters.c.toolchain import HARNESS, run_tool
from apnea_edge.engines import Engine
from apnea_edge.engines.native import Ends, NativeEngine
from apnea_edge.errors import ApneaEdgeError
from apnea_edge.signals.grid import WINDOW_US

EVENTS_PER_WINDOW = 32  # more than all front ends together can propose


def open_native_engine(bundle: Bundle) -> Engine:
    """The C network behind the Python front end, so it serves every signal and fused models."""

    def write(folder: Path) -> None:
        from apnea_edge.converters.c.network import Network, write_network

        write_network(Network.of(bundle), folder)

    model = bundle.read("tflite")
    library = _load(model + repr(bundle.spec).encode(), write, "engine.c")
    return NativeEngine(library, _ends(library), bundle.spec)


class NativeDetector:
    """The whole C detector, front end included."""

    def __init__(self, bundle: Bundle | Sequence[Bundle]) -> None:
        """Compile it, or load it from the cache."""
        from apnea_edge.converters.c.export import write_sources

        with tempfile.TemporaryDirectory() as name:
            sources = Path(name)
            write_sources(bundle, sources)
            content = b"".join(path.read_bytes() for path in sorted(sources.iterdir()))
            self.library = _load(
                content,
                lambda folder: shutil.copytree(sources, folder, dirs_exist_ok=True),
                "engine.c",
                "replay.c",
            )
        self.classes = _ends(self.library).classes

    def replay(self, records: NDArray[Any]) -> ReplayedNight:
        """Score one night, as `replay.to_records` gives it."""
        return read_replay(*self.run(records), self.classes)

    def run(self, records: NDArray[Any]) -> tuple[NDArray[np.int32], NDArray[np.float64]]:
        """The words and figures of `harness/replay.h`, with no time spent on reading them."""
        records, library = np.ascontiguousarray(records), self.library
        windows = int(records["time_us"][-1] - records["time_us"][0]) // WINDOW_US + 2
        words = np.empty(windows * (ROW_WORDS + self.classes) * (1 + EVENTS_PER_WINDOW), np.int32)
        figures = np.full(len(FIGURES), -1.0)
        run = ctypes.create_string_buffer(library.replay_bytes())
        library.replay_init(run, ctypes.c_void_p(words.ctypes.data), len(words))
        library.replay_feed(run, ctypes.c_void_p(records.ctypes.data), len(records))
        library.replay_figures(run, ctypes.c_void_p(figures.ctypes.data))
        return words[: int(figures[0])], figures


def _ends(library: ctypes.CDLL) -> Ends:
    numbers = (ctypes.c_double * len(Ends._fields))()
    library.engine_ends(numbers)
    return Ends(numbers[0], int(numbers[1]), numbers[2], int(numbers[3]), int(numbers[4]))


def _load(content: bytes, write: Callable[[Path], object], *harness: str) -> ctypes.CDLL:
    """Compile what `write` puts in a folder, unless the cache has it.

    The cache is keyed by `content`, this generator, the compiler and the processor.
    """
    command, macros = _compiler(os.environ.get("CC", ""))
    key = hashlib.sha256(content + _generator() + json.dumps([command, macros]).encode())
    home = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    path = home.absolute() / "apnea-edge" / f"{key.hexdigest()[:32]}.so"
    if not path.is_file():
        with whole_file(path) as draft, tempfile.TemporaryDirectory() as name:
            folder = Path(name)
            write(folder)
            files = [*sorted(folder.glob("*.c")), *(HARNESS / one for one in harness)]
            run_tool([*command, "-shared", "-I.", *files, "-o", draft], folder)
    try:
        return ctypes.CDLL(str(path))
    except OSError as error:
        raise ApneaEdgeError(f"cannot load the compiled model; delete it: {error}") from error


@cache
def _generator() -> bytes:
    files = sorted(path for path in HERE.rglob("*.*") if path.suffix != ".pyc")
    return hashlib.sha256(b"".join(path.read_bytes() for path in files)).digest()


@cache
def _compiler(chosen: str) -> tuple[list[str], str]:
    """The command, and its predefined macros, which name its version and the processor's units."""
    found = next(filter(None, map(shutil.which, ("cc", "gcc", "clang"))), None)
    if not (chosen.strip() or found):
        raise ApneaEdgeError("the native engine needs a C compiler; install gcc, or set CC")
    base = [*(shlex.split(chosen) or [str(found)]), "-std=c99", "-O3", "-fPIC"]
    base += ["-fno-semantic-interposition"]
    listing = ["-dM", "-E", "-x", "c", os.devnull]
    for tuning in ("-march=native", "-mcpu=native"):  # x86 and ARM compilers differ
        try:
            return [*base, tuning], run_tool([*base, tuning, *listing], HERE)
        except ApneaEdgeError:
            continue
    return base, run_tool([*base, *listing], HERE)
