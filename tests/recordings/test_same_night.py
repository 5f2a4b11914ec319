"""One night, in every supported layout, is read as the same samples at the same times."""

from datetime import timedelta

import numpy as np
import pytest
from recordings import layouts
from recordings.layouts import PULSE, SPO2, START, assert_is_the_night, table

from apnea_edge import simulate_night
from apnea_edge.reading.read import read_recording

PLAIN = table("time,spo2,pulse", "{t:%Y-%m-%dT%H:%M:%S},{spo2},{pulse}")
VIHEALTH = "Time,Oxygen Level,Pulse Rate,Motion,O2 Reminder,PR Reminder"
RUSSIAN = "Время,Уровень кислорода,Частота пульса,Движение,Напоминание O₂,Напоминание PR"
DASHES = ("--", "--")
CODES = (255, 65535)


def vihealth(header=VIHEALTH, stamp="%H:%M:%S %b %d %Y", missing=DASHES, period_s=4):
    row = f"{{t:{stamp}}},{{spo2}},{{pulse}}" + ",0" * (header.count(",") - 2)
    return table(header, row, missing, period_s)


def stamped(stamp):
    return table("time;spo2;pulse", f"{{t:{stamp}}};{{spo2}};{{pulse}}")


def serial(digits):
    return table(
        "time,spo2,pulse",
        lambda unix, spo2, pulse, **_: f"{unix / 86400 + 25569:.{digits}f},{spo2},{pulse}",
    )


def sheet(*header, cells):
    moments = [START + timedelta(seconds=n) for n in range(len(SPO2))]
    rows = [[*cells(t), *values] for t, *values in zip(moments, SPO2 / 100, PULSE, strict=True)]
    return [["My night"], [], [*header, "SpO2", "Pulse"], *rows]


