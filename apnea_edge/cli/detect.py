"""`apnea-edge detect`: score recordings."""

import json
import sys
from pathlib import Path

import click

from apnea_edge.bundle import load_bundle
from apnea_edge.cli.options import PATH, POSITIVE, engine_option, json_option
from apnea_edge.engines import EngineChoice
from apnea_edge.errors import ApneaEdgeError
from apnea_edge.recordings.read import DATE_ORDERS, read_recording
from apnea_edge.report.event_table import write_events
from apnea_edge.report.night import Night
from apnea_edge.report.text import summary_text
from apnea_edge.streaming.night import score


@click.command()
@click.argument("files", metavar="FILE...", nargs=-1, required=True, type=PATH)
@click.option("--model", "models", metavar="M", multiple=True, help="A shipped name or a bundle.")
@engine_option
@click.option("--rate", type=POSITIVE, metavar="HZ", help="For a table with no time column.")
@click.option("--channel", "channels", metavar="LABEL", multiple=True, help="Read this channel.")
@click.option("--date-order", type=click.Choice(DATE_ORDERS), help="Settles 01/02/2024.")
@json_option
@click.option("--events", type=PATH, metavar="F.csv", help="Write the events as CSV.")
def command(
    files: tuple[Path, ...],
    models: tuple[str, ...],
    engine: EngineChoice,
    rate: float | None,
    channels: tuple[str, ...],
    date_order: str | None,
    as_json: bool,
    events: Path | None,
) -> None:
    """Score recordings of a night."""
    bundles = [load_bundle(model) for model in models]
    nights = []
    for path in files:
        try:
            recording = read_recording(path, rate_hz=rate, channels=channels, date_order=date_order)
            summary = score(recording, bundles, engine=engine)
        except ApneaEdgeError as error:
            click.echo(f"error: {error}", err=True)
            continue
        nights.append(Night(str(path), summary, recording.start))
        if as_json:
            click.echo(json.dumps({"file": str(path), **summary.to_json()}))
        else:
            click.echo(summary_text(str(path), summary))
    if events and nights:
        write_events(nights, events)
    if len(nights) < len(files):
        sys.exit(1)
