"""`convert --to c`: the whole detector as a C99 library, with an example and a self-test."""

from pathlib import Path

from apnea_edge.bundle import Bundle
from apnea_edge.converters.c.network import Network, write_network
from apnea_edge.converters.c.pipeline import write_pipeline
from apnea_edge.converters.c.render import HERE, copy, render
from apnea_edge.converters.c.selftest import write_vectors

MICRO_TOLERANCE = 6  # int8 steps; TFLite Micro rounds dense layers and sigmoids its own way


def write_c(bundle: Bundle, folder: Path) -> None:
    """Write the export into an empty folder. Raises GateError for what C does not have."""
    write_sources(bundle, folder / "src")
    write_project(bundle, folder, micro=False)


def write_sources(bundle: Bundle, folder: Path) -> None:
    """Write the library alone."""
    network = Network.of(bundle)
    write_pipeline(bundle, network, folder)
    write_network(network, folder)


def source_names(folder: Path) -> list[str]:
    """The files in a folder that have to be compiled."""
    return sorted(path.name for path in folder.iterdir() if path.suffix in (".c", ".cc"))


def write_project(bundle: Bundle, folder: Path, *, micro: bool) -> None:
    """Write the programs, the build file and the README that go around `folder/src`."""
    copy((HERE / "programs").iterdir(), folder)
    write_vectors(bundle, folder, MICRO_TOLERANCE if micro else 0)
    sources = source_names(folder / "src")
    for name in ("CMakeLists.txt", "README.md"):
        template = HERE / "templates" / f"{name}.jinja"
        render(template, folder, bundle=bundle, sources=sources, micro=micro)
