"""What serial and Bluetooth devices share: timing their packets, and losing and finding them."""

import threading
import typing
from collections.abc import Callable

import numpy as np

from apnea_edge.errors import ApneaEdgeError
from apnea_edge.recordings.recording import Chunk
from apnea_edge.sensors.pacer import Pacer
from apnea_edge.sensors.protocols.protocol import Protocol
from apnea_edge.sensors.source import TICK_S, Notice, Samples, Send, Silence, Start
from apnea_edge.sensors.uptime import uptime_s
from apnea_edge.signals.table import SIGNALS

SILENT_S = 6  # the slowest usable oximeter sends a value every 5 s
FIRST_RETRY_S, LONGEST_RETRY_S = 0.5, 15


class Reader(typing.Protocol):
    """Turns a device's bytes into messages."""

    def restart(self) -> None:
        """Forget a frame that a lost connection left unfinished."""

    def feed(self, data: bytes, now_s: float) -> bool:
        """Take the next bytes, and say whether they completed a sample."""

    def interrupt(self, now_s: float) -> float | None:
        """Note a silence, and give a time that no later sample will precede, if there is one."""


class PacketReader:
    """The reader for a binary protocol."""

    def __init__(self, protocol: Protocol, send: Send) -> None:
        """Announce the protocol's signals."""
        self._protocol, self._send = protocol, send
        self._decode = protocol.decoder()
        self._beats = SIGNALS[protocol.signals[0]].per_beat
        self._pacer = Pacer(protocol.rate_hz, self._beats)
        # The journal and the detector measure the rate, as few devices keep to their nominal one.
        send(Start(dict.fromkeys(protocol.signals)))

    def restart(self) -> None:
        """Forget a frame that a lost connection left unfinished."""
        self._decode = self._protocol.decoder()

    def feed(self, data: bytes, now_s: float) -> bool:
        """Send the samples that these bytes complete, and say whether there were any."""
        rows = self._decode(data)
        if not len(rows):
            return False
        times_s = self._pacer.stamp(rows[:, 0] if self._beats else np.ones(len(rows)), now_s)
        columns = zip(self._protocol.signals, rows.T, strict=True)
        self._send(Samples([Chunk(signal, times_s, values) for signal, values in columns]))
        return True

    def interrupt(self, now_s: float) -> float | None:
        """Note a silence, and give a time that no later sample will precede."""
        return self._pacer.interrupt(now_s)


class Link:
    """The state of the connection to a device. Unless `patient`, failing at first is an error."""

    def __init__(self, send: Send, patient: bool, clock: Callable[[], float] = uptime_s) -> None:
        """Begin unconnected."""
        self.reader: Reader | None = None
        self._send, self._patient, self._clock = send, patient, clock
        self._heard_s = self._told_s = clock()
        self._trouble: str | None = None
        self._retry_s: float = FIRST_RETRY_S

    @property
    def quiet_s(self) -> float:
        """The time since the last sample, or since connecting."""
        return self._clock() - self._heard_s

    def connected(self, reader: Reader) -> None:
        """Note a new connection, whose bytes go to `reader`."""
        reader.restart()
        self.reader, self._patient, self._heard_s = reader, True, self._clock()

    def feed(self, data: bytes) -> bool:
        """Take the device's bytes, and say whether they completed a sample."""
        now_s = self._clock()
        if not (data and self.reader and self.reader.feed(data, now_s)):
            return False
        if self._trouble:
            self._send(Notice("the sensor is sending", lasting=False))
        self._heard_s, self._trouble, self._retry_s = now_s, None, FIRST_RETRY_S
        return True

    def watch(self, advice: str = "") -> None:
        """Call this often. While no samples come, it lets the night's time run on."""
        if not self._trouble and self.quiet_s > SILENT_S:
            self._begin("the sensor is silent", advice)
        elif self._trouble and self._clock() - self._told_s >= 1:
            self._tell(self._trouble)

    def lost(self, detail: str) -> float:
        """Note a failed connection, and return how long to wait before the next one."""
        if not self._patient:
            raise ApneaEdgeError(f"{detail} (--wait keeps trying)")
        cause = "the sensor was lost" if self.reader else "waiting for the sensor"
        if self._trouble != cause:
            self._begin(cause, f"{detail}; trying again")
        wait_s, self._retry_s = self._retry_s, min(2 * self._retry_s, LONGEST_RETRY_S)
        return wait_s

    def wait(self, wait_s: float, stop: threading.Event) -> None:
        """Let the night's time run on until the next attempt."""
        for _ in range(round(wait_s / TICK_S)):
            if stop.wait(TICK_S):
                return
            self.watch()

    def _begin(self, cause: str, detail: str) -> None:
        self._trouble = cause
        self._send(Notice(f"{cause}: {detail}" if detail else cause, lasting=False))
        self._tell(cause)

    def _tell(self, cause: str) -> None:
        self._told_s = self._clock()
        self._send(Silence(cause, self.reader.interrupt(self._told_s) if self.reader else None))
