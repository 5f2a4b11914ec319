"""Store a ring's file again and again, and be killed one line later each time.

`python killed_store.py FILE NAME` leaves what each kill left in the folders `killed0`, `killed1`...
"""

import os
import signal
import sys
from itertools import count
from pathlib import Path

from apnea_edge.nights.ring_nights import RingNights


def kill_after(lines):
    def trace(frame, event, _):
        nonlocal lines
        if event == "line" and frame.f_globals["__name__"].startswith("apnea_edge"):
            if not lines:
                os.kill(os.getpid(), signal.SIGKILL)
            lines -= 1
        return trace

    sys.settrace(trace)


def main(path, name):
    data = Path(path).read_bytes()
    for lines in count():
        nights = RingNights(Path(f"killed{lines}"), print)
        if not os.fork():
            kill_after(lines)
            nights.store(data, serial="1", device="O2Ring 1", name=name)
            os._exit(0)
        status = os.waitstatus_to_exitcode(os.wait()[1])
        if status != -signal.SIGKILL:
            return status


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
