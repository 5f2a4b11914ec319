"""`apnea-edge convert`."""

import json
from pathlib import Path
from typing import Any

import click

from apnea_edge.cli.leftovers import warn_of_leftovers
from apnea_edge.cli.options import PATH, POSITIVE, ListCommand, json_option
from apnea_edge.converters.targets import EXPORTS, TARGETS
from apnea_edge.errors import ApneaEdgeError
from apnea_edge.signals.table import SIGNALS

SHARE = click.FloatRange(0, 1)


@click.command("convert", cls=ListCommand)
@click.argument("model")
@click.option(
    "--to",
    "formats",
    type=click.Choice(TARGETS),
    multiple=True,
    default=["tflite"],
    metavar="FORMAT...",
    help="What to write: tflite (always), onnx, "
    + ", ".join(f"{name} ({export.summary})" for name, export in EXPORTS.items()),
)
@click.option("--out", type=PATH, required=True, help="The folder for the bundle.")
@click.option(
    "--calibration",
    type=PATH,
    multiple=True,
    metavar="PATH...",
    help="Recordings, a folder of them, or a .npy of model inputs.",
)
@click.option(
    "--min-agreement",
    type=SHARE,
    default=0.98,
    show_default=True,
    help="Share of decisions on which int8 must match Keras.",
)
@click.option(
    "--signal",
    "signals",
    type=click.Choice([name for name, signal in SIGNALS.items() if signal.axes == 1]),
    multiple=True,
    help="What a model file takes; once for each channel.  [default: spo2]",
)
@click.option("--rate", "rate_hz", type=POSITIVE, help="Its input rate in Hz.  [default: 1]")
@click.option("--offset", type=float, help="It takes (sample - offset) * scale.")
@click.option("--scale", type=float, help="The factor after --offset.  [default: 1]")
@click.option("--threshold", type=SHARE, help="Apnea from this probability up.  [default: 0.5]")
@click.option("--delay", "delay_windows", type=int, help="How many 30 s windows late it answers.")
@click.option("--float-lstm", is_flag=True, help="Accept that ONNX keeps an LSTM in float.")
@json_option
def command(
    model: str,
    formats: tuple[str, ...],
    out: Path,
    calibration: tuple[Path, ...],
    min_agreement: float,
    float_lstm: bool,
    as_json: bool,
    **flags: Any,
) -> None:
    """Convert a model to int8, and check the result.

    MODEL is a shipped model's name, a bundle's folder or a .keras file.

    Example: apnea-edge convert spo2 --to tflite onnx c --out exported
    """
    from apnea_edge.bundle import MODEL_FILES, load_bundle
    from apnea_edge.converters.convert import convert
    from apnea_edge.converters.int8 import Conversion
    from apnea_edge.converters.own_model import ModelFlags

    given = {name: value for name, value in flags.items() if value not in (None, ())}
    own = Path(model).suffix.lower() in (".keras", ".h5", ".hdf5") and not Path(model).is_dir()
    if given and not own:
        raise click.UsageError("a bundle knows its signal, rate, scaling, threshold and delay")
    for path in (*calibration, *([Path(model)] if own else [])):
        if not path.exists():
            raise ApneaEdgeError(f"{path} does not exist")
    job = Conversion(
        Path(model) if own else load_bundle(model), (), calibration, ModelFlags(**given), float_lstm
    )
    with warn_of_leftovers(out):
        bundle = convert(job, formats, out, min_agreement)

    warnings = list(bundle.notices)
    if any(one["positives"] in (0, one["decisions"]) for one in bundle.parity.values()):
        warnings.append("Keras decides every calibration window alike, so agreement says little")
    if as_json:
        click.echo(
            json.dumps({"model": bundle.name, "parity": bundle.parity, "warnings": warnings})
        )
    else:
        for kind, one in bundle.parity.items():
            click.echo(
                f"{kind:8}{one['size_bytes']:>11,} bytes  agreement with Keras "
                f"{one['agreement']:.2%} of {one['decisions']:,} decisions  "
                f"{out / MODEL_FILES[kind]}"
            )
        for name in dict.fromkeys(name for name in formats if name in EXPORTS):
            click.echo(f"{name:8}from that TFLite model  {out / name}")
    for warning in warnings:
        click.echo(f"warning: {warning}", err=True)
