"""The plots of `evaluate --report`."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from apnea_edge.models.evaluation.evaluation import Outcome, by_subject
from apnea_edge.models.evaluation.metrics import Scored, calibration_curve, confusion, roc_curve
from apnea_edge.report.svg_plot import Plot, PlotAxis
from apnea_edge.report.traces import BinRun, Trace
from apnea_edge.signals.grid import WINDOW_S
from apnea_edge.streaming.results import SEVERITY_BOUNDS
from apnea_edge.tables.signals import SIGNALS

_SHARE_TICKS = (0, 0.25, 0.5, 0.75, 1)
_ROC_POINTS = 300
_NIGHT_BINS = 500
_HOUR_S = 3600


def _share_plot(description: str, x_title: str, y_title: str) -> Plot:
    plot = Plot(
        description, PlotAxis(x_title, 0, 1, _SHARE_TICKS), PlotAxis(y_title, 0, 1, _SHARE_TICKS)
    )
    plot.add("line", "guide dashed thin", [(0, 0), (1, 1)])
    return plot


def _indices(outcomes: Sequence[Outcome]) -> list[tuple[Outcome, float, float]]:
    """List each night that has both, with its true index and the model's."""
    rows = [(one, one.true_index, one.summary.rei) for one in outcomes]
    return [(one, true, own) for one, true, own in rows if true is not None and own is not None]


def _add_night(plot: Plot, outcome: Outcome, point: tuple[float, float]) -> None:
    style = "first" if outcome.summary.severity else "second hollow"
    label = f"{outcome.night.name}: {outcome.summary.rei} against {outcome.true_index}"
    plot.add("dots", style, [point], [label])


def bland_altman(outcomes: Sequence[Outcome], figures: dict[str, Any]) -> Plot:
    """Plot each night's error against the mean of its two indices."""
    nights = [(one, ((own + true) / 2, own - true)) for one, true, own in _indices(outcomes)]
    limits = figures["index_limits"] or []
    plot = Plot(
        "Bland-Altman plot of the index",
        PlotAxis.around("Mean of the two, events an hour", (x for _, (x, _) in nights)),
        PlotAxis.around(
            "Model less truth, events an hour", [*limits, *(y for _, (_, y) in nights)]
        ),
    )
    plot.add_level("guide thin", 0)
    for outcome, point in nights:
        _add_night(plot, outcome, point)
    plot.add_level("first", figures["index_bias"], f"bias {figures['index_bias']:+.1f}")
    for limit in limits:
        plot.add_level("first dashed", limit, f"{limit:+.1f}")
    return plot


def index_against_truth(outcomes: Sequence[Outcome], true_title: str) -> Plot:
    """Plot the model's index against the true one, with the bounds of the severities."""
    nights = _indices(outcomes)
    highest = [SEVERITY_BOUNDS[-1], *(max(true, own) for _, true, own in nights)]
    x = PlotAxis.around(true_title, highest)
    plot = Plot("The index against the truth", x, x._replace(title="Model, events an hour"))
    plot.add("line", "guide dashed thin", [(0, 0), (x.high, x.high)])
    edges = (0, *SEVERITY_BOUNDS, x.high)
    for low, high in pairwise(edges):
        corners = [(low, low), (low, high), (high, high), (high, low), (low, low)]
        plot.add("line", "guide thin", corners)
    for outcome, true, own in nights:
        _add_night(plot, outcome, (true, own))
    return plot


def roc(outcomes: Sequence[Outcome]) -> Plot:
    """Plot the ROC curve of the 30 s windows, with a dot at the model's threshold."""
    subjects = by_subject(outcomes)
    plot = _share_plot("ROC curve", "1 - specificity", "Sensitivity")
    curve = roc_curve(subjects)
    kept = np.unique(np.linspace(0, len(curve) - 1, _ROC_POINTS).astype(int))
    plot.add("line", "first", curve[kept].tolist())
    counts = confusion(Scored.joined(subjects))
    false_share, true_share = counts[:, 1] / counts.sum(1)
    plot.add("dots", "second", [(false_share, true_share)], ["The model's threshold"])
    return plot


