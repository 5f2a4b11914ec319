"""What a source tells the monitor, and how the monitor listens to it."""

import queue
import threading
from collections.abc import Callable, Generator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from typing import Protocol, TypeAlias

from apnea_edge.recordings.recording import Chunk

TICK_S = 0.2
_PARTING_TICKS = 15  # the time that a source gets to say goodbye to its device


@dataclass(frozen=True, slots=True)
class Start:
    """Comes before the first samples: each signal with its rate, if that is known."""

    rates: Mapping[str, float | None]
    start: datetime | None = None
    wall_clock: bool = False  # the times come from a clock that may be set


@dataclass(frozen=True, slots=True)
class Samples:
    """Chunks, none of them empty, timed from the source's first sample.

    If the samples came with times of their own, `zero_s` is what that clock read at time 0.
    """

    chunks: Sequence[Chunk]
    zero_s: float | None = None


@dataclass(frozen=True, slots=True)
class Silence:
    """The sensor gives nothing. No sample before `until_s`, if that is known, is still to come."""

    cause: str
    until_s: float | None = None


@dataclass(frozen=True, slots=True)
class Notice:
    """Something that the user should know. A `lasting` one is repeated in the summary."""

    text: str
    lasting: bool = True


Message: TypeAlias = Start | Samples | Silence | Notice
Send: TypeAlias = Callable[[Message], None]


class Source(Protocol):
    """`live` is for a device, whose samples are lost while nobody listens."""

    live: bool

    def run(self, send: Send, stop: threading.Event) -> None:
        """Send messages until the input ends or `stop` is set."""


def listen(
    source: Source, stopped: Callable[[], bool] = lambda: False
) -> Generator[Message | None, None, None]:
    """The source's messages, with None for each quiet tick, until it ends or `stopped()`.

    The source has its own thread, so that a slow disk delays neither the time that a sample gets
    nor a device's keep-alive.
    """
    inbox: queue.Queue[Message | BaseException | None] = queue.Queue(256 if source.live else 1)
    stop = threading.Event()

    def work() -> None:
        try:
            source.run(inbox.put, stop)
            inbox.put(None)
        except BaseException as error:
            inbox.put(error)

    def receive() -> Generator[Message | None, None, None]:
        patience = _PARTING_TICKS
        while patience:
            if stopped():
                stop.set()
            try:
                item = inbox.get(timeout=TICK_S)
            except queue.Empty:
                patience -= stop.is_set()
                yield None
                continue
            if isinstance(item, BaseException):
                raise item
            if item is None:
                return
            yield item

    threading.Thread(target=work, name="source", daemon=True).start()
    messages = receive()
    try:
        for message in messages:  # noqa: UP028 - `yield from` would close it undrained
            yield message
    finally:
        stop.set()
        with suppress(Exception):  # nobody is listening any more
            for _ in messages:
                pass
