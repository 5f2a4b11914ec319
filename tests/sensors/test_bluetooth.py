import asyncio
import struct
import time
from contextlib import asynccontextmanager

import numpy as np
import pytest
from monitor.wire import FRAMES, assert_same_night, detected, follow, gathered
from sensors.virtual_radio import MTU, Air

from apnea_edge import ApneaEdgeError, read_recording, score
from apnea_edge.recordings.recording import Channel, Chunk, Recording
from apnea_edge.sensors.bluetooth import BluetoothSource
from apnea_edge.sensors.discovery import scan
from apnea_edge.sensors.protocols import PROTOCOLS
from apnea_edge.sensors.source import Samples, Silence, Stop

NAMES = {"plx": "Oxi", "berrymed": "BerryMed", "wellue": "O2Ring 1234", "emay": "SleepO2"}
ALLOWED = {
    "wellue": {"aa17e8000000001b"},
    "emay": {"8909", "8e0513", "9b011c", "9a1a", "9b7f1a"},
}


async def until(condition):
    async with asyncio.timeout(120):
        while not condition():
            await asyncio.sleep(0.01)


@asynccontextmanager
async def listening(air, peripheral, wanted="", **options):
    messages, stop = [], Stop()
    source = BluetoothSource(wanted, radio=await air.radio(), **options)
    task = asyncio.create_task(source.follow(messages.append, stop))
    try:
        await until(lambda: task.done() or peripheral.subscribed.is_set())
        assert not task.done(), task.exception()
        yield messages
    finally:
        stop.set()
        await task


async def play(air, peripheral, notifications):
    total = air.delivered + len(notifications)
    for data in notifications:
        await peripheral.notify(data)
        await asyncio.sleep(0)
    await until(lambda: air.delivered == total)


def night_of(messages, journal):
    updates = []
    return gathered(updates, follow(messages, journal, live=True, report=updates.append))


@pytest.mark.parametrize("name", NAMES)
def test_a_real_night_over_bluetooth_gives_the_windows_of_detect(name, real_night):
    # The standard service leaves the rate to the device, so samples are timed as they arrive.
    period_s = 4 if name == "plx" else 1
    spo2, pulse = (values[::period_s] for values in real_night)
    repeats = PROTOCOLS[name].rate_hz or 1
    notifications = [FRAMES[name](*row) * repeats for row in zip(spo2, pulse, strict=True)]
    if name != "plx":  # the others are streams, which are cut here without regard to frames
        stream = b"".join(notifications)
        notifications = [stream[at : at + MTU - 3] for at in range(0, len(stream), MTU - 3)]

    async def night():
        air = Air()
        oximeter = await air.add(NAMES[name], PROTOCOLS[name].gatt, name == "plx")
        options = {"clock": lambda: air.delivered * period_s} if name == "plx" else {}
        async with listening(air, oximeter, **options) as messages:
            await until(lambda: len(set(oximeter.written)) >= len(ALLOWED.get(name, ())) - 1)
            await play(air, oximeter, notifications)
        return messages, oximeter.written

    messages, written = asyncio.run(night())
    assert_same_night(night_of(messages, None), detected(1 / period_s, spo2=spo2))
    assert {command.hex() for command in written} == ALLOWED.get(name, set())


@pytest.mark.filterwarnings("ignore::DeprecationWarning")  # wfdb's use of pandas
def test_real_beats_from_a_chest_strap_give_the_windows_of_detect(data, tmp_path):
    beats = read_recording(data / "apnea-ecg" / "a01.hea").channels["rr_ms"].load()
    ticks = np.rint(beats.values[beats.values < 5000][:12_000] * 1.024).astype(int).reshape(-1, 3)

    async def night():
        air = Air()
        strap = await air.add("Strap", PROTOCOLS["heart-rate"].gatt)
        async with listening(air, strap, "heart-rate") as messages:
            await play(air, strap, [struct.pack("<BB3H", 0x16, 60, *row) for row in ticks])
        return messages

    rr_ms = ticks.ravel() * (1000 / 1024)
    channel = Channel.of("rr_ms", rr_ms, None, np.cumsum(rr_ms) / 1000)
    expected = score(Recording("beats", "test", {"rr_ms": channel})).to_json()
    assert_same_night(night_of(asyncio.run(night()), tmp_path / "night.db"), expected)
    assert_same_night(score(read_recording(tmp_path / "night.db")).to_json(), expected)


def test_a_lost_device_is_found_again_and_no_other_takes_its_place(spo2, tmp_path):
    gatt, away_s = PROTOCOLS["emay"].gatt, [0]
    frames = [FRAMES["emay"](value, 60) for value in spo2]

    async def night():
        air = Air()
        mine = await air.add("SleepO2", gatt)
        async with listening(air, mine, clock=lambda: time.monotonic() + away_s[0]) as messages:
            await play(air, mine, [*frames[:600], frames[0][:5]])
            await mine.drop()
            other = await air.add("SleepO2", gatt)
            await until(lambda: isinstance(messages[-1], Silence))
            away_s[0] = 300
            await until(lambda: messages[-1].until_s > 820)
            await mine.advertise()
            await until(mine.subscribed.is_set)
            await play(air, mine, frames[600:1200])
        assert not other.subscribed.is_set()
        return messages

    found = night_of(asyncio.run(night()), tmp_path / "night.db")
    [gap] = found["gaps"]
    assert gap["start_s"] == 600
    assert 300 <= gap["duration_s"] < 400
    assert {window["apnea"] for window in found["windows"][21:30]} == {None}
    assert_same_night(found, score(read_recording(tmp_path / "night.db")).to_json())


def test_a_ring_is_asked_again_only_after_it_has_answered():
    async def talk():
        air = Air()
        ring = await air.add("Checkme O2", PROTOCOLS["wellue"].gatt)
        async with listening(air, ring, "checkme") as messages:
            await until(lambda: ring.written)
            await asyncio.sleep(1.3)
            assert len(ring.written) == 1
            reply = FRAMES["wellue"](96, 58)
            await play(air, ring, [reply[:20], reply[20:]])
            await until(lambda: len(ring.written) == 2)
        return [chunk for one in messages if isinstance(one, Samples) for chunk in one.chunks]

    assert asyncio.run(talk()) == [Chunk("spo2", [0], [96]), Chunk("pulse", [0], [58])]


@pytest.mark.parametrize(
    ("devices", "message"),
    [
        ({"Watch": "heart-rate"}, "no known Bluetooth oximeter"),
        ({"His": "plx", "Hers": "plx"}, "several devices fit"),
    ],
)
def test_no_device_is_picked_by_guess(devices, message):
    async def attempt():
        air = Air()
        for name, protocol in devices.items():
            await air.add(name, PROTOCOLS[protocol].gatt)
        radio = await air.radio()
        assert {one.name: one.protocol.name for one in await scan(radio)} == devices
        await BluetoothSource(radio=radio).follow(print, Stop())

    with pytest.raises(ApneaEdgeError, match=message):
        asyncio.run(attempt())
