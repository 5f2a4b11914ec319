"""When to read a stream, so that the processor wakes seldom and no sample waits for long."""

import threading
import time

LONGEST_REST_S = 0.5  # what has not been read is lost if the process is killed
LATE_S = 2
BURST_S = 0.2  # packets that were held up come within this time of each other
_FAST_S = 0.25
_PLENTY_BYTES = 1024  # a quarter of a serial port's buffer
_FIRST_REST_S = 0.02


class ReadingPace:
    """Lets the bytes of a fast stream gather between reads. A slow one is read as it comes."""

    def __init__(self, longest_rest_s: float = LONGEST_REST_S) -> None:
        """Begin without a rest."""
        self._longest_rest_s = longest_rest_s
        self._rest_s = self._waited_s = 0.0
        self._waiting_since_s = time.monotonic()

    def before_reading(self) -> None:
        """Call this when bytes have come. After a silence, more of them may be on their way."""
        self._waited_s = time.monotonic() - self._waiting_since_s
        if self._waited_s > LATE_S:
            time.sleep(BURST_S)

    def after_reading(self, size: int, stop: threading.Event) -> None:
        """Rest if the stream is fast, but not so long that a buffer could run over."""
        if size >= _PLENTY_BYTES or self._waited_s > _FAST_S:
            self._rest_s = 0
        else:
            self._rest_s = min(2 * self._rest_s + _FIRST_REST_S, self._longest_rest_s)
            stop.wait(self._rest_s)
        self._waiting_since_s = time.monotonic()
