"""Feed a parser damaged files: `PYTHONPATH=tests python tests/recordings/fuzz.py PARSER SECONDS`.

Each must give a message, or times that rise. An input that does anything else, warns, or takes over
10 s of CPU is kept in the current folder, and the status is 1. SECONDS are of CPU, and memory is
capped at 2 GiB. The tests run a few of each. Another parser is one row of `PARSERS`.
"""

import gzip
import random
import resource
import signal
import sys
import tempfile
import time
import traceback
import warnings
from pathlib import Path

import numpy as np
from recordings import forms, layouts
from recordings.layouts import beats, oximeter_edf, table, zipped

from apnea_edge.errors import ApneaEdgeError
from apnea_edge.reading.read import read_annotations, read_recording
from apnea_edge.recordings.nights.segments import find_segments
from apnea_edge.recordings.tabular.stream import TableStream

RELEASES = Path(__file__).parents[1] / "releases"
HANG_S = 10
MEMORY_BYTES = 2 << 30
WORDS = [
    *(b"99999999", b"-1", b"0", b"1e300", b"-1e308", b"1e-300", b"nan", b"inf", b"0.5", b"60"),
    *(bytes([char]) for char in b'",;\t\n\r :/.-+#\x14\x15\xff\x80'),
    *(b"\0" * 4, b"\xff" * 4, b"\n\n\n", b" PM", b"+25:00", b"20240230", b"time", b"rr", b"spo2"),
    *(b"=", b"[", b"]", b"[]", b"(", b" 800", b"valid", b"->"),
]


def _tables():
    rows = {
        "time,spo2,pulse": "{s},{spo2},{pulse}",
        "Title\ntime_ms;SpO2;SaO2\nms;%;%": "{s}000;{spo2},0;{spo2}",
        "Time,SpO2(%),Pulse Rate(bpm),": '"{t:%I:%M:%S%p %b %d, %Y}",{spo2},{pulse},',
        "Date,Time,SpO2": "{t:%d/%m/%y,%H.%M.%S},{spo2}",
        "Date,Time,spo2": "{t:%Y%m%d,%H%M%S},{spo2}",
        "year,month,day,hour,minute,second,spo2": "{t:%Y,%m,%d,%H,%M,%S},{spo2}",
        "timestamp,Time,resp,Thorax": "{unix},{t:%T},{pulse},{spo2}",
        "time\tx\ty\tz": "{t:%FT%H:%M}:00+01:00\t{spo2}\t{pulse}\t1",
        "Elapsed spo2 resp": "{t:%M:%S} {spo2} {n}",
        "spo2": "{spo2}",
    }
    tables = [table(header, row)[:4000] for header, row in rows.items()]
    tables += [write(forms.heartbeats(60)) for write in forms.BEATS.values()]
    tables += [write([96, 95, 93, 95] * 12) for write in (forms.OXIMETRY | forms.UNTIMED).values()]
    return [*tables, beats("{at_ms},{ms}", "time,rr")[:2000], tables[0].encode("utf-16")]


def _archives():
    csv, sheet = _tables()[0], layouts.workbook([["time", "spo2"], [0, 95], [1, 94]])
    axes = "time,seconds_elapsed,z,y,x\n" + "".join(f"{n}e8,{n / 10},9,1,{n}\n" for n in range(40))
    pauses = 'event,experiment time,system time,text\nSTART,0,1.7e9,"2024-01-05 23:00:00 UTC+01:00"'
    return [
        zipped({"a/night.csv": csv}),
        zipped({"night.vld": layouts.wellue(), "readme.txt": "a"}),
        zipped({"Accelerometer.csv": axes, "Gravity.csv": axes}),
        zipped({"Raw Data.csv": axes, "meta/time.csv": pauses}),
        gzip.compress(oximeter_edf(), mtime=0),
        gzip.compress(sheet, mtime=0),
        sheet,
    ]


def _check_times(times_s):
    assert np.isfinite(times_s).all()
    assert (np.diff(times_s, prepend=0) >= 0).all()


def _hold_s(chance):
    return chance.choice([None, None, None, 60])


def _read(path, chance):
    recording = read_recording(path, rate_hz=chance.choice([None, 1]), hold_s=_hold_s(chance))
    for channel in recording.channels.values():
        _check_times(channel.load().times_s)
    find_segments(recording)


def _read_wfdb(path, chance):
    path.with_name("night.dat").write_bytes(layouts.WFDB_SAMPLES)
    _read(path.replace(path.with_name("night.hea")), chance)


def _journals():
    return [path.read_bytes() for path in sorted(RELEASES.glob("*/*.db")) if path.stem != "study"]


def _read_events(path, chance):
    assert all(event.duration_s >= 0 for event in read_annotations(path))


