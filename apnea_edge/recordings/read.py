"""Open a recording in any format. The content decides which, not the file's name."""

import importlib
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from apnea_edge.errors import ApneaEdgeError
from apnea_edge.recordings.channels import Options, only, usable
from apnea_edge.recordings.limits import check_rate
from apnea_edge.recordings.recording import Annotation, Recording

DATE_ORDERS = ("dmy", "mdy", "ymd")
_HEAD_BYTES = 4096
_NOT_SAMPLES = rb'%PDF|\xd0\xcf\x11\xe0|\x1f\x8b|(\xef\xbb\xbf)?\s*(\{\s*"|\[\s*[{\[]|<[?!hH])'


def _starts(pattern: bytes) -> Callable[[Path, bytes], object]:
    return lambda _, head: re.match(pattern, head, re.DOTALL)


def _is_wfdb(path: Path, head: bytes) -> bool:
    """A header, or a binary file beside one: signal files have no signature."""
    binary = b"\0" in head and not head.startswith((b"\xff\xfe", b"\xfe\xff"))
    part = binary or path.suffix in (".hea", ".dat", ".qrs", ".atr")
    return part and path.with_suffix(".hea").is_file()


def _is_contec(_: Path, head: bytes) -> bool:
    """An offset to a block that begins with 1 and has a month, or 0, in its place."""
    at = int.from_bytes(head[:4], "little")
    return at >= 4 and bool(re.match(rb"\x01.{203}[\0-\x0c]\0{3}", head[at:], re.DOTALL))


# Each module has `read(path, options)`. The first test that passes decides; the rest are tables.
_FORMATS: tuple[tuple[str, Callable[[Path, bytes], object]], ...] = (
    ("edf", _starts(rb"0 {7}|\xffBIOSEMI")),
    ("journal", _starts(rb"SQLite format 3\0")),
    ("tables.archive", _starts(rb"PK(\x03\x04|\x05\x06)")),
    ("physionet", _is_wfdb),
    # The version, the mode, a year from 2000 to 2303, and a month.
    ("wellue", _starts(rb"[\x03\x05].(.\x08|[\xd0-\xff]\x07)[\x01-\x0c]|\x01\x03\0{6}\x04\0")),
    ("contec", _is_contec),
    ("unreadable", _starts(_NOT_SAMPLES)),
)


@contextmanager
def _naming(path: Path) -> Iterator[None]:
    """Put the file's name in front of whatever goes wrong with it."""
    try:
        yield
    except OSError as error:
        raise ApneaEdgeError(f"cannot read {path}: {error.strerror or error}") from error
    except ApneaEdgeError as error:
        if str(path) in str(error):
            raise
        raise ApneaEdgeError(f"{path}: {error}") from error


def _format(path: Path) -> str:
    if path.is_dir():
        raise ApneaEdgeError("it is a folder; name the files in it")
    if path.exists() and not path.is_file():
        raise ApneaEdgeError("it is a pipe or a device; save it to a file, or use monitor")
    with path.open("rb") as file:
        head = file.read(_HEAD_BYTES)
    if not head:
        raise ApneaEdgeError("the file is empty")
    return next((name for name, fits in _FORMATS if fits(path, head)), "tables.samples")


def read_recording(
    path: str | Path,
    *,
    rate_hz: float | None = None,
    channels: Sequence[str] = (),
    date_order: str | None = None,
) -> Recording:
    """Read a night, or raise `ApneaEdgeError` with the reason why it cannot be used.

    `rate_hz` is for a table with no time column. `channels` limits what is read: each is a label
    in the file, or `SIGNAL=LABEL` for a label that is not recognised. `date_order` (`dmy`, `mdy`
    or `ymd`) settles dates such as 01/02/2024.
    """
    path = Path(path)
    if rate_hz is not None:
        check_rate(rate_hz)
    if date_order not in (None, *DATE_ORDERS):
        raise ApneaEdgeError(f"the date order is one of {', '.join(DATE_ORDERS)}")
    with _naming(path):
        # WFDB tools name a record without a suffix.
        if not path.exists() and Path(f"{path}.hea").is_file():
            path = Path(f"{path}.hea")
        name = _format(path)
        if name == "journal":
            from apnea_edge.journal.reader import read_journal

            return usable(only(read_journal(path), channels))
        reader = importlib.import_module(f"{__package__}.{name}")
        return usable(reader.read(path, Options(rate_hz, channels, date_order)))


def read_annotations(path: str | Path) -> tuple[Annotation, ...]:
    """The events in an EDF+ or BDF+ file, or in a table of starts and durations, in time order."""
    path = Path(path)
    with _naming(path):
        if _format(path) == "edf":
            from apnea_edge.recordings.edf import annotations
        else:
            from apnea_edge.recordings.tables.event_list import annotations
        return annotations(path)
