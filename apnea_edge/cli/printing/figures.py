"""Print the figures of an evaluation."""

from collections.abc import Mapping
from typing import Any

import click

from apnea_edge.models.evaluation.differences import WINDOW_NAMES
from apnea_edge.models.evaluation.evaluation import TRUTHS
from apnea_edge.models.evaluation.metrics import NAMES
from apnea_edge.plural import counted
from apnea_edge.report.wording import printable


def print_figures(figures: Mapping[str, Any]) -> None:
    """Print the tables for what `summarize` gives."""
    if "classes" in figures:
        _print_classes(figures)
        return
    for name, part in {**figures["datasets"], "all": figures}.items():
        click.echo(
            f"\n{printable(name)}: {_nights(part)}, "
            f"less {counted(part['unscored_windows'], 'window')} without signal"
        )
        if part["per_30s"]["count"]:
            _print_windows(part)
    _print_agreement(figures)
    if "difference" in figures:
        _print_difference(figures["difference"])
    click.echo(f"\n  {'night':24}{'index':>7}{'true':>7}{'minute accuracy':>17}{'AUC':>7}")
    for night in figures["by_night"]:
        click.echo(
            f"  {printable(night['name']):24}{_number(night['rei'], 1):>7}"
            f"{_number(night['true_index'], 1):>7}"
            f"{_number(night['minute_accuracy'], 3):>17}{_number(night['minute_auc'], 3):>7}"
        )


def _print_windows(part: Mapping[str, Any]) -> None:
    click.echo(f"  {'':15}{'per 30 s (95% by subject)':28}per minute")
    for metric in NAMES:
        cells = [_cell(part[span], metric) for span in ("per_30s", "per_minute")]
        click.echo(f"  {metric.replace('_', '-'):15}{cells[0]:28}{cells[1]}")
    if part["event_f1"] is not None:
        error = _number(part["index_error"], 1)
        click.echo(f"  event F1 {part['event_f1']:.3f}; index off by {error} an hour on average")


def _print_agreement(figures: Mapping[str, Any]) -> None:
    click.echo(
        f"\nby night: {figures['nights_without_grade']} of {figures['nights']} without a grade"
    )
    if figures["index_bias"] is not None:
        limits = " to ".join(f"{limit:+.1f}" for limit in figures["index_limits"] or ()) or "-"
        click.echo(
            f"  on {counted(figures['nights_with_truth'], 'night')}, "
            f"the true index counts {TRUTHS[figures['true_index_hours']]}"
        )
        click.echo(
            f"  bias {figures['index_bias']:+.1f} an hour, limits of agreement {limits}; "
            f"kappa of the four classes {_number(figures['severity_kappa'], 2)}; "
            f"{counted(figures['nights_wrongly_normal'], 'night')} wrongly normal"
        )
        click.echo(f"  {'index from':15}{'sensitivity':28}specificity")
        for bound, one in figures["screening"].items():
            click.echo(f"  {bound:15}{_cell(one, 'sensitivity'):28}{_cell(one, 'specificity')}")
    for note in figures["cannot_be_known"]:
        click.echo(f"  {note}")


def _print_difference(difference: Mapping[str, Any]) -> None:
    click.echo(f"\nless {printable(difference['from'])}, on the same nights (95% by subject)")
    for name in ("index_error", "index_bias", *WINDOW_NAMES):
        title = f"{name} per 30 s" if name in WINDOW_NAMES else name.replace("_", " ")
        click.echo(f"  {title:24}{_cell(difference, name)}")


def _print_classes(figures: Mapping[str, Any]) -> None:
    click.echo(f"\n{_nights(figures)}")
    for span, unit in (("per_30s", "window"), ("per_night", "graded night")):
        part = figures["classes"][span]
        click.echo(f"\n{counted(part['count'], unit)}: accuracy {_number(part['accuracy'], 3)}")
        headings = ("precision", "recall", "F1", "balanced", *part["by_class"])
        click.echo(f"  {'true class':10}" + "".join(f"{heading:>10}" for heading in headings))
        for (name, metrics), counts in zip(
            part["by_class"].items(), part["confusion"], strict=True
        ):
            cells = (*(_number(value, 3) for value in metrics.values()), *counts)
            click.echo(f"  {name:10}" + "".join(f"{cell:>10}" for cell in cells))


def _nights(figures: Mapping[str, Any]) -> str:
    return f"{counted(figures['nights'], 'night')} of {counted(figures['subjects'], 'subject')}"


def _number(value: float | None, digits: int) -> str:
    return "-" if value is None else f"{value:.{digits}f}"


def _cell(figures: Mapping[str, Any], metric: str) -> str:
    interval = figures["intervals"].get(metric)
    bounds = f" ({interval[0]:.3f} to {interval[1]:.3f})" if interval else ""
    return _number(figures[metric], 3) + bounds
