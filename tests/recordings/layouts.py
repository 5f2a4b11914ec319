"""One simulated night, and a writer for each layout in which it could arrive."""

import io
import json
import struct
import zipfile
from datetime import UTC, datetime, timedelta

import numpy as np

START = datetime(2024, 1, 5, 23, 50, 4)


def night(count=1500):
    """Whole-number SpO2 and pulse with dips, a stretch without a finger, and a missing end."""
    at = np.arange(count)
    spo2 = np.rint(96 - 7 * np.maximum(0, np.sin(at * 2 * np.pi / 60)) ** 2)
    pulse = 58.0 + at // 7 % 9
    for values in (spo2, pulse):
        values[200:230] = values[-4:] = np.nan
    return spo2, pulse


SPO2, PULSE = night()


def table(header, row, missing=("", ""), period_s=1, start=START, end="\n"):
    """`row` is formatted with `t` (a moment), `s` (seconds), `n`, `unix`, `spo2` and `pulse`."""
    lines = [header]
    for n, values in enumerate(zip(SPO2, PULSE, strict=True)):
        spo2, pulse = (
            code if np.isnan(value) else int(value)
            for value, code in zip(values, missing, strict=True)
        )
        t = start + timedelta(seconds=n * period_s)
        unix = int(t.replace(tzinfo=UTC).timestamp())
        fields = {"t": t, "s": n * period_s, "n": n, "unix": unix, "spo2": spo2, "pulse": pulse}
        lines.append(row(**fields) if callable(row) else row.format(**fields))
    return end.join([*lines, ""])


