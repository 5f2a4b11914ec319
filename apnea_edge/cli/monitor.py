"""`apnea-edge monitor`: score a night as it happens."""

import math
import os
import signal
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path

import click

from apnea_edge.bundle import load_bundle
from apnea_edge.cli.options import POSITIVE, engine_option, json_option, models_option
from apnea_edge.engines import EngineChoice
from apnea_edge.errors import ApneaEdgeError
from apnea_edge.journal.reader import load_journal
from apnea_edge.monitor import nightly
from apnea_edge.monitor.live_night import NightSettings
from apnea_edge.monitor.loop import Monitor
from apnea_edge.monitor.output import Printer
from apnea_edge.recordings import limits
from apnea_edge.sensors.protocols import PROTOCOLS
from apnea_edge.sensors.source import Source, listen
from apnea_edge.signals.table import RR
from apnea_edge.streaming.scoring import SHORT_RECORDING_S

SERIAL_PROTOCOLS = (*(name for name, protocol in PROTOCOLS.items() if protocol.port), "csv")
_SOURCES = "-, replay:FILE, serial:PROTOCOL:PORT or ble[:NAME_OR_ADDRESS]"


def _speed(context: click.Context, option: click.Parameter, text: str | None) -> float | None:
    if text is None:
        return None
    with suppress(ValueError):
        if (speed := math.inf if text == "max" else float(text)) > 0:
            return speed
    raise click.BadParameter("give a number above 0, or max")


@click.command(
    epilog="Example: apnea-edge monitor --source serial:cms50:/dev/ttyUSB0 --journal night.db"
)
@click.option(
    "--source",
    "address",
    metavar="SOURCE",
    required=True,
    help=f"The sensor: {_SOURCES}. The source - is CSV on standard input.",
)
@models_option
@engine_option
@click.option("--rate", type=POSITIVE, metavar="HZ", help="The rate of CSV rows without times.")
@click.option("--columns", metavar="A,B", help="The header of CSV rows that come without one.")
@click.option("--baud", type=click.IntRange(50, 10**7), metavar="N", help="A serial port's speed.")
@click.option("--speed", metavar="N|max", callback=_speed, help="Replay N times as fast.")
@click.option("--wait", is_flag=True, help="Wait for a sensor that is not there yet.")
@click.option(
    "--journal",
    type=click.Path(path_type=Path, dir_okay=False),
    metavar="F.db",
    help="Begin or continue this journal. By default, a new one in this folder.",
)
@click.option(
    "--nights",
    type=click.Path(path_type=Path, file_okay=False),
    metavar="DIR",
    help="Unattended: wait for a reading, keep the journal here, and end when the night is over.",
)
@click.option("--no-journal", is_flag=True, help="Keep nothing on disk.")
@json_option
def command(
    address: str,
    models: tuple[str, ...],
    engine: EngineChoice,
    rate: float | None,
    columns: str | None,
    baud: int | None,
    speed: float | None,
    wait: bool,
    journal: Path | None,
    nights: Path | None,
    no_journal: bool,
    as_json: bool,
) -> None:
    """Score a sensor live, and record the night.

    `apnea-edge sensors` lists protocols, ports and nearby devices. Ctrl-C ends the night with its
    summary. This is no alarm: nothing wakes anyone.
    """
    if sum(map(bool, (journal, nights, no_journal))) > 1:
        raise click.UsageError("--journal, --nights and --no-journal exclude each other")
    with ExitStack() as resources:
        stopped = resources.enter_context(_stop_signals())
        bundles = [load_bundle(model) for model in models]
        earlier = load_journal(journal) if journal and journal.is_file() else None
        done_s = max(earlier.last_s.values()) if earlier else 0
        patient = wait or bool(nights or earlier)
        del earlier
        if address == "ble" and any(RR.name in bundle.spec.signals for bundle in bundles):
            address = "ble:heart-rate"
        names = columns.split(",") if columns else ()
        source = _open_source(address, rate, names, baud, speed, patient, done_s, journal)
        printer = resources.enter_context(closing(Printer(address, as_json)))
        if nights:
            nights.mkdir(parents=True, exist_ok=True)
            if not os.access(nights, os.W_OK):
                raise ApneaEdgeError(f"cannot write journals to {nights}: permission denied")
        elif not (journal or no_journal):
            journal = nightly.new_journal(Path())

        def should_stop() -> bool:
            printer.redraw()
            return stopped() or printer.reader_left

        settings = NightSettings(bundles, engine, source.live, printer.hear)
        with closing(Monitor(settings, journal, nights)) as monitor:
            summary = monitor.run(resources.enter_context(closing(listen(source, should_stop))))
        kept = str(monitor.journal) if monitor.journal else None
        printer.summary(summary, kept or address, kept)
        if monitor.fault:
            raise monitor.fault
        measured = summary.oximetry or summary.breaths_per_min
        useless = not summary.valid_s and (summary.duration_s > SHORT_RECORDING_S or not measured)
        if useless and not (stopped() or monitor.over):
            raise ApneaEdgeError("the input held no usable signal")


@contextmanager
def _stop_signals() -> Iterator[Callable[[], bool]]:
    """Yield a test of whether the process was asked to end."""
    received: list[int] = []
    before = {}
    for name in ("SIGINT", "SIGTERM", "SIGHUP"):
        number = getattr(signal, name, None)
        under_nohup = name == "SIGHUP" and number and signal.getsignal(number) == signal.SIG_IGN
        if number and not under_nohup:
            before[number] = signal.signal(number, lambda number, _: received.append(number))
    try:
        yield lambda: bool(received)
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


def _open_source(
    address: str,
    rate_hz: float | None,
    columns: Sequence[str],
    baud: int | None,
    speed: float | None,
    patient: bool,
    done_s: float,
    journal: Path | None,
) -> Source:
    kind, _, rest = address.partition(":")
    name, _, port = rest.partition(":")
    rows = address == "-" or (kind, name) == ("serial", "csv")
    for option, given, fits in (
        ("--rate", rate_hz, rows or kind == "replay"),
        ("--columns", columns, rows),
        ("--baud", baud, kind == "serial"),
        ("--speed", speed, kind == "replay"),
    ):
        if given and not fits:
            raise click.UsageError(f"{option} does not apply to the source {address}")
    if rate_hz:
        limits.check_rate(rate_hz)
    if address == "-":
        from apnea_edge.sensors.lines import LineSource

        return LineSource(rate_hz, columns)
    if kind == "replay" and rest:
        from apnea_edge.recordings.read import read_recording
        from apnea_edge.sensors.replay import Replay

        path = Path(rest).expanduser()
        if journal and journal.resolve() == path.resolve():
            raise click.UsageError("a journal cannot be replayed into itself")
        return Replay(read_recording(path, rate_hz=rate_hz), speed or 1, done_s)
    if kind == "serial":
        from apnea_edge.sensors.serial_port import SerialSource

        if not (name in SERIAL_PROTOCOLS and port):
            choices = ", ".join(SERIAL_PROTOCOLS)
            raise click.UsageError(f"give serial:PROTOCOL:PORT, where PROTOCOL is one of {choices}")
        protocol = PROTOCOLS.get(name)
        return SerialSource(
            protocol, port, baud=baud, rate_hz=rate_hz, columns=columns, patient=patient
        )
    if kind == "ble":
        from apnea_edge.sensors.bluetooth import BluetoothSource

        return BluetoothSource(rest, patient=patient)
    raise click.UsageError(f"--source is {_SOURCES}")
