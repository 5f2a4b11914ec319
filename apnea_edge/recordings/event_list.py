"""A table of events: when each starts, how long it lasts, and what it is."""

import csv
from pathlib import Path

from apnea_edge.errors import ApneaEdgeError
from apnea_edge.recordings.recording import Annotation


def annotations(path: Path) -> tuple[Annotation, ...]:
    """The events in a table with the columns `start_s`, `duration_s` and `kind`."""
    with path.open(encoding="utf-8-sig", newline="") as file:
        try:
            return tuple(
                Annotation(float(row["start_s"]), float(row["duration_s"]), row.get("kind", ""))
                for row in csv.DictReader(file)
            )
        except (KeyError, ValueError) as error:
            raise ApneaEdgeError("an event list needs start_s and duration_s") from error
