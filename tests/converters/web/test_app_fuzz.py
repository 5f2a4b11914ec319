"""The app's parsers on damaged input. `APNEA_EDGE_FUZZ_SECONDS=300` gives each that much CPU."""

import json
import os
import shutil
import subprocess
from contextlib import suppress
from pathlib import Path

import pytest
from converters.web.nights import EVENING, oximetry, table, vihealth
from monitor.wire import FRAMES
from recordings import layouts
from sensors.simulated_ring import OLDER, RING_S, SimulatedRing, older_file, ring_s_file

from apnea_edge.sensors.protocols import PROTOCOLS
from apnea_edge.sensors.rings.dialogue import Transfer

LONG_RUN_S = os.environ.get("APNEA_EDGE_FUZZ_SECONDS", "0")
INPUTS = 2000
NIGHT = [values[:30] for values in oximetry(1.3, 4)]
FILES = {OLDER: older_file(EVENING, *NIGHT), RING_S: ring_s_file(EVENING, *NIGHT)}


def tables():
    rows = {
        "time,spo2,pulse": "{unix},{spo2},{pulse}",
        "Date;Time;SpO2(%);PR(bpm)": "{time:%m/%d/%y;%I:%M:%S %p};{spo2},0;{pulse}",
        "Time\tSpO2": "{time:%Y-%m-%dT%H:%M:%S}+01:00\t{spo2}",
        "year,month,day,hour,minute,second,spo2": "{time:%Y,%m,%d,%H,%M,%S},{spo2}",
    }
    texts = [vihealth(night=NIGHT), *(table(*form, night=NIGHT) for form in rows.items())]
    return [*(text.encode() for text in texts), texts[0].encode("utf-16")]


def connected(family):
    """Give a function that takes a request to a simulated ring, and returns its reply."""
    ring = SimulatedRing(family, {"20260131230000": FILES[family]}, (), mtu=2000)
    ring.connect()
    return lambda request: b"".join(one.data for one in ring.write(family, request))


def download_replies(family):
    machine, ask, replies = PROTOCOLS[family].ring(), connected(family), []
    transfer = Transfer("20260131230000")
    for dialogue in (machine.identify(), machine.list_files(), machine.read_file(transfer)):
        with suppress(StopIteration):
            request = next(dialogue)
            while True:
                replies.append(ask(request.frame))
                request = dialogue.send(machine.receive(replies[-1]))
    return replies


def live_frames(name):
    if name == RING_S:
        commands = PROTOCOLS[name].commands
        return list(map(connected(name), [*commands.start, *[commands.repeat] * 3]))
    return [FRAMES[name](96, 60) if name in FRAMES else b"\x16\x3c\0\4"] * 8


EXAMPLES = {
    "tables": tables,
    "rings": lambda: [*FILES.values(), layouts.wellue(copies=2), layouts.ring_s(flags=b"")],
    "live": lambda: {name: live_frames(name) for name, one in PROTOCOLS.items() if one.gatt},
    "download": lambda: {family: download_replies(family) for family in FILES},
}


@pytest.mark.parametrize("parser", EXAMPLES)
def test_damaged_input_gives_a_sound_result_or_a_message(web, need, parser):
    node = [need(shutil.which("node"), "Node"), "--max-old-space-size=1024"]
    arguments = [(web("spo2") / "app").as_uri(), parser, str(INPUTS), LONG_RUN_S]
    done = subprocess.run(
        [*node, Path(__file__).with_name("fuzz.mjs"), *arguments],
        input=json.dumps(EXAMPLES[parser](), default=list),
        capture_output=True,
        text=True,
        check=False,
    )
    assert done.returncode == 0, done.stderr
    print(parser, done.stdout)
    assert json.loads(done.stdout)["read"] > INPUTS / 20