DEVICES = {
    "vihealth 4 s": (vihealth, 4),
    "vihealth 2 s": (lambda: vihealth(period_s=2), 2),
    "vihealth 1 s": (lambda: vihealth(period_s=1), 1),
    "vihealth 12-hour": (lambda: vihealth(stamp="%I:%M:%S %p %b %d %Y", missing=["- -"] * 2), 4),
    "vihealth month first": (lambda: vihealth(stamp="%H:%M:%S %m/%d/%Y"), 4),
    "vihealth romanian": (
        lambda: vihealth("\ufeffTimp,Nivel de oxigen,Puls cardiac,Mişcare", "%H:%M:%S %d/%m/%Y"),
        4,
    ),
    "vihealth russian": (lambda: vihealth(RUSSIAN), 4),
    "vihealth russian cp1251": (lambda: vihealth(RUSSIAN.replace("₂", "2")).encode("cp1251"), 4),
    "vihealth chinese gbk": (lambda: vihealth("时间,血氧,脉率,体动").encode("gbk"), 4),
    "o2 insight 2022": (
        lambda: vihealth("Time,SpO2,Pulse Rate,Motion,SpO2 Reminder,PR Reminder", missing=CODES),
        4,
    ),
    "o2 insight, quoted time with a comma": (
        lambda: table(
            "Time,SpO2(%),Pulse Rate(bpm),Motion,SpO2 Reminder,PR Reminder,",
            '"{t:%I:%M:%S%p %b %d, %Y}",{spo2},{pulse},0,0,0,',
            CODES,
            2,
        ),
        2,
    ),
    "wellue 3": (layouts.wellue, 4),
    "wellue 3, doubled": (lambda: layouts.wellue(copies=2), 4),
    "wellue 5": (lambda: layouts.wellue(5, 2), 2),
    "o2ring s": (layouts.ring_s, 1),
    "o2ring s 4 s": (lambda: layouts.ring_s(4), 4),
    "o2ring s, two bytes": (lambda: layouts.ring_s(flags=b""), 1),
    "o2ring s, model 7": (lambda: layouts.ring_s(model=7), 1),
    "contec spoR": (layouts.spor, 1),
    "prisma": (layouts.prisma, 1),
    "edf, odd version": (lambda: layouts.oximeter_edf(patch={1: b"\xa0"}), 1),
    "contec": (layouts.contec, 1),
    "contec cms50i": (lambda: layouts.contec(b"\x60\x01"), 1),
    "contec csv": (
        lambda: table(
            "DATE,TIME,SPO2,PULSE",
            "{t:%Y-%m-%d, %H:%M:%S}, {spo2}, {pulse}",
            (127, 255),
            end="\r\n",
        ),
        1,
    ),
    "emay": (
        lambda: table(
            "\ufeffDate,Time,SpO2(%),PR(bpm)",
            "{t.month}/{t.day}/{t.year},{t:%I:%M:%S %p},{spo2},{pulse}",
        ),
        1,
    ),
    "masimo": (
        lambda: table(
            "Session,Index,Timestamp,Date,Time,O2 Saturation,Beats / min,Perfusion Index,"
            "Pleth Variability,Breaths / min",
            lambda n, unix, t, spo2, pulse, **_: (
                f"0,{n},{unix + 18000},{t:%m/%d/%y,%I:%M:%S %p},{spo2},{pulse},1.6,17,14"
            ),
            DASHES,
        ),
        1,
    ),
    "edf": (layouts.oximeter_edf, 1),
    "edf+c": (lambda: layouts.oximeter_edf(notes=[(3, 10, "Apnea")]), 1),
    "edf+d": (lambda: layouts.oximeter_edf(starts=range(0, 1500, 60)), 1),
    "bdf": (lambda: layouts.oximeter_edf(bdf=True), 1),
    "edf, non-ascii header": (lambda: layouts.oximeter_edf(patch={8: b"M\xfcller \xb5"}), 1),
    "edf, record count -1": (lambda: layouts.oximeter_edf(patch={236: b"-1      "}), 1),
}
SAVED = {
    **{
        encoding: lambda encoding=encoding: PLAIN.encode(encoding)
        for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")
    },
    **{f"line end {x!r}": lambda x=x: PLAIN.replace("\n", x) for x in ("\r\n", "\r", "\r\r\n")},
    **{f"separator {x!r}": lambda x=x: PLAIN.replace(",", x) for x in (";", "\t", "|", " , ")},
    **{
        stamp: lambda stamp=stamp: stamped(stamp)
        for stamp in (
            "%Y-%m-%d %H:%M:%S.%f",
            "%Y-%m-%d %H:%M:%S,000",
            "%Y-%m-%dT%H:%M:%SZ",
            "%Y-%m-%d %H:%M:%S+05:30",
            "%Y-%m-%d %H:%M:%S -0800",
            "%Y/%m/%d %H:%M:%S",
            "%d.%m.%Y %H:%M:%S",
            "%d.%m.%Y %H.%M.%S",
            "%d/%m/%y %H:%M:%S",
            "%m/%d/%Y %I:%M:%S\u202f%p",
            "%d-%b-%y %H:%M:%S",
            "%a %b %d %H:%M:%S %Y",
            "%A, %B %d, %Y %I:%M:%S %p",
            "mardi %d janv. %Y %H:%M:%S",
            "%Y年%m月%d日 %H:%M:%S",
            "%Y%m%dT%H%M%S",
            "%Y%m%d%H%M%S",
        )
    },
    "spaces": lambda: table("time  spo2 pulse", "{unix}   {spo2} {pulse}", ("nan", "nan")),
    "unix ms": lambda: table("timestamp,SpO₂,HR", "{unix}000,{spo2},{pulse}"),
    "unix ns": lambda: table("time,SaO2,Heart Rate", "{unix}000000000,{spo2},{pulse}"),
    "serial days": lambda: serial(10),
    "serial days, rounded": lambda: serial(5),
    "evening's date all night": lambda: stamped("2024-01-05 %H:%M:%S"),
    "date only where it changes": lambda: table(
        "Date,Time,SpO2,Pulse",
        lambda t, n, spo2, pulse, **_: (
            f"{t.date() if n == 0 or f'{t:%T}' == '00:00:00' else ''},{t:%T},{spo2},{pulse}"
        ),
    ),
    "titles": lambda: "sep=,\nSpO2 and pulse over time\nSpO2,95\nDate,5 Jan\n\n" + PLAIN,
    "odd quotes in a title": lambda: 'The 5" ring\n"My" night\n' + PLAIN,
    "date in six columns": lambda: table(
        "year,month,day,hour,minute,second,pulse,spo2",
        "{t.year},{t.month},{t.day},{t.hour},{t.minute},{t.second},{pulse},{spo2}",
        (500, 500),
    ),
    "digits of date and clock": lambda: table(
        "Date,Time,SpO2,Pulse", "{t:%Y%m%d,%H%M%S},{spo2},{pulse}"
    ),
    "dotted clock": lambda: table("Date,Time,SpO2,PR", "{t:%d.%m.%Y,%H.%M.%S},{spo2},{pulse}"),
    "comment header": lambda: "# " + PLAIN.upper(),
    "blank rows": lambda: PLAIN.replace("0,9", "0 ,9").replace("8\n", "8\n\n,,\n") + " \n,,\n",
    "trailing commas": lambda: PLAIN.replace("\n", ",,\n").replace(",,\n", "\n", 1),
    "header again": lambda: PLAIN.replace("\n2024-01-06T00:00:00", "\ntime,spo2,pulse\n2024-01-06"),
    "zeros after a power cut": lambda: PLAIN + "\0" * 4096,
    "zeros between rows": lambda: PLAIN.replace("\n2024-01-06T00:00:00", "\0" * 99 + "2024-01-06"),
    "grouped code": lambda: table("time;spo2;pulse", "{t};{spo2};{pulse}", (255, "65.535")),
    "units in cells": lambda: table("time,spo2,pulse", "{unix},{spo2} %,{pulse} bpm", (0, 0)),
    "pandas index": lambda: table(",Pulse,time,SpO2", "{n},{pulse},{t},{spo2}"),
    "german": lambda: table(
        "Datum;Uhrzeit;Sauerstoffsättigung [%];Puls",
        "{t:%d.%m.%Y;%H:%M:%S};{spo2},0;{pulse},0",
        (0, 0),
    ).encode("cp1252"),
    "fraction": lambda: table(
        "time,spo2,pulse", lambda unix, spo2, pulse, **_: f"{unix},{spo2 / 100},{pulse}", (0, 0)
    ),
    "newest first": lambda: "\n".join(["time,spo2,pulse", *PLAIN.splitlines()[:0:-1]]),
    "each row twice": lambda: table("time,spo2,pulse", "{t},{spo2},{pulse}\n{t},{spo2},{pulse}"),
    "a row per signal": lambda: table("time,spo2,pulse", "{t},,{pulse}\n{t},{spo2},"),
    "zipped": lambda: layouts.zipped({"a/night.csv": PLAIN, "__MACOSX/a/._night.csv": "\0"}),
    "xlsx": lambda: layouts.workbook([["Notes"], ["none"]], sheet("Time", cells=lambda t: [t])),
    "xlsx, date and time": lambda: layouts.workbook(
        sheet("Date", "Time", cells=lambda t: [t.date(), t.time()])
    ),
}
UNDATED = {
    "seconds": lambda: table("time,spo2,pulse", "{s},{spo2},{pulse}"),
    "milliseconds": lambda: table("time_ms,spo2,pulse", "{s}000,{spo2},{pulse}"),
    "units row": lambda: table("time,spo2,pulse\nms,%,bpm", "{s}000,{spo2},{pulse}"),
    "grouped digits": lambda: table("Elapsed (s);spo2;pulse", "{s:,.1f};{spo2};{pulse}"),
    "seconds of the day": lambda: table(
        "time,spo2,pulse", lambda unix, spo2, pulse, **_: f"{unix % 86400},{spo2},{pulse}"
    ),
    "fraction of the day": lambda: table(
        "time,spo2,pulse", lambda unix, spo2, pulse, **_: f"{unix / 86400 % 1:.9f},{spo2},{pulse}"
    ),
    "clock past midnight": lambda: stamped("%H:%M:%S"),
    "12-hour clock": lambda: stamped("%I:%M:%S %p"),
    "minutes and seconds": lambda: stamped("%M:%S.0"),
    "elapsed mm:ss": lambda: table(
        "Time,spo2,pulse", lambda s, spo2, pulse, **_: f"{s // 60}:{s % 60:02},{spo2},{pulse}"
    ),
    "unknown month": lambda: vihealth(stamp="%H:%M:%S янв %d %Y", period_s=1),
    "contec without a calendar": lambda: layouts.contec(start=None),
    "xlsx, elapsed": lambda: layouts.workbook(sheet("Time", cells=lambda t: [t - START])),
}
ALL = DEVICES | {name: (write, 1) for name, write in (SAVED | UNDATED).items()}