def calibration(outcomes: Sequence[Outcome]) -> Plot:
    """Plot how often windows of each probability really held apnea."""
    plot = _share_plot("Calibration curve", "The model's probability", "Share labelled as apnea")
    bins = calibration_curve(Scored.joined(by_subject(outcomes))).tolist()
    points = [(probability, share) for probability, share, _ in bins]
    plot.add("line", "first", points)
    plot.add("dots", "first", points, [f"{count:,.0f} windows" for _, _, count in bins])
    return plot


@dataclass(frozen=True, slots=True)
class NightPlot:
    """A night's signal, and both sets of events as start and length in hours.

    `labelled` is None if the night has only an index.
    """

    outcome: Outcome
    signal: Plot
    labelled: list[tuple[float, float]] | None
    found: list[tuple[float, float]]
    unscored: list[tuple[float, float]]


def night_plot(outcome: Outcome, wanted: Sequence[str]) -> NightPlot:
    """Draw the first of the `wanted` signals that the night has, or else its first."""
    night, summary = outcome.night, outcome.summary
    labelled = None
    if night.events is not None:
        labelled = [(event.start_s, event.duration_s) for event in night.events]
    elif night.marks is not None:
        labelled = [(at * WINDOW_S, WINDOW_S) for at in np.flatnonzero(night.marks > 0).tolist()]
    found = [(event.start_s, event.duration_s) for event in summary.events]
    unscored = [(one.start_s, WINDOW_S) for one in summary.windows if one.probability is None]
    return NightPlot(
        outcome,
        _signal_plot(outcome, wanted),
        None if labelled is None else _in_hours(labelled),
        _in_hours(found),
        _in_hours(unscored),
    )


def _in_hours(spans: Sequence[tuple[float, float]]) -> list[tuple[float, float]]:
    return [(start_s / _HOUR_S, length_s / _HOUR_S) for start_s, length_s in spans]


def _signal_plot(outcome: Outcome, wanted: Sequence[str]) -> Plot:
    channels = outcome.night.recording.channels
    channel = channels[next((name for name in wanted if name in channels), next(iter(channels)))]
    signal, duration_s = SIGNALS[channel.signal], outcome.summary.duration_s or 1
    trace = Trace([BinRun(0, duration_s / _NIGHT_BINS, _NIGHT_BINS, extremes=True)])
    low, high = signal.usable or (-math.inf, math.inf)
    for chunk in filter(lambda chunk: len(chunk.times_s), channel.read()):
        values = chunk.values.reshape(len(chunk.times_s), -1)[:, 0]
        trace.add(chunk.times_s, np.where((values >= low) & (values <= high), values, np.nan))
    values = trace.points()
    hours = np.linspace(0, duration_s / _HOUR_S, len(values))
    known = np.isfinite(values)
    bottom, top = np.percentile(values[known], [1, 99]) if known.any() else (0, 1)
    top = top if top > bottom else bottom + 1
    x = PlotAxis.around("Hours from the start", [hours[-1]])
    x = x._replace(high=hours[-1], ticks=[tick for tick in x.ticks if tick <= hours[-1]])
    title = f"{signal.title}, {signal.unit}" if signal.unit else signal.title
    y = PlotAxis(title, bottom, top, [round(bottom), round(top)] if signal.unit else [])
    plot = Plot(f"{signal.title} of {outcome.night.name}", x, y)
    points = np.column_stack((hours, np.clip(values, bottom, top)))
    for stretch in np.split(points, np.flatnonzero(np.diff(known)) + 1):
        if np.isfinite(stretch).all():
            plot.add("line", "first thin", stretch.tolist())
    return plot
