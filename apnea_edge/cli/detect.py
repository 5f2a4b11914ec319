"""`apnea-edge detect`: score recordings."""

import json
import os
import sys
from pathlib import Path

import click

from apnea_edge.bundle import load_bundle
from apnea_edge.cli.options import PATH, engine_option, json_option, models_option
from apnea_edge.cli.reading_options import channels_option, date_order_option, rate_option
from apnea_edge.engines import EngineChoice
from apnea_edge.errors import ApneaEdgeError
from apnea_edge.recordings.read import read_recording
from apnea_edge.report.batch import FileScorer, score_files
from apnea_edge.report.scored_night import ScoredNight
from apnea_edge.report.terminal import summary_text
from apnea_edge.report.wording import printable
from apnea_edge.streaming.detector import Detector


@click.command(epilog="Example: apnea-edge detect night.csv --report night.html")
@click.argument(
    "files",
    metavar="FILE...",
    nargs=-1,
    required=True,
    type=click.Path(path_type=Path, readable=False),
)
@models_option
@engine_option
@rate_option
@channels_option
@date_order_option
@json_option
@click.option("--report", type=PATH, metavar="F.html", help="Write a page that works offline.")
@click.option("--events", type=PATH, metavar="F.csv", help="Write the events as a table.")
@click.option(
    "--jobs",
    "-j",
    type=click.IntRange(min=0),
    default=1,
    show_default=True,
    metavar="N",
    help="Files to score at once; 0 is one per core.",
)
def command(
    files: tuple[Path, ...],
    models: tuple[str, ...],
    engine: EngineChoice,
    rate: float | None,
    channels: tuple[str, ...],
    date_order: str | None,
    as_json: bool,
    report: Path | None,
    events: Path | None,
    jobs: int,
) -> None:
    """Score recordings, one night to a file.

    Reads oximeter and phone exports, tables, EDF, WFDB and journals. A file that cannot be scored
    gets one message; the rest go on, and the exit status is 1.
    """
    targets = [target for target in (report, events) if target]
    _check_targets(targets, files)
    bundles = [load_bundle(model) for model in models]
    if bundles and len(files) > 1:
        Detector(bundles, engine=engine)  # a fault of the model is told once, not for each file
    job = FileScorer(bundles, engine, rate, channels, date_order, len(files) if report else 0)

    nights, failures = [], []
    for result in score_files(job, files, jobs or os.cpu_count() or 1):
        if isinstance(result, str):
            click.echo(f"error: {printable(result)}", err=True)
            failures.append(result)
            continue
        _print(result, as_json, spaced=len(files) > 1)
        if targets:
            nights.append(result)

    if events and nights:
        from apnea_edge.report.event_table import write_events

        write_events(nights, events)
    if report and nights:
        from apnea_edge.report.page import write_report

        write_report(nights, report, failures)
    if failures:
        sys.exit(1)


def _print(night: ScoredNight, as_json: bool, spaced: bool) -> None:
    if as_json or not sys.stdout.isatty():
        for warning in night.file_warnings:
            click.echo(printable(f"warning: {night.file}: {warning}"), err=True)
    if as_json:
        click.echo(json.dumps(night.to_json()))
    else:
        click.echo(summary_text(night.file, night.summary) + "\n" * spaced)


def _check_targets(targets: list[Path], files: tuple[Path, ...]) -> None:
    """`--events *.csv` names a night as the output, and that night must not be lost."""
    if len({os.path.realpath(target) for target in targets}) < len(targets):
        raise click.UsageError("--report and --events name the same file")
    for target in filter(Path.exists, targets):
        if not target.is_file():
            raise ApneaEdgeError(f"cannot write {target}: it is a folder or a device")
        if any(os.path.realpath(target) == os.path.realpath(file) for file in files) or (
            _is_recording(target)
        ):
            raise ApneaEdgeError(f"{target} is a recording; name another file to write to")


def _is_recording(path: Path) -> bool:
    for rate_hz in (None, 1):
        try:
            return bool(read_recording(path, rate_hz=rate_hz).channels)
        except ApneaEdgeError:
            continue
    return False
