"""A table with a header row and one row per sample."""

import csv
from datetime import datetime
from pathlib import Path

import numpy as np

from apnea_edge.errors import ApneaEdgeError
from apnea_edge.recordings.channels import Options, join_axes, without_codes
from apnea_edge.recordings.labels import choose
from apnea_edge.recordings.recording import Channel, Recording


def read(path: Path, options: Options) -> Recording:
    """The recording in a comma-separated file."""
    try:
        with path.open(encoding="utf-8-sig", newline="") as file:
            header, *rows = filter(None, csv.reader(file))
        chosen, warnings = choose(header, options.channels)
        columns = {x: np.array([float(r[n] or "nan") for r in rows]) for x, n in chosen.items()}
        names, start = [name.lower() for name in header], None
        if "time" in names:
            cells = [row[names.index("time")] for row in rows]
            if ":" in cells[0]:
                start = datetime.fromisoformat(cells[0])
                times = np.array(
                    [(datetime.fromisoformat(x) - start).total_seconds() for x in cells]
                )
            else:
                times = np.array(cells, float) - float(cells[0])
        elif options.rate_hz:
            times = np.arange(len(rows)) / options.rate_hz
        elif "rr_ms" in columns:
            times = np.cumsum(columns["rr_ms"]) / 1000
        else:
            raise ApneaEdgeError("it has no time column; give the sample rate with --rate")
    except (ValueError, IndexError) as error:
        raise ApneaEdgeError(f"it is not a table of samples: {error}") from error
    rate_hz = round(1 / float(np.median(np.diff(times))), 6)
    channels = {
        x: Channel.of(x, without_codes(x, values), None if x == "rr_ms" else rate_hz, times)
        for x, values in columns.items()
    }
    return Recording(path.name, "CSV", join_axes(channels), start, warnings=tuple(warnings))
