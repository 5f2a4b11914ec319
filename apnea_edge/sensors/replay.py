"""Play a recording as if a sensor were sending it."""

import math
import threading
import time
from datetime import timedelta

from apnea_edge.recordings.chunks import shifted
from apnea_edge.recordings.cursor import Cursor
from apnea_edge.recordings.recording import Recording
from apnea_edge.sensors.source import Notice, Samples, Send, Start, Stop

_SLICE_S = 0.25  # of real time
_MOST_SAMPLES = 4096


class Replay:
    """Plays a recording at `speed` times real time, but the part before `hurry_s` at once."""

    live = False

    def __init__(
        self, recording: Recording, speed: float = math.inf, hurry_s: float = 0, delay_s: float = 0
    ) -> None:
        """Prepare to play `recording`, as if it had begun `delay_s` into the night."""
        self._recording, self._speed = recording, speed
        self._hurry_s, self._delay_s = hurry_s, delay_s

    def run(self, send: Send, stop: Stop) -> None:
        """Send its samples until they end or `stop` is set."""
        channels = self._recording.channels
        rates = {signal: channel.rate_hz for signal, channel in channels.items()}
        start = self._recording.start
        send(Start(rates, start and start - timedelta(seconds=self._delay_s)))
        for warning in self._recording.warnings:
            send(Notice(warning))
        cursors = [
            Cursor(shifted(chunk, self._delay_s) for chunk in channel.read())
            for channel in channels.values()
        ]
        longest_s = _MOST_SAMPLES / max(max(rate or 0 for rate in rates.values()), 4)
        began_s = None
        while (time_s := min(cursor.next_s for cursor in cursors)) < math.inf:
            if time_s < self._hurry_s:
                until_s, wait_s = min(time_s + longest_s, self._hurry_s), 0.0
            else:
                began_s = began_s or time.monotonic()
                until_s = time_s + min(longest_s, max(_SLICE_S * self._speed, 1e-3))
                wait_s = began_s + (time_s - self._hurry_s) / self._speed - time.monotonic()
            if stop.wait(min(max(wait_s, 0), threading.TIMEOUT_MAX)):
                return
            send(Samples([chunk for cursor in cursors for chunk in cursor.take(until_s)], 0.0))
