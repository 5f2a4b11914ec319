"""Bring the pages of a folder of nights up to date."""

import json
from collections.abc import Callable, Iterator, Sequence
from dataclasses import asdict, replace
from datetime import datetime, timedelta
from functools import lru_cache
from pathlib import Path
from typing import Any

from apnea_edge import __version__
from apnea_edge.atomic import whole_file
from apnea_edge.engines import EngineChoice
from apnea_edge.errors import ApneaEdgeError
from apnea_edge.journal.database import is_journal
from apnea_edge.journal.host_clock import Moment
from apnea_edge.journal.lock import LockedError, is_locked
from apnea_edge.journal.reader import Journal, load_journal
from apnea_edge.journal.side_files import back_up_foreign_side_files
from apnea_edge.nights import household, nights_folder
from apnea_edge.nights.journal_scoring import end_cut_off_night, fitting_bundles, own_bundles
from apnea_edge.reading.read import naming, read_recording
from apnea_edge.reading.ring_files import is_ring_file, read_origin
from apnea_edge.report import wording
from apnea_edge.report.dates import date_text
from apnea_edge.report.index import IndexRow, in_order, recent_median, write_index
from apnea_edge.report.page import write_report
from apnea_edge.report.scored_night import ScoredNight, score_night
from apnea_edge.streaming.detector import Model

_CLOCK_TOLERANCE_S = 120  # a ring's clock that is further off is noted, and corrected for

Entry = dict[str, Any]


def update_pages(
    folder: Path, models: Sequence[Model], engine: EngineChoice, clock: Callable[[], Moment]
) -> Iterator[Path]:
    """Write each page that is missing or out of date, then the index; yield each when written.

    A night that is still going on, or still may, is left alone. One that was cut off for good is
    ended first, as a monitor would have.

    Args:
        folder: The folder of nights.
        models: Those of the monitor that now runs, for a journal that does not name its own.
        engine: What runs the network.
        clock: Reads the computer's clocks.
    """
    known = nights_folder.read_catalogue(folder)
    entries: dict[str, Entry] = {}
    fresh = set()
    for path in reversed(nights_folder.night_files(folder)):
        entry = known.get(path.name)
        if not nights_folder.is_current(path, entry):
            entry = _new_entry(path, models, engine, clock())
            fresh.add(path.name)
            if entry and "row" in entry:
                yield path.with_suffix(".html")
        if entry:
            entries[path.name] = entry
    index = folder / nights_folder.INDEX
    if entries != known or not (index.exists() and (folder / nights_folder.CATALOGUE).exists()):
        read = lru_cache(maxsize=4)(lambda name: read_recording(folder / name))
        household.compare_with_rings(entries, fresh, read)
        _write_index(index, dict(sorted(entries.items())))
        yield index


def score_ring_file(path: Path, report_nights: int = 0) -> ScoredNight:
    """Score a ring's file as `detect` does. With `report_nights`, keep what its page draws."""
    recording = read_recording(path)
    with naming(path):
        return score_night(str(path), recording, report_nights=report_nights)


def _new_entry(
    path: Path, models: Sequence[Model], engine: EngineChoice, now: Moment
) -> Entry | None:
    """Write a night's page, and return its entry if it is to have one yet."""
    try:
        entry = (
            _ring_entry(path) if is_ring_file(path) else _journal_entry(path, models, engine, now)
        )
    except LockedError:
        return None
    except ApneaEdgeError as error:
        entry = {"failure": str(error).replace(str(path), path.name)}
    if entry is None or not path.exists():  # the monitor may have set it aside meanwhile
        return None
    return {"fingerprint": nights_folder.fingerprint(path), **entry}


def _journal_entry(
    path: Path, models: Sequence[Model], engine: EngineChoice, now: Moment
) -> Entry | None:
    if is_locked(path):
        return None
    if not is_journal(path):
        back_up_foreign_side_files(path)
    journal = load_journal(path)
    if journal is None:
        return {}
    is_open = journal.meta.get("unattended") and not journal.meta.get("over")
    if is_open and _is_awaited(path, journal, models, now):
        return None
    if is_open and not journal.is_cut_short and not end_cut_off_night(path, models, engine):
        return None
    recording = read_recording(path)
    with naming(path):
        bundles = own_bundles(journal, models)
        night = score_night(path.name, recording, bundles, engine, report_nights=1)
    row = replace(
        _write_page(night, path), date_is_doubtful=bool(journal.meta.get("date_is_doubtful"))
    )
    return _entry(night, row, journal.meta.get("device"))


def _is_awaited(path: Path, journal: Journal, models: Sequence[Model], now: Moment) -> bool:
    """Tell whether a monitor with these models may yet go on with a night that was cut off."""
    if nights_folder.is_due(path) or not nights_folder.may_go_on(journal, now):
        return False
    return bool(fitting_bundles(journal.recording.channels, models))


def _ring_entry(path: Path) -> Entry:
    origin = read_origin(path)
    night = replace(score_ring_file(path, report_nights=1), file=path.name)
    row, error_s = _write_page(night, path), origin.clock_error_s or 0
    if night.start and abs(error_s) > _CLOCK_TOLERANCE_S:
        note = f"The ring's clock was {_length(abs(error_s))} {'fast' if error_s > 0 else 'slow'}"
        corrected = night.clock(-error_s)
        fetched = datetime.fromtimestamp(path.stat().st_mtime)
        # A night cannot lie after its download, so the clock went wrong only after such a one.
        if corrected and corrected <= fetched:
            row = replace(row, start=corrected.isoformat())
            note += f", and said {date_text(night.start)}"
        row = replace(row, clock_note=note)
    return {**_entry(night, row, origin.device), "serial": origin.serial}


def _length(seconds: float) -> str:
    days = timedelta(seconds=seconds).days
    return f"{days} days" if days > 1 else wording.span(round(seconds / 60) * 60)


def _write_page(night: ScoredNight, path: Path) -> IndexRow:
    page = path.with_suffix(".html")
    write_report([night], page, assets=path.parent / "assets", index=nights_folder.INDEX)
    return IndexRow.of(night, page.name)


def _entry(night: ScoredNight, row: IndexRow, device: str | None) -> Entry:
    return {"row": asdict(row), "duration_s": night.summary.duration_s, "device": device}


def _write_index(index: Path, entries: dict[str, Entry]) -> None:
    rows = in_order(household.index_rows(entries))
    failures = [str(entry["failure"]) for entry in entries.values() if "failure" in entry]
    write_index(rows, index, failures, is_live=True)
    last_nights = {}
    for sleeper in dict.fromkeys(row.sleeper for row in reversed(rows)):
        own = [row for row in rows if row.sleeper == sleeper]
        last_nights[sleeper] = {**asdict(own[-1]), "median_rei": recent_median(own)}
    catalogue = {"version": __version__, "nights": entries, "last_nights": last_nights}
    with whole_file(index.with_name(nights_folder.CATALOGUE)) as draft:
        draft.write_text(json.dumps(catalogue), "utf-8")
