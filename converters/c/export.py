"""`convert --to c`: the whole detector as a C99 library, with an example and a self-test."""

from pathlib import Path

from apnea_edge import __version__
from apnea_edge.converters.c.render import HERE, copy, render
from apnea_edge.converters.c.selftest import write_vectors
from apnea_edge.converters.c.sources import TEMPLATES, Models, as_bundles, describe, write_library

BOARD_EXAMPLES = HERE / "boards"
MICRO_TOLERANCE = 6  # int8 steps; TFLite Micro rounds dense layers and sigmoids its own way


def write_c(models: Models, folder: Path) -> None:
    """Write the export into an empty folder. Raises GateError for what C does not have."""
    write_sources(models, folder / "src")
    write_project(models, folder, micro=False)
    facts = describe(models)
    if facts["oximeter_only"]:
        pico = folder / "pico"
        render(BOARD_EXAMPLES / "pico.c.jinja", pico, **facts)
        copy((BOARD_EXAMPLES / name for name in ("CMakeLists.txt", "serial_oximeter.h")), pico)


def write_sources(models: Models, folder: Path) -> None:
    """Write the library alone."""
    write_library(models, folder)


def source_names(folder: Path) -> list[str]:
    """The files in a folder that have to be compiled."""
    return sorted(path.name for path in folder.iterdir() if path.suffix in (".c", ".cc"))


def write_licence(folder: Path) -> None:
    """Write `LICENSE`, which also names the version that made the export."""
    render(TEMPLATES / "LICENSE.jinja", folder, version=__version__)


def write_project(models: Models, folder: Path, *, micro: bool) -> None:
    """Write the programs, the build file and the README that go around `folder/src`."""
    copy((HERE / "programs").glob("*.c"), folder)
    write_vectors(as_bundles(models), folder, MICRO_TOLERANCE if micro else 0)
    write_licence(folder)
    sources = source_names(folder / "src")
    for name in ("CMakeLists.txt", "README.md"):
        template = TEMPLATES / f"{name}.jinja"
        render(template, folder, **describe(models), sources=sources, micro=micro)
