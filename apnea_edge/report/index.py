"""The index: one light page with the trend across nights, which links to the page of each."""

import statistics
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any

from apnea_edge.atomic import whole_file
from apnea_edge.recordings.recording import WITHHELD_DATE
from apnea_edge.report import wording
from apnea_edge.report.page import templates
from apnea_edge.report.scored_night import ScoredNight
from apnea_edge.streaming.results import SEVERITIES, SEVERITY_BOUNDS, severity_of

RECENT_NIGHTS = 7
_LEAST_TOP_INDEX = 40
_LOWEST_SPO2_SHOWN = 60
_MOST_HOURS_SHOWN = 12
_NIGHTS_PER_LABEL = 7


@dataclass(frozen=True, slots=True)
class IndexRow:
    """What the index shows of one night. JSON can hold every field.

    Attributes:
        name: Of its file.
        link: Its page, relative to the index.
        start: In ISO 8601, if it is known.
        rei: Its event index.
        rei_range: Where the true index may lie.
        severity: None for a night without a grade.
        lowest_spo2: In percent.
        valid_s: The time with usable signal.
        date_is_doubtful: Whether the clock that dated it may have been wrong.
    """

    name: str
    link: str
    start: str | None
    rei: float | None
    rei_range: Sequence[float] | None
    severity: str | None
    lowest_spo2: float | None
    valid_s: int
    date_is_doubtful: bool = False

    @classmethod
    def of(cls, night: ScoredNight, link: str) -> "IndexRow":
        """The row of a night whose page is at the relative path `link`."""
        summary, start = night.summary, night.start
        return cls(
            name=Path(night.file).name,
            link=link,
            start=start.isoformat() if start and start.date() != WITHHELD_DATE else None,
            rei=summary.rei,
            rei_range=summary.rei_range,
            severity=summary.severity,
            lowest_spo2=summary.oximetry.min if summary.oximetry else None,
            valid_s=summary.valid_s,
        )


def in_order(rows: Sequence[IndexRow]) -> list[IndexRow]:
    """The oldest night first. Those without a date go before the others, in the given order."""
    return sorted(rows, key=lambda row: row.start or "")


def recent_median(rows: Sequence[IndexRow]) -> float | None:
    """The median index of those among the last nights that have a grade."""
    indices = _graded_indices(rows[-RECENT_NIGHTS:])
    return round(statistics.median(indices), 1) if indices else None


def write_index(rows: Sequence[IndexRow], target: Path, failures: Sequence[str] = ()) -> None:
    """Write the page. It needs no script and no other file.

    Args:
        rows: The nights, in any order.
        target: The file to write.
        failures: A message for each file that could not be scored.
    """
    rows = in_order(rows)
    highest = max((max(row.rei_range or [row.rei or 0]) for row in rows), default=0)
    top = max(_LEAST_TOP_INDEX, 1.05 * highest)
    edges = [0, *SEVERITY_BOUNDS, top]
    page = templates().get_template("index.html")
    html = page.render(
        headline=_headline(rows),
        nights=[_view(rows, place, top) for place in range(len(rows))],
        bands=[
            (name, low, _share(low, 0, top), _share(high - low, 0, top))
            for name, low, high in zip(SEVERITIES, edges, edges[1:], strict=False)
        ],
        spo2_marks=[(level, _share(level, _LOWEST_SPO2_SHOWN, 100)) for level in (70, 80, 90)],
        hour_marks=[(hours, _share(hours, 0, _MOST_HOURS_SHOWN)) for hours in (4, 8)],
        recent_nights=RECENT_NIGHTS,
        failures=failures,
        wording=wording,
    )
    with whole_file(target) as path:
        path.write_text(html, "utf-8")


def _graded_indices(rows: Sequence[IndexRow]) -> list[float]:
    return [row.rei for row in rows if row.severity and row.rei is not None]


def _headline(rows: Sequence[IndexRow]) -> str:
    recent, median = rows[-RECENT_NIGHTS:], recent_median(rows)
    if not recent:
        return "No night has been recorded yet"
    nights = "the last night" if len(recent) == 1 else f"the last {len(recent)} nights"
    if median is None:
        return f"There is no graded event index for {nights}"
    graded = len(_graded_indices(recent))
    if graded < len(recent):
        nights = f"the {graded} graded of {nights}"
    severity = severity_of(median)
    verdict = f"in the {severity} range"
    if severity == SEVERITIES[0]:
        verdict = "few, which does not rule out sleep apnea"
    figure = "index" if len(recent) == 1 else "median"
    return f"The {figure} of {nights} is {median:g} breathing events an hour: {verdict}"


def _share(value: float, low: float, high: float) -> float:
    """A place on an axis, in percent of its height."""
    return round(100 * min(max((value - low) / (high - low), 0), 1), 1)


def _view(rows: Sequence[IndexRow], place: int, top: float) -> dict[str, Any]:
    row = rows[place]
    start = datetime.fromisoformat(row.start) if row.start else None
    median = recent_median(rows[max(place + 1 - RECENT_NIGHTS, 0) : place + 1])
    view: dict[str, Any] = {
        "row": row,
        "title": f"{start:%a} {start.day} {start:%b %Y, %H:%M}" if start else row.name,
        "label": None,
        "index": None if row.rei is None else _share(row.rei, 0, top),
        "range": [_share(edge, 0, top) for edge in row.rei_range or ()],
        "median": None if median is None else _share(median, 0, top),
        "spo2": None,
        "hours": _share(row.valid_s / 3600, 0, _MOST_HOURS_SHOWN),
    }
    if row.lowest_spo2 is not None:
        view["spo2"] = _share(row.lowest_spo2, _LOWEST_SPO2_SHOWN, 100)
    if start and (len(rows) - 1 - place) % _NIGHTS_PER_LABEL == 0:
        view["label"] = f"{start.day} {start:%b}"
    return view
