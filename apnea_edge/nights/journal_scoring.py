"""Score the night in a journal as `detect` does, and end one that its monitor left unfinished."""

from collections.abc import Collection, Sequence
from contextlib import closing, suppress
from pathlib import Path
from typing import Any

from apnea_edge.bundle import Bundle, load_bundle, shipped_bundles
from apnea_edge.engines import EngineChoice
from apnea_edge.errors import ApneaEdgeError
from apnea_edge.journal.reader import Journal
from apnea_edge.journal.writer import JournalWriter
from apnea_edge.nights import nights_folder
from apnea_edge.nights.worn_time import SHORTEST_NIGHT_S, WornTime
from apnea_edge.reading.read import read_recording
from apnea_edge.streaming.detector import Model
from apnea_edge.streaming.results import Summary
from apnea_edge.streaming.scoring import choose_bundles, score
from apnea_edge.tables.signals import SIGNALS, has_signals


def fitting_bundles(signals: Collection[str], models: Sequence[Model]) -> list[Bundle]:
    """Pick those of the models that these signals can feed, or with none given the shipped ones."""
    if models:
        bundles = map(load_bundle, models)
        return [bundle for bundle in bundles if has_signals(bundle.spec.signals, signals)]
    return choose_bundles(signals, None) if any(SIGNALS[name].model for name in signals) else []


def model_names(models: Sequence[Model]) -> list[str]:
    """Name models so that another process, or a later version, can load them again."""
    shipped = {folder: name for name, folder in shipped_bundles().items()}
    folders = [load_bundle(model).folder for model in models]
    return [shipped.get(folder) or str(folder.resolve()) for folder in folders]


def own_bundles(journal: Journal, models: Sequence[Model]) -> list[Bundle]:
    """Load the models that a journal was recorded with, or else those of `models` that fit it."""
    signals = journal.recording.channels
    with suppress(ApneaEdgeError, KeyError, TypeError):
        return fitting_bundles(signals, journal.meta["chosen_models"])
    return fitting_bundles(signals, models)


def summary_json(summary: Summary) -> dict[str, Any]:
    """Give a summary's JSON without its windows and events, which are told one by one."""
    fields = summary.to_json() | {"model": summary.model or None}
    return {key: value for key, value in fields.items() if key not in ("windows", "events")}


def score_span(
    writer: JournalWriter,
    span_s: tuple[int, float] | None,
    bundles: Sequence[Bundle],
    engine: EngineChoice,
) -> Summary:
    """Mark the part of a journal that is its night, score that, and store the results.

    Raises:
        ApneaEdgeError: If the journal cannot be written, or `detect` would refuse it.
    """
    writer.set_meta(span_s=span_s, span_keeps_faults=True)
    writer.commit()
    if writer.fault:
        raise ApneaEdgeError(f"cannot write the journal {writer.path}: {writer.fault}")
    summary = score(read_recording(writer.path), bundles, engine=engine)
    first_s = span_s[0] if span_s else 0
    writer.clear_results()
    for window in summary.windows:
        writer.add_row("windows", first_s + window.start_s, window.probability, window.apnea)
    for event in summary.events:
        writer.add_row("events", first_s + event.start_s, event.duration_s, event.kind)
    return summary


def end_cut_off_night(path: Path, models: Sequence[Model], engine: EngineChoice) -> bool:
    """End a night whose monitor is gone, or set it aside. Tell whether it is a night.

    Raises:
        LockedError: If its monitor is not gone after all.
    """
    with closing(JournalWriter(path, lambda _: None)) as writer:
        journal = writer.earlier
        if journal is None:
            return False
        bundles = own_bundles(journal, models)
        worn, end_s = _worn_time(journal, bundles, engine), max(journal.last_s.values())
        is_night = worn.on_s >= SHORTEST_NIGHT_S and not worn.is_no_night(end_s)
        if is_night:
            nights_folder.mark_due(path)
            with suppress(ApneaEdgeError):  # its page says why
                summary = score_span(writer, worn.span_s(end_s), bundles, engine)
                writer.set_meta(summary=summary_json(summary))
        writer.set_meta(over=True)
        if not is_night:
            writer.close(move=nights_folder.set_aside)
    return is_night


def _worn_time(journal: Journal, bundles: Sequence[Bundle], engine: EngineChoice) -> WornTime:
    worn = WornTime()
    for chunk in journal.recording.stream():
        worn.add_samples(chunk)
    with suppress(ApneaEdgeError):
        for window in score(journal.recording, bundles, engine=engine).windows:
            worn.add_window(window)
    return worn
