"""Open a recording in any format. The content decides which, not the file's name."""

import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from apnea_edge.errors import ApneaEdgeError
from apnea_edge.recordings.channels import ReadOptions, narrowed, usable
from apnea_edge.recordings.limits import check_rate
from apnea_edge.recordings.recording import Annotation, Recording, RecordingError

DATE_ORDERS = ("dmy", "mdy", "ymd")
_HEAD_BYTES = 4096
_NOT_SAMPLES = rb'%PDF|\xd0\xcf\x11\xe0|\x1f\x8b|(\xef\xbb\xbf)?\s*(\{\s*"|\[\s*[{\[]|<[?!hH])'
_WELLUE = (  # the version, the mode, a year from 2000 to 2303, and a month; or an O2Ring S
    rb"(?s)[\x03\x05].(.\x08|[\xd0-\xff]\x07)[\x01-\x0c]|\x01\x03\0{6}\x04\0"
)
_EDF = (b"0       ", b"\xffBIOSEMI")


def _is_wfdb(path: Path, head: bytes) -> bool:
    """A header, or a binary file beside one: signal files have no signature."""
    binary = b"\0" in head and not head.startswith((b"\xff\xfe", b"\xfe\xff"))
    part = binary or path.suffix in (".hea", ".dat", ".qrs", ".atr")
    return part and path.with_suffix(".hea").is_file()


def _is_contec(head: bytes) -> bool:
    """An offset to a block that begins with 1 and has a month, or 0, in its place."""
    at = int.from_bytes(head[:4], "little")
    return at >= 4 and bool(re.match(rb"\x01.{203}[\0-\x0c]\0{3}", head[at:], re.DOTALL))


def _read_journal(path: Path, options: ReadOptions) -> Recording:
    from apnea_edge.journal.reader import read_journal

    return narrowed(read_journal(path), options.channels)


def _reader(path: Path, head: bytes) -> Callable[[Path, ReadOptions], Recording]:
    """The reader for a file that begins with `head`. Only that one is imported."""
    if head.startswith(_EDF):
        from apnea_edge.recordings.edf import read
    elif head.startswith(b"SQLite format 3\0"):
        return _read_journal
    elif head.startswith((b"PK\3\4", b"PK\5\6")):
        from apnea_edge.recordings.tables.archive import read
    elif _is_wfdb(path, head):
        from apnea_edge.recordings.physionet import read
    elif re.match(_WELLUE, head):
        from apnea_edge.recordings.wellue import read
    elif _is_contec(head):
        from apnea_edge.recordings.contec import read
    elif re.match(_NOT_SAMPLES, head):
        from apnea_edge.recordings.unreadable import read
    else:
        from apnea_edge.recordings.tables.samples import read
    return read


@contextmanager
def naming(path: Path) -> Iterator[None]:
    """Turn whatever goes wrong with a file into a `RecordingError` with its path."""
    try:
        yield
    except OSError as error:
        raise RecordingError(path, f"cannot read it: {error.strerror or error}") from error
    except RecordingError as error:
        raise RecordingError(path, error.cause) from error
    except ApneaEdgeError as error:
        raise RecordingError(path, error) from error


def _head(path: Path) -> bytes:
    if path.is_dir():
        raise ApneaEdgeError("it is a folder; name the files in it")
    if path.exists() and not path.is_file():
        raise ApneaEdgeError("it is a pipe or a device; save it to a file, or use monitor")
    with path.open("rb") as file:
        head = file.read(_HEAD_BYTES)
    if not head:
        raise ApneaEdgeError("the file is empty")
    return head


def read_recording(
    path: str | Path,
    *,
    rate_hz: float | None = None,
    channels: Sequence[str] = (),
    date_order: str | None = None,
) -> Recording:
    """Read a night from a file in any format that `docs/formats.md` lists.

    Args:
        path: The file.
        rate_hz: Samples a second, for a table with no time column.
        channels: Read only these. Each is a label in the file, or `SIGNAL=LABEL` for a label that
            is not recognised.
        date_order: `dmy`, `mdy` or `ymd`, to settle dates such as 01/02/2024.

    Raises:
        ApneaEdgeError: With the reason why the file cannot be used.

    Example:
        >>> list(read_recording("psg.edf", channels=["SpO2"]).channels)
        ['spo2', 'pulse']
    """
    path = Path(path)
    if rate_hz is not None:
        check_rate(rate_hz)
    if date_order not in (None, *DATE_ORDERS):
        raise ApneaEdgeError(f"the date order is one of {', '.join(DATE_ORDERS)}")
    with naming(path):
        # WFDB tools name a record without a suffix.
        if not path.exists() and Path(f"{path}.hea").is_file():
            path = Path(f"{path}.hea")
        read = _reader(path, _head(path))
        return usable(read(path, ReadOptions(rate_hz, channels, date_order)))


def read_annotations(path: str | Path) -> tuple[Annotation, ...]:
    """The events in an EDF+ or BDF+ file, or in a table of starts and durations, in time order."""
    path = Path(path)
    with naming(path):
        if _head(path).startswith(_EDF):
            from apnea_edge.recordings.edf import annotations
        else:
            from apnea_edge.recordings.tables.event_list import annotations
        return annotations(path)