def _read_lines(path, chance):
    def pace(ticks, now_s):
        return np.full(len(ticks), float(now_s))

    stream = TableStream(
        lambda text: None, 1, pace=chance.choice([None, pace]), hold_s=_hold_s(chance)
    )
    data, size, chunks = path.read_bytes(), chance.choice([12, 300, 9999]), []
    for at in range(0, len(data), size):
        chunks += stream.feed(data[at : at + size], at / 20) or []
    chunks += stream.finish(len(data) / 20)
    for name in stream.rates:
        _check_times(np.concatenate([[], *(x.times_s for x in chunks if x.signal == name)]))


# For each parser, its sound files and how it is run.
PARSERS = {
    "table": (_tables, _read),
    "lines": (_tables, _read_lines),
    "dialects": (
        lambda: [
            *(layouts.polar(), layouts.open_signals()[:3000], layouts.actigraph()[:3000]),
            *(forms.wristband_acceleration(), beats("{at_ms},{ms}")),
            forms.lines(*forms.heartbeats(2100)),
            *(beats("{ms}"), beats("{at_s} {s}"), "Sample rate: 25 Hz\nresp\n" + beats("{ms}")),
        ],
        _read,
    ),
    "events": (
        lambda: [
            "file,start_s,duration_s,kind\na,1,10,apnea\na,40,12,apnea\n",
            "Onset (ms);End (ms);Event\n7,5;17;h\n",
            oximeter_edf(notes=[(3, 10, "Apnea")]),
        ],
        _read_events,
    ),
    "edf": (
        lambda: [
            oximeter_edf(),
            oximeter_edf(starts=range(0, 1500, 60), notes=[(3, 10, "Apnea")]),
            oximeter_edf(bdf=True),
            layouts.edf(dict.fromkeys(["Abdo", "Flow"], layouts.BREATHS.reshape(-1, 10))),
            layouts.prisma(),
        ],
        _read,
    ),
    "oximeters": (
        lambda: [
            *(layouts.wellue(), layouts.wellue(copies=2), layouts.ring_s(flags=b"")),
            *(layouts.ring_s(), layouts.contec(), layouts.contec(b"\x60\x01"), layouts.spor()),
        ],
        _read,
    ),
    "archives": (_archives, _read),
    "journal": (_journals, _read),
    "wfdb": (
        lambda: map(layouts.wfdb_header, ["1 1 1500", "1 1 0", "1 1 1500 23:00:00 2006"]),
        _read_wfdb,
    ),
}


def damaged(content, chance):
    """`content` after a few edits, most of them near its ends, where the headers are."""
    content = bytearray(content.encode() if isinstance(content, str) else content)
    for _ in range(chance.choice([1, 1, 2, 3, 6, 20])):
        reach = chance.choice([60, 300, 1100, len(content)])
        at = chance.randint(-reach // 4, reach) % max(len(content), 1)
        size = chance.choice([1, 2, 8, 100])
        new = chance.choice(
            [chance.choice(WORDS), chance.randbytes(min(size, 4)), b"%d" % chance.randrange(10)]
        )
        other = chance.randrange(len(content) + 1)
        span, content_there = chance.choice(
            [
                *[(len(new), new)] * 5,
                *((0, new), (size, b""), (0, content[other : other + 5 * size])),
                (len(content), b"") if chance.random() < 0.3 else (1, new),
            ]
        )
        content[at : at + span] = content_there
    return bytes(content)


def try_one(parser, files, seed, folder):
    """Run a parser on damaged file number `seed`."""
    chance, path = random.Random(seed), folder / "input"
    path.write_bytes(damaged(chance.choice(files), chance))
    try:
        PARSERS[parser][1](path, chance)
    except ApneaEdgeError as error:
        if isinstance(error.__cause__, MemoryError):
            raise


def _hang(*_):
    raise KeyboardInterrupt("too slow")  # no parser catches this one


def main(parser, seconds):
    files, faults, stops, count = list(PARSERS[parser][0]()), set(), [], 0
    warnings.simplefilter("error", RuntimeWarning)
    signal.signal(signal.SIGVTALRM, _hang)
    signal.signal(signal.SIGTERM, lambda *_: stops.append(True))
    resource.setrlimit(resource.RLIMIT_DATA, (MEMORY_BYTES, MEMORY_BYTES))
    first_seed = time.time_ns()
    with tempfile.TemporaryDirectory() as folder:
        while time.process_time() < float(seconds) and not stops:
            seed, count = first_seed + count, count + 1
            signal.setitimer(signal.ITIMER_VIRTUAL, HANG_S)
            try:
                try_one(parser, files, seed, Path(folder))
            except (Exception, KeyboardInterrupt) as error:
                place = tuple(
                    (x.filename, x.lineno) for x in traceback.extract_tb(error.__traceback__)
                )
                if place not in faults:
                    faults.add(place)
                    chance = random.Random(seed)
                    Path(f"{parser}-{seed}").write_bytes(damaged(chance.choice(files), chance))
                    print(f"{parser}-{seed}: {traceback.format_exc(-3)}", flush=True)
    print(f"{parser}: {count} inputs in {time.process_time():.0f} s of CPU, {len(faults)} faults")
    return 1 if faults else 0


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
