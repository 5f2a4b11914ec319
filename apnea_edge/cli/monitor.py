"""`apnea-edge monitor`: score a night as it happens."""

import math
import os
import signal
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from functools import partial
from pathlib import Path

import click

from apnea_edge.bundle import load_bundle
from apnea_edge.cli.monitor_output import Output
from apnea_edge.cli.options import POSITIVE, engine_option, json_option, models_option
from apnea_edge.engines import EngineChoice
from apnea_edge.errors import ApneaEdgeError
from apnea_edge.journal.reader import load_journal
from apnea_edge.monitor import nightly
from apnea_edge.monitor.host_clock import Moment
from apnea_edge.monitor.live_night import LiveNight
from apnea_edge.recordings import limits
from apnea_edge.sensors.protocols import PROTOCOLS
from apnea_edge.sensors.source import Message, Notice, Silence, Source, listen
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


@click.command()
@click.option("--source", "address", metavar="SOURCE", required=True, help=f"{_SOURCES}.")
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
    """Score a sensor live, and keep the night in a journal.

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
        if address == "ble" and any("rr_ms" in bundle.spec.signals for bundle in bundles):
            address = "ble:heart-rate"
        names = columns.split(",") if columns else ()
        source = _open_source(address, rate, names, baud, speed, patient, done_s, journal)
        output = resources.enter_context(closing(Output(address, as_json)))
        open_night = partial(
            LiveNight, model=bundles, engine=engine, live=source.live, report=output.hear
        )
        if nights:
            nights.mkdir(parents=True, exist_ok=True)
            if not os.access(nights, os.W_OK):
                raise ApneaEdgeError(f"cannot write journals to {nights}: permission denied")
        elif not (journal or no_journal):
            journal = nightly.new_journal(Path())
        session = _Session(open_night, output, nights)
        resources.callback(session.close)
        if not nights:
            session.open(journal)
        messages = listen(source, lambda: stopped() or output.reader_left)
        session.run(resources.enter_context(closing(messages)), address, stopped)


class _Session:
    """One run of the command. With a folder of `nights`, the first reading opens the night."""

    def __init__(
        self, open_night: Callable[[Path | None], LiveNight], output: Output, nights: Path | None
    ) -> None:
        self._open_night, self._output, self._nights = open_night, output, nights
        self._night: LiveNight | None = None
        self._journal: Path | None = None

    def open(self, journal: Path | None) -> LiveNight:
        self._night, self._journal = self._open_night(journal), journal
        if journal:
            again = ", continuing its night" * (self._night.end_s is not None)
            self._output.tell(f"journal: {journal}{again}")
        return self._night

    def close(self) -> None:
        if self._night:
            self._night.close()

    def run(
        self, messages: Iterator[Message | None], address: str, stopped: Callable[[], bool]
    ) -> None:
        over, fault = False, None
        try:
            over = self._follow(messages)
        except (ApneaEdgeError, OSError) as error:
            if self._night is None or self._night.end_s is None:
                raise
            fault = error
        night = self._night or self.open(None)
        summary = night.finish(over=over)
        night.close()
        journal = str(self._journal) if self._journal and night.end_s is not None else None
        self._output.summary(summary, journal or address, journal)
        if fault:
            raise fault
        measured = summary.oximetry or summary.breaths_per_min
        useless = not summary.valid_s and (summary.duration_s > SHORT_RECORDING_S or not measured)
        if useless and not (stopped() or over):
            raise ApneaEdgeError("the input held no usable signal")

    def _follow(self, messages: Iterator[Message | None]) -> bool:
        """Feed the night until the messages end, and say whether it was over before that."""
        bedtime = nightly.Bedtime()
        for given in messages:
            for message in bedtime.filter(given) if self._nights else (given,):
                if self._night:
                    self._night.take(message)
                elif isinstance(message, Notice | Silence):
                    self._output.hear(message)
                elif message and self._nights:
                    self.open(nightly.tonights_journal(self._nights, Moment.now())).take(message)
            self._output.redraw()
            if self._nights and self._night and nightly.is_over(*self._night.progress()):
                return True
        return False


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
