"""Files that people bring but that cannot be scored, each with the reason and the way out."""

import re
from pathlib import Path

from apnea_edge.errors import ApneaEdgeError
from apnea_edge.recordings.channels import ReadOptions
from apnea_edge.recordings.limits import check_period
from apnea_edge.recordings.recording import Recording
from apnea_edge.signals.table import SPO2

_SEARCHED_BYTES = 16 << 20
_REASONS = {
    b"%PDF": "it is a PDF report; export the samples from the app as CSV",
    b"\xd0\xcf\x11\xe0": "it is an old or password-protected workbook; save it as .xlsx or CSV",
    b"\x1f\x8b": "it is compressed with gzip; unpack it first",
    b"<": "it is XML or a web page, which is not read; export the samples as CSV",
    b"": "it is JSON, which is not read; export the samples as CSV",
}


def read(path: Path, options: ReadOptions) -> Recording:
    """Always raises."""
    with path.open("rb") as file:
        raw = file.read(_SEARCHED_BYTES).removeprefix(b"\xef\xbb\xbf").lstrip()
    if b'"spo2Reading"' in raw:  # Garmin
        stated = re.search(rb'"epochDuration"\s*:\s*(\d{1,9})', raw)
        check_period(SPO2.name, int(stated[1]) if stated else 60)
    raise ApneaEdgeError(next(text for start, text in _REASONS.items() if raw.startswith(start)))
