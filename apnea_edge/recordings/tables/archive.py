"""Zip files: a workbook, an export of Sensor Logger or phyphox, or one zipped table."""

import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta, timezone
from pathlib import Path, PurePosixPath

import numpy as np

from apnea_edge.errors import ApneaEdgeError
from apnea_edge.recordings import limits
from apnea_edge.recordings.channel_names import listed, plain_name
from apnea_edge.recordings.channels import ReadOptions
from apnea_edge.recordings.recording import Recording
from apnea_edge.recordings.tables import workbook
from apnea_edge.recordings.tables.cells import parse_numbers
from apnea_edge.recordings.tables.sample_columns import meaning_for
from apnea_edge.recordings.tables.samples import LoadedTable, load, recording
from apnea_edge.recordings.tables.stamps import parse_stamps
from apnea_edge.recordings.tables.text import open_table
from apnea_edge.signals.table import ACCEL
from apnea_edge.warning_table import Warn

# In order of preference: those with gravity come first.
_ACCELERATION = ("totalacceleration", "accelerometer", "raw data", "linear acceleration")


@contextmanager
def opened(path: Path) -> Iterator[zipfile.ZipFile]:
    """A zip that unpacks to no more than the limit. `zipfile` stops at each declared size."""
    try:
        with zipfile.ZipFile(path) as archive:
            unpacked = sum(member.file_size for member in archive.infolist())
            limits.check_unpacked(unpacked, path.stat().st_size)
            if any(member.flag_bits & 1 for member in archive.infolist()):
                raise ApneaEdgeError("the zip needs a password; unpack it first")
            # Only for these two does the library bound what one read unpacks.
            if {member.compress_type for member in archive.infolist()} - {0, zipfile.ZIP_DEFLATED}:
                raise ApneaEdgeError("the zip uses an uncommon compression; unpack it first")
            yield archive
    except (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError, UnicodeError) as error:
        raise ApneaEdgeError(f"the zip is damaged or cut short ({error})") from error


def _load(archive: zipfile.ZipFile, member: str, name: str, options: ReadOptions) -> LoadedTable:
    try:
        with archive.open(member) as file, open_table(file, meaning_for(options)) as table:
            return load(table, name, options)
    except ApneaEdgeError as error:
        raise ApneaEdgeError(f"{listed([member])}: {error}") from error


def _add_gravity(samples: LoadedTable, gravity: LoadedTable) -> None:
    """On iOS, Sensor Logger has no total: it is the sum of two files."""
    times = gravity.times_s + (gravity.origin_s - samples.origin_s)
    for axis in set(ACCEL.columns) & samples.columns.keys() & gravity.columns.keys():
        known = np.isfinite(gravity.columns[axis])
        if known.any():
            part = np.interp(samples.times_s, times[known], gravity.columns[axis][known])
            samples.columns[axis] = samples.columns[axis] + part


def _restore_pauses(samples: LoadedTable, archive: zipfile.ZipFile, member: str) -> None:
    """In phyphox, time stands still in a pause. Its list of starts ties it to the real clock."""
    with archive.open(member) as file, open_table(file, plain_name) as table:
        rows = [row for batch in table.batches() for row in zip(*batch.columns, strict=True)]
    starts = [row for row in rows if len(row) >= 3 and row[0] == "START"]
    own, real = (parse_numbers([row[at] for row in starts]) for at in (1, 2))
    if not (starts and (np.abs([own, real]) < 5e9).all() and (np.diff(own) >= 0).all()):
        samples.warnings.append(Warn.PAUSES_UNKNOWN.say())
        return
    run = np.maximum(np.searchsorted(own, samples.times_s + samples.origin_s, "right") - 1, 0)
    shift = np.maximum.accumulate(real - own)[run]
    samples.times_s = np.round(samples.times_s + (shift - shift[0]), 6)
    limits.check_span(samples.times_s[-1])
    zone_s = float(np.nan_to_num(parse_stamps(starts[0][-1:]).zone_s[0]))
    start = datetime(1970, 1, 1, tzinfo=UTC) + timedelta(seconds=shift[0] + samples.origin_s % 1e9)
    samples.start = start.astimezone(timezone(timedelta(seconds=zone_s)))


def read(path: Path, options: ReadOptions) -> Recording:
    """The recording in a zip file."""
    with opened(path) as archive:
        if workbook.is_workbook(archive):
            with workbook.sheet(path, meaning_for(options)) as table:
                return recording(load(table, path.name, options), path.name, "workbook", options)
        members = [
            member
            for member in map(PurePosixPath, archive.namelist())
            if member.suffix.lower() in (".csv", ".tsv", ".txt") and not member.name.startswith(".")
        ]
        tables = [member for member in members if member.parent.name != "meta"]
        named = {plain_name(member.stem): str(member) for member in tables}
        stem = next((stem for stem in _ACCELERATION if stem in named), None)
        if stem is None and len(tables) != 1:
            raise ApneaEdgeError(
                "the zip holds neither an accelerometer export nor a single table, but: "
                f"{listed(archive.namelist())}. Unpack it and name the recording"
            )
        if sum(plain_name(member.stem) == stem for member in tables) > 1:
            raise ApneaEdgeError("the zip holds several recordings; unpack it and name one")
        member = named[stem] if stem else str(tables[0])
        samples = _load(archive, member, PurePosixPath(member).name, options)
        if samples.app == "Sensor Logger" and stem == "accelerometer" and "gravity" in named:
            _add_gravity(samples, _load(archive, named["gravity"], path.name, options))
        for other in members:
            if other.parts[-2:] == ("meta", "time.csv") and len(samples.times_s):
                _restore_pauses(samples, archive, str(other))
                break
    return recording(samples, path.name, "zip", options)