def zipped(members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def _coded(values, code):
    return np.nan_to_num(values, nan=code).astype(int).tolist()


def wellue(version=3, period_s=4, copies=1):
    header = struct.pack(
        "<BBH5BIH25x", version, 0, *START.timetuple()[:6], 40 + 5 * len(SPO2), len(SPO2) * period_s
    )
    pairs = zip(_coded(SPO2, 255), _coded(PULSE, 65535), strict=True)
    return header + b"".join(struct.pack("<BHBB", *pair, 3, 0) * copies for pair in pairs)


def ring_s(period_s=1, repeats=1, model=4, flags=b"\2"):
    pairs = zip(_coded(SPO2, 255), _coded(PULSE, 0), strict=True)
    body = bytes([1, 3, 0, 0, 0, 0, 0, 0, model, 0])
    body += b"".join(bytes(pair) + flags for pair in pairs) * repeats
    local = int(START.replace(tzinfo=UTC).timestamp())
    fields = (sum(body), bytes.fromhex("48125ada"), local, len(SPO2) * repeats, period_s)
    return body + struct.pack("<I4sIIBBB29x", *fields, len(flags), 2 + len(flags))


def spor(start=START):
    stamp = f"{start:%m/%d/%y %H:%M:%S}".encode("utf-16-le") if start else b""
    pairs = zip(_coded(PULSE, 0), _coded(SPO2, 0), strict=True)
    return struct.pack("<HHI56s", 64, 2, len(SPO2), stamp) + b"".join(map(bytes, pairs))


def prisma():
    """EDF but for its version, and for SpO2 and pulse in one byte each."""
    rows = {"SpO2": _coded(SPO2, 0), "HeartFrequency": _coded(PULSE, 0)}
    header = bytearray(edf({label: x[:1] for label, x in rows.items()})[:768])
    header[0:1], header[234:244] = b"1", b"#s-1      "
    header[704:706] = header[736:738] = b"#1"
    return bytes(header) + b"".join(map(bytes, zip(*rows.values(), strict=True)))


RR_MS = np.rint(950 + 80 * np.sin(np.arange(400) / 3) + 40 * np.sin(np.arange(400) / 17))


def beats(row, header=None):
    """`row` is formatted with the interval `ms` and `s`, and its end `at_s`, `at_ms` and `t`."""
    rows = [
        row.format(
            ms=int(ms),
            s=ms / 1000,
            at_ms=int(at),
            at_s=at / 1000,
            t=START + timedelta(0, at / 1000),
        )
        for ms, at in zip(RR_MS, np.cumsum(RR_MS), strict=True)
    ]
    return "\n".join([header, *rows, ""] if header else [*rows, ""])


def polar(interval=238):
    settings = f"Date={START:%Y%m%d}\nStartTime={START:%T}.0\nInterval={interval}"
    return beats("{ms}", f"[Params]\nVersion=106\n{settings}\n\n[Note]\nhome\n\n[HRData]")


BREATHS = np.rint(512 + 200 * np.sin(np.arange(900) * 2 * np.pi / 40)).astype(int)  # at 10 Hz


def open_signals():
    device = {"sampling rate": 10, "date": "2024-1-5", "time": "23:50:4.0"}
    device |= {"column": ["nSeq", "I1", "O2", "A1", "A2"]}
    device |= {"label": ["A1", "A2"], "sensor": ["fSpO2", "RESPIRATION"]}
    rows = "".join(f"{n % 16}\t0\t0\t{90 + n % 7}\t{x}\t\n" for n, x in enumerate(BREATHS))
    description = json.dumps({"20:16:00:00:00:01": device})
    return f"# OpenSignals Text File Format\n# {description}\n# EndOfHeader\n{rows}"


def actigraph(header="Accelerometer X,Accelerometer Y,Accelerometer Z\n"):
    title = "--- Data File Created By ActiGraph GT3X+ ActiLife v6 date format M/d/yyyy at 10 Hz ---"
    lines = [title, "Serial Number: X", f"Start Time {START:%T}", "Start Date 1/5/2024", *"-" * 6]
    return "\n".join(lines) + f"\n{header}" + "".join(f"{x / 1e4},0.1,0.99\n" for x in BREATHS)


def wfdb_header(record_line="1 1 1500"):
    """For the signal file `night.dat`, which `WFDB_SAMPLES` fills."""
    return f"night {record_line}\nnight.dat 16 1/% 16 0 96 0 0 SpO2\n"


WFDB_SAMPLES = np.nan_to_num(SPO2).astype("<i2").tobytes()


def contec(prefix=b"", start=START):
    moment = start.timetuple()[:6] if start else (0, 0, 0, 23, 50, 4)
    header = struct.pack("<I852xB199x7I", 856, 1, *moment, len(SPO2))
    pairs = zip(_coded(SPO2, 127), _coded(PULSE, 255), strict=True)
    return header + b"".join(prefix + bytes(pair) for pair in pairs)


def edf(signals, record_s=1, starts=None, notes=(), patch=None, bdf=False):
    """`signals` maps a label to whole numbers, one row a record. `starts` makes it EDF+D."""
    width, records = 3 if bdf else 2, len(next(iter(signals.values())))
    parts = {
        label: [
            b"".join(int(x).to_bytes(width, "little", signed=True) for x in np.atleast_1d(row))
            for row in rows
        ]
        for label, rows in signals.items()
    }
    family, kind = "BDF" if bdf else "EDF", ""
    if starts is not None or notes:
        kind = family + ("+C" if starts is None else "+D")
        starts = np.arange(records) * record_s if starts is None else starts
        lists = [f"+{start}\x14\x14\0" for start in starts]
        lists[0] += "".join(f"+{at}\x15{span}\x14{text}\x14\0" for at, span, text in notes)
        parts[f"{family} Annotations"] = [text.encode().ljust(120, b"\0") for text in lists]
    count = len(parts)
    fields = [("\xffBIOSEMI" if bdf else 0, 8), ("X", 80), ("X", 80)]
    fields += [(f"{START:%d.%m.%y%H.%M.%S}", 16), (256 * (count + 1), 8), (kind, 44)]
    fields += [(records, 8), (record_s, 8), (count, 4), *((label, 16) for label in parts)]
    for value, size in (("", 80), ("", 8), (-999, 8), (999, 8), (-999, 8), (999, 8), ("", 80)):
        fields += [(value, size)] * count
    fields += [(len(rows[0]) // width, 8) for rows in parts.values()] + [("", 32)] * count
    header = bytearray("".join(str(x).ljust(size) for x, size in fields).encode("latin-1"))
    for at, raw in (patch or {}).items():
        header[at : at + len(raw)] = raw
    return bytes(header) + b"".join(b"".join(row) for row in zip(*parts.values(), strict=True))


def oximeter_edf(**options):
    rows = {"Pulse.1s": _coded(PULSE, -1), "SpO2.1s": _coded(SPO2, -1)}
    return edf({label: np.reshape(x, (-1, 60)) for label, x in rows.items()}, 60, **options)


def workbook(*sheets):
    import openpyxl

    book = openpyxl.Workbook(write_only=True)
    for rows in sheets:
        sheet = book.create_sheet()
        for row in rows:
            sheet.append([None if x != x else x for x in row])
    buffer = io.BytesIO()
    book.save(buffer)
    return buffer.getvalue()


def assert_is_the_night(recording, period_s=1):
    for signal, expected in (("spo2", SPO2), ("pulse", PULSE)):
        channel = recording.channels[signal]
        assert channel.rate_hz == 1 / period_s
        np.testing.assert_array_equal(channel.load().values, expected)
        np.testing.assert_array_equal(channel.load().times_s, np.arange(len(SPO2)) * period_s)


def saved(folder, content, name="night"):
    path = folder / name
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path
