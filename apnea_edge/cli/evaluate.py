"""`apnea-edge evaluate`."""

import json
from pathlib import Path

import click

from apnea_edge.cli.options import PATH, ListCommand, data_option, engine_option, json_option
from apnea_edge.engines import EngineChoice


@click.command("evaluate", cls=ListCommand)
@click.argument("model")
@data_option
@click.option("--records", multiple=True, metavar="PATTERN...", help="Only nights named so: 'x*'.")
@click.option("--channel", "channels", multiple=True, help="The channel to read, among several.")
@click.option("--plots", type=PATH, metavar="DIR", help="Write confusion.png and roc.png here.")
@engine_option
@json_option
def command(
    model: str,
    data: tuple[Path, ...],
    records: tuple[str, ...],
    channels: tuple[str, ...],
    plots: Path | None,
    engine: EngineChoice,
    as_json: bool,
) -> None:
    """Measure a model's accuracy on labelled nights."""
    from apnea_edge.bundle import load_bundle
    from apnea_edge.cli.figures import print_figures
    from apnea_edge.models.datasets import load_nights
    from apnea_edge.models.datasets.labelled_night import Wanted
    from apnea_edge.models.evaluation import run_nights, summarize
    from apnea_edge.models.plots import draw_plots

    bundle = load_bundle(model)
    channels = channels or tuple(bundle.recipe.get("channels", ()))
    nights = load_nights(data, Wanted(bundle.spec.signals, channels, records))
    outcomes = run_nights(bundle, nights, engine)
    seen = {night.subject for night in nights} & set(bundle.recipe.get("subjects", ()))
    warnings = []
    if seen:
        warnings.append(
            f"the model was trained on {len(seen)} of these subjects, so the figures flatter it; "
            "`train --folds` gives figures on held-out subjects"
        )
    figures = {"model": bundle.name, **summarize(outcomes), "warnings": warnings}
    if plots:
        draw_plots(outcomes, plots)
    if as_json:
        click.echo(json.dumps(figures))
    else:
        print_figures(figures)
    for warning in warnings:
        click.echo(f"warning: {warning}", err=True)
