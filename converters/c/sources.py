"""Put the C library together for one model, or for several that are fused."""

import tempfile
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import TypeAlias

from apnea_edge import __version__
from apnea_edge.bundle import Bundle
from apnea_edge.converters.c.constants import constants_of, table_rows
from apnea_edge.converters.c.layout import ExportPlan as ExportPlan
from apnea_edge.converters.c.layout import Layout, as_plan, tag_of
from apnea_edge.converters.c.library_files import LIBRARY as LIBRARY
from apnea_edge.converters.c.library_files import files_of, python_twins
from apnea_edge.converters.c.naming import c_files, copy_as, model_files
from apnea_edge.converters.c.network.network import write_network
from apnea_edge.converters.c.pipeline import CModel
from apnea_edge.converters.c.render import HERE, copy, initializer, render
from apnea_edge.converters.c.settings import detector_settings, model_settings
from apnea_edge.streaming import results
from apnea_edge.streaming.intake import clock, pace
from apnea_edge.streaming.model import events, scorer
from apnea_edge.streaming.night import fusion, grading, lab_range
from apnea_edge.tables.figures import ADULTS_ONLY
from apnea_edge.tables.signals import SIGNALS, is_oximetry

Models: TypeAlias = Bundle | Sequence[Bundle] | ExportPlan
NetworkWriter: TypeAlias = Callable[[CModel, Path], None]

TEMPLATES = HERE / "templates"
_DETECTOR = TEMPLATES / "detector"
_STREAMING = (clock, events, fusion, grading, lab_range, pace, results, scorer)
_FROM_TABLES = ("apnea_warnings.h", "apnea_warnings.c", "apnea_quality.h", "apnea_results.h")


def as_bundles(models: Models) -> list[Bundle]:
    """List the models of an export."""
    return list(as_plan(models).bundles)


def describe(models: Models) -> dict[str, object]:
    """Gather what the templates of an export say about its models and signals."""
    plan = as_plan(models)
    bundles, signals = plan.bundles, plan.required_signals
    return {
        "name": "+".join(bundle.name for bundle in bundles),
        "version": __version__,
        "signals": signals,
        "axes": SIGNALS[signals[0]].columns,  # of the first signal, if it has several
        "measured": plan.measured_signals,
        "derived": plan.derived_signals,
        "adults_only": ADULTS_ONLY,
        "oximeter_only": is_oximetry(signals),
        "notices": list(dict.fromkeys(line for bundle in bundles for line in bundle.notices)),
        "credit": list(dict.fromkeys(line for bundle in bundles for line in bundle.credit)),
    }


def _write_kernel_calls(model: CModel, folder: Path) -> None:
    write_network(model.network, folder)


def write_library(models: Models, folder: Path, write: NetworkWriter = _write_kernel_calls) -> None:
    """Write the library's sources. Raises GateError for what C does not have.

    Args:
        models: Those that are fused, or one.
        folder: Gets all the files, side by side.
        write: Writes `apnea_network.h` and what implements it.
    """
    parts = [CModel.of(bundle) for bundle in as_bundles(models)]
    layout = Layout.of(as_plan(models), parts)
    files = files_of(layout.stems)
    copy([*(LIBRARY / "detector").rglob("*.[ch]"), *files], folder)
    for name in _FROM_TABLES:
        render(_DETECTOR / f"{name}.jinja", folder, **table_rows())
    render(
        _DETECTOR / "apnea_model.h.jinja",
        folder,
        **describe(models),
        layout=layout,
        settings=_macros(detector_settings(parts, layout)),
        constants=_macros(constants_of([*_STREAMING, *python_twins(files)])),
    )
    render(_DETECTOR / "apnea_sections.h.jinja", folder, layout=layout, tag_of=tag_of)
    names = ["apnea", *(f"apnea{number}" for number in range(2, len(parts) + 1))]
    render(_DETECTOR / "apnea_models.h.jinja", folder, names=names, layout=layout)
    _write_model(parts[0], layout, folder, write)
    for part, name in zip(parts[1:], names[1:], strict=True):
        _write_further_model(part, layout, folder, write, name)


def _write_model(model: CModel, layout: Layout, folder: Path, write: NetworkWriter) -> None:
    values = {"model": model, "lanes": model.lanes, "channels": model.channels(), "layout": layout}
    settings = _macros(model_settings(model))
    copy((LIBRARY / "model").iterdir(), folder)
    for name in ("apnea_spec.h", "apnea_lanes.h", "apnea_lanes.c"):
        render(_DETECTOR / f"{name}.jinja", folder, settings=settings, **values)
    write(model, folder)


def _write_further_model(
    model: CModel, layout: Layout, folder: Path, write: NetworkWriter, name: str
) -> None:
    """Write its own files with `name` for `apnea`. It shares the kernels and the front ends."""
    with tempfile.TemporaryDirectory() as apart:
        _write_model(model, layout, Path(apart), write)
        own = model_files(Path(apart))
        copy(c_files(Path(apart)) - own, folder)
        copy_as(own, folder, name, shared=c_files(folder) - model_files(folder))


def _macros(values: Mapping[str, object]) -> dict[str, str]:
    texts = {name: initializer(value) for name, value in values.items()}
    return {name: f"({text})" if text[0] == "-" else text for name, text in texts.items()}