@pytest.mark.parametrize("layout", ALL)
def test_every_layout_gives_the_same_night_whatever_the_file_is_called(layout, tmp_path):
    write, period_s = ALL[layout]
    recording = read_recording(layouts.saved(tmp_path, write()))
    assert_is_the_night(recording, period_s)
    assert recording.warnings == ()
    start = recording.start and recording.start.replace(tzinfo=None)
    assert start == (None if layout in UNDATED else START)


@pytest.mark.filterwarnings("ignore::DeprecationWarning")  # wfdb's writer
def test_a_wfdb_record_gives_the_same_night(tmp_path):
    wfdb = pytest.importorskip("wfdb")
    digital = np.nan_to_num([SPO2, PULSE, PULSE]).T.astype(int)
    wfdb.wrsamp(
        "night",
        1,
        ["%", "bpm", "pm"],
        ["%SpO2", "PULSE", "RESP"],
        d_signal=digital,
        fmt=["16"] * 3,
        adc_gain=[1] * 3,
        baseline=[0] * 3,
        write_dir=str(tmp_path),
    )
    for name in ("night", "night.hea", "night.dat"):
        recording = read_recording(tmp_path / name)
        assert_is_the_night(recording)
        assert "resp" not in recording.channels  # a monitor's RESP is breaths per minute


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
@pytest.mark.parametrize(("signal", "labels"), [("red_ir", ["RED", "IR"]), ("ppg", ["PLETH"])])
def test_a_wfdb_record_gives_its_raw_light(signal, labels, tmp_path):
    wfdb = pytest.importorskip("wfdb")
    counts = np.rint(simulate_night(0.1, {signal: 25}).channels[signal].load().values)
    each = {"units": "NU", "fmt": "32", "adc_gain": 1, "baseline": 0}
    wfdb.wrsamp(
        "light",
        25,
        sig_name=labels,
        d_signal=counts.reshape(-1, len(labels)).astype(int),
        write_dir=str(tmp_path),
        **{key: [value] * len(labels) for key, value in each.items()},
    )
    found = read_recording(tmp_path / "light.hea").channels[signal].load()
    np.testing.assert_array_equal(found.values, counts)


@pytest.mark.parametrize("record_line", ["1 1 0", "1 1 1500 23:30:00 2006", "1 1 0 23:30:00"])
def test_a_wfdb_header_may_lack_its_length_or_give_only_the_year(record_line, tmp_path):
    pytest.importorskip("wfdb")
    layouts.saved(tmp_path, layouts.WFDB_SAMPLES, "night.dat")
    recording = read_recording(
        layouts.saved(tmp_path, layouts.wfdb_header(record_line), "night.hea")
    )
    np.testing.assert_array_equal(recording.channels["spo2"].load().values, SPO2)
    assert (recording.start, recording.warnings) == (None, ())
