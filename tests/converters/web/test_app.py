"""Recording a night with the app, in a real Chromium at a phone's size."""

import json
import os
import re
import shutil
import struct
from dataclasses import replace

import numpy as np
import pytest
from converters.binding.script import assert_same_night, detect
from converters.web.phone import (
    FULL_STORE,
    MARKUP,
    PHONE,
    STORED,
    Peripheral,
    assert_accessible,
    end_the_night,
    go_home,
    open_files,
    press,
    saved,
    served,
    wait_until,
)
from monitor.wire import FRAMES, csv_rows
from playwright.sync_api import expect

from apnea_edge import load_bundle, read_recording, simulate_night
from apnea_edge.converters.web.site import write_app
from apnea_edge.sensors.protocols import PROTOCOLS

HOUR_MS = 3_600_000


def saved_csv(page, folder):
    return saved(page, "Save as CSV", folder)


def wear(oximeter, page, seconds, spo2=96):
    start_ms = page.evaluate("Date.now()")
    frame = FRAMES["plx"](spo2, 60)
    oximeter.send(page, [(start_ms + 1000 * at, frame) for at in range(1, seconds + 1)])


def wait_for_rows(page, count):
    wait_until(page, f"({STORED})().then(({{ rows }}) => rows === {count})")


def pass_hours(page, hours):
    page.evaluate(f"phone.setClock(Date.now() + {hours * HOUR_MS})")


@pytest.fixture
def recording(browser, open_app):
    """An oximeter, and the app that has stored two minutes from it."""
    oximeter = Peripheral(browser, "plx", "Ring")
    page = open_app("spo2", FULL_STORE)
    oximeter.pick(page, "Connect the oximeter")
    wear(oximeter, page, 120)
    wait_for_rows(page, 120)
    return oximeter, page


def test_a_night_outlasts_a_lost_link_a_reload_and_the_network(browser, open_app, data, tmp_path):
    recording = read_recording(data / "tao2025" / "06.edf")
    spo2 = recording.channels["spo2"].load().values
    oximeter = Peripheral(browser, "plx", MARKUP)
    page = open_app("spo2")
    expect(page.locator("#offline")).to_contain_text("ready to work offline")
    oximeter.pick(page, "Connect the oximeter")
    start_ms = page.evaluate("Date.now()")
    packets = [(start_ms + 1000 * at, FRAMES["plx"](value, 62)) for at, value in enumerate(spo2)]

    oximeter.send(page, packets[:9000], through_the_stack=20)
    expect(page.locator("#status")).to_have_text("The signal is good")
    expect(page.locator("#values")).to_contain_text(f"(SpO2){spo2[8999]:.0f} %Pulse62")
    expect(page.locator("#bedside-subtitle")).to_have_text(f"{MARKUP} · 2 h 29 min")
    expect(page.locator("#may-sleep")).to_be_hidden()
    assert_accessible(page)

    end = page.locator("#end").bounding_box()
    page.evaluate("phone.leaveAlone()")
    expect(page.locator("#values")).to_be_hidden()
    assert_accessible(page)
    page.touchscreen.tap(end["x"] + 20, end["y"] + 20)
    expect(page.locator("#values")).to_be_visible()
    expect(page.locator("#dialog")).to_be_hidden()

    oximeter.disconnect()
    wait_until(page, "!phone.isSubscribed()")
    wait_until(page, "phone.isSubscribed()")
    oximeter.send(page, packets[9000:18_000])
    wait_for_rows(page, 18_000)

    oximeter.send(page, packets[18_000:18_004])  # no write waits for these
    page.server.shutdown()
    page.server.server_close()
    page.context.set_offline(True)
    page.reload()
    expect(page.locator("#status")).to_contain_text("Connect again")
    oximeter.pick(page, "Connect again")
    oximeter.send(page, packets[18_004:])
    end_the_night(page)

    expect(page.locator("#source")).to_have_text(f"Night of Fri, 6 Mar 2026 · {MARKUP}")
    assert page.locator("#morning img, #bedside img").count() == 0
    found, path = page.evaluate(STORED), saved_csv(page, tmp_path)
    assert_same_night(found, detect(path, "spo2"))
    whole = detect(data / "tao2025" / "06.edf", "spo2")
    assert found["rows"] >= len(spo2) - 5
    assert whole["valid_s"] - 5 <= found["valid_s"] <= whole["valid_s"]
    assert (found["rei"], found["severity"]) == (whole["rei"], whole["severity"])
    expect(page.locator("#rei")).to_have_text(f"{whole['rei']:.1f}")
    assert page.locator("#warnings li").count() == len(whole["warnings"])
    assert_accessible(page)

    go_home(page)
    expect(page.locator("#nights li")).to_contain_text([whole["severity"]])
    assert_accessible(page)
    page.locator("#nights a").click()
    press(page, "Delete")
    assert_accessible(page)
    page.locator("#question-yes").click()
    expect(page.locator("#home")).to_be_visible()
    expect(page.locator("#earlier")).to_be_hidden()


@pytest.mark.parametrize("protocol", ["wellue", "emay"])
def test_an_oximeter_that_must_be_asked_gets_its_commands_and_no_others(
    browser, open_app, protocol
):
    oximeter = Peripheral(browser, protocol, "Ring")
    page = open_app("spo2")
    oximeter.pick(page, "My device is not in the list")
    commands = PROTOCOLS[protocol].commands
    while commands.repeat not in oximeter.written:
        page.wait_for_timeout(100)
    now_ms = page.evaluate("Date.now()")
    oximeter.send(page, [(now_ms + 1000, FRAMES[protocol](94, 58))])
    expect(page.locator("#values")).to_contain_text("(SpO2)94 %Pulse58")
    oximeter.send(page, [(now_ms + 2000, FRAMES[protocol](np.nan, 0))])
    expect(page.locator("#status")).to_contain_text("on your finger")
    assert oximeter.written[: len(commands.start)] == list(commands.start)
    assert set(oximeter.written) == {*commands.start, commands.repeat}


def test_a_chest_straps_beats_give_the_night_of_detect(browser, open_app, tmp_path):
    beats = simulate_night(0.5, {"rr_ms": None}).channels["rr_ms"].load()
    strap = Peripheral(browser, "heart-rate", "Strap")
    page = open_app("rr")
    strap.pick(page, "Connect the chest strap")
    start_ms, packets = page.evaluate("Date.now()") + 5000, []
    for second in range(1800):
        ticks = np.rint(beats.values[beats.times_s.astype(int) == second] * 1.024).astype(int)
        if not 600 <= second < 615:
            packet = struct.pack(f"<BB{len(ticks)}H", 0x10, 60, *ticks)
            packets.append((start_ms + 1000 * (second + 1), packet))
    strap.send(page, packets)
    end_the_night(page)
    found = page.evaluate(STORED)
    assert found["duration_s"] == pytest.approx(1800, abs=3)
    assert_same_night(found, detect(saved_csv(page, tmp_path), "rr"))
    page.get_by_text("Events to check").click()
    expect(page.locator("#event-rows tr").first).to_contain_text("minute with signs of apnea")


def test_the_motion_sensor_is_recorded_through_a_reload(open_app, tmp_path):
    page = open_app("accel", clock=False)
    session = page.context.new_cdp_session(page)
    for kind in ("accelerometer", "linear-acceleration", "gyroscope"):
        session.send("Emulation.setSensorOverrideEnabled", {"enabled": True, "type": kind})

    def tilt(x, kinds=("accelerometer",)):
        for kind in kinds:
            reading = {"xyz": {"x": x, "y": 0.52, "z": 9.78}}
            session.send("Emulation.setSensorOverrideReadings", {"type": kind, "reading": reading})

    tilt(0.13, ("accelerometer", "linear-acceleration", "gyroscope"))
    press(page, "Start the night")
    expect(page.locator("#status")).to_have_text("The signal is good")
    wait_until(page, f"({STORED})().then(({{ rows }}) => rows > 0)")
    page.reload()
    tilt(0.13, ("accelerometer", "linear-acceleration", "gyroscope"))
    expect(page.locator("#status")).to_have_text("The signal is good")  # with no tap
    tilt(0.21)
    before = page.evaluate(STORED)["rows"]
    wait_until(page, f"({STORED})().then(({{ rows }}) => rows > {before} + 150)")
    assert_accessible(page)
    end_the_night(page)
    values = read_recording(saved_csv(page, tmp_path)).channels["accel"].load().values
    assert {tuple(row) for row in values.tolist()} == {(0.1, 0.5, 9.8), (0.2, 0.5, 9.8)}


@pytest.mark.parametrize("decimals", [5, 1], ids=["fine", "rounded as in Chrome"])
def test_breathing_on_the_motion_sensor_gives_the_night_of_detect(open_app, tmp_path, decimals):
    samples = simulate_night(0.4, {"accel": 20}).channels["accel"].load()
    page = open_app("accel")
    press(page, "Start the night")
    expect(page.locator("#bedside")).to_be_visible()
    times_ms = page.evaluate("Date.now()") + np.rint(1000 * samples.times_s)
    rows = list(
        zip(times_ms.tolist(), (9.81 * samples.values).round(decimals).tolist(), strict=True)
    )
    page.evaluate("(json) => phone.move(JSON.parse(json))", json.dumps(rows))
    end_the_night(page)
    found = page.evaluate(STORED)
    assert found["event_count"] > 0
    assert ("coarse" in found["warning_codes"]) == (decimals == 1)
    assert "moving" not in found["warning_codes"]
    expect(page.locator("#chart")).to_contain_text("Movement of the chest")
    assert len(page.locator("#chart .trace").get_attribute("d")) > 1000
    assert_same_night(found, detect(saved_csv(page, tmp_path), "accel"))


def test_a_phone_on_a_table_has_no_rate_of_breathing(open_app):
    noise = np.random.default_rng(0).normal([0.1, 0.2, 9.8], 0.02, (24_000, 3))
    page = open_app("accel")
    press(page, "Start the night")
    expect(page.locator("#bedside")).to_be_visible()
    start_ms = page.evaluate("Date.now()")
    rows = [(start_ms + 50 * at, row) for at, row in enumerate(noise.round(1).tolist())]
    page.evaluate("(json) => phone.move(JSON.parse(json))", json.dumps(rows))
    end_the_night(page)
    expect(page.locator("#facts")).to_contain_text("Usable signal")
    expect(page.locator("#facts")).not_to_contain_text("breaths a minute")


def test_a_refused_motion_sensor_comes_with_a_hint(open_app):
    page = open_app("accel")
    page.evaluate("void (DeviceMotionEvent.requestPermission = async () => 'denied')")
    press(page, "Start the night")
    expect(page.locator("#problem")).to_contain_text("refused. On an iPhone, quit the browser")


def test_a_night_is_kept_from_a_second_tab_and_ended_if_it_was_left(recording):
    _, page = recording
    other = page.context.new_page()
    other.goto(page.url)
    expect(other.get_by_role("alert")).to_contain_text("another tab")

    page.close()
    pass_hours(other, 20)
    other.reload()
    expect(other.locator("#warnings")).to_contain_text("stopped at 23:42, as the page was closed")
    expect(other.locator("#headline")).to_contain_text("too little signal")


@pytest.mark.parametrize("left_on", [False, True], ids=["switched off", "left on"])
def test_a_sensor_that_is_worn_again_after_16_hours_gives_two_nights(recording, left_on):
    oximeter, page = recording
    if left_on:
        wear(oximeter, page, 16 * 3600, np.nan)
    else:
        oximeter.disconnect()
        wait_until(page, "!phone.isSubscribed()")
        pass_hours(page, 16)
        wait_until(page, "phone.isSubscribed()")
    wear(oximeter, page, 300)
    end_the_night(page)
    assert page.evaluate(STORED)["rows"] == 300
    go_home(page)
    first = "23:40 · 12 min" if left_on else "23:40 · 2 min"
    expect(page.locator("#nights li")).to_contain_text(["15:42 · 5 min", first])


def test_a_clock_that_is_set_back_does_not_turn_the_night_back(recording):
    oximeter, page = recording
    page.evaluate(f"phone.setBack({HOUR_MS})")
    start_ms = page.evaluate("Date.now()") + HOUR_MS
    oximeter.send(page, [(start_ms + 1000 * at, FRAMES["plx"](96, 60)) for at in range(1, 61)])
    end_the_night(page)
    assert page.evaluate(STORED)["duration_s"] == 180


def test_a_night_that_ends_with_a_lost_link_says_so(recording):
    oximeter, page = recording
    oximeter.switch_off()
    page.evaluate("phone.setClock(Date.now() + 10_000)")
    expect(page.locator("#status")).to_contain_text("Trying again")
    expect(page.locator("#bedside-title")).to_have_text("Not recording")
    pass_hours(page, 5)
    page.reload()
    expect(page.locator("#warnings")).to_contain_text("23:42, as the link to the sensor was lost")


def test_a_full_store_loses_no_sample_and_says_so(recording):
    oximeter, page = recording
    page.evaluate("localStorage.isFull = true")
    wear(oximeter, page, 60)
    expect(page.locator("#not-stored")).to_be_visible()
    page.evaluate("delete localStorage.isFull")
    expect(page.locator("#not-stored")).to_be_hidden()
    assert page.evaluate(STORED)["rows"] == 180


def test_after_a_full_store_a_new_night_begins_and_the_old_one_has_the_true_reason(recording):
    oximeter, page = recording
    page.evaluate("localStorage.isFull = true")
    end_the_night(page)
    expect(page.locator("#warnings")).to_contain_text("stored: the phone's storage is full")
    go_home(page)
    page.evaluate("delete localStorage.isFull")
    pass_hours(page, 1)
    wait_until(page, "!phone.isSubscribed()")
    oximeter.pick(page, "Connect the oximeter")
    expect(page.locator("#status")).to_contain_text("No reading")
    wear(oximeter, page, 60)
    end_the_night(page)
    go_home(page)
    expect(page.locator("#nights li")).to_have_count(2)
    page.locator("#nights a").last.click()
    expect(page.locator("#warnings")).to_contain_text("23:42, as the phone's storage is full")


def test_after_a_reload_the_screen_asks_for_a_tap_until_it_gets_one(recording):
    oximeter, page = recording
    page.reload()
    expect(page.locator("#status")).to_contain_text('Tap "Connect again"')
    page.evaluate("phone.leaveAlone()")
    assert page.locator("#reconnect").is_visible()
    expect(page.locator("#bedside-title")).to_have_text("Not recording")
    assert_accessible(page)

    oximeter.remove_adapter()
    press(page, "Connect again")
    expect(page.locator("#status")).to_have_text(
        re.compile('Bluetooth is off.*tap "Connect again"')
    )


def test_going_back_asks_before_it_ends_the_night(recording):
    _, page = recording
    for answer in ("Cancel", "End it"):
        page.evaluate("history.back()")
        page.locator("#dialog").get_by_role("button", name=answer).click()
    expect(page.locator("#morning")).to_be_visible()
    page.go_back()
    expect(page.locator("#nights li")).to_have_count(1)


def test_a_question_that_follows_another_at_once_gets_its_own_answer(recording):
    _, page = recording
    press(page, "End the night")
    page.evaluate(
        """new Promise((closed) => {
          const dialog = document.getElementById("dialog");
          dialog.addEventListener("close", () => closed());
          dialog.close();
          document.getElementById("end").click();
        })"""
    )
    press(page, "End it")
    expect(page.locator("#morning")).to_be_visible()


def test_a_night_deleted_in_another_tab_is_not_saved_empty(recording):
    _, page = recording
    end_the_night(page)
    other = page.context.new_page()
    other.goto(page.url)
    press(other, "Delete")
    other.locator("#question-yes").click()
    expect(other.locator("#home")).to_be_visible()
    press(page, "Save as CSV")
    expect(page.locator("#not-saved")).to_contain_text("has been deleted")


@pytest.mark.parametrize(
    ("model", "protocol", "packet", "cause"),
    [
        ("rr", "heart-rate", bytes([0, 60]), "not the time between beats"),
        ("spo2", "plx", FRAMES["plx"](25, 60), "too low to be trusted"),
        ("spo2", "berrymed", bytes([0xFF, 0xAA, *range(18)]), "Berry Protocol 1.5"),
        ("spo2", "heart-rate", None, "does not know that kind of device. Choose another"),
    ],
    ids=["no intervals", "SpO2 of 25", "another protocol", "a wrong device"],
)
def test_a_sensor_that_cannot_serve_is_told_with_its_cause(
    browser, open_app, model, protocol, packet, cause
):
    sensor = Peripheral(browser, protocol, "Sensor")
    page = open_app(model)
    sensor.pick(page, "My device is not in the list", "phone.isSubscribed()" if packet else "true")
    if packet:
        start_ms = page.evaluate("Date.now()")
        sensor.send(page, [(start_ms + 1000 * at, packet) for at in range(1, 11)])
    expect(page.locator("#status")).to_contain_text(cause)


def test_the_screen_lock_is_asked_for_within_the_tap_and_again_at_any_tap(open_app):
    # As WebKit, it is given only during a tap.
    lock = """if (navigator.wakeLock) navigator.wakeLock.request = async () => {
        if (window.event?.type !== "click") throw new DOMException("", "NotAllowedError");
        return Object.assign(new EventTarget(), { released: false, release() {} });
    }"""
    page = open_app("accel", lock)
    page.locator("#begin").click()
    expect(page.locator("#bedside")).to_be_visible()
    assert page.locator("#may-sleep").is_hidden()
    page.reload()
    expect(page.locator("#may-sleep")).to_be_visible()
    page.touchscreen.tap(100, 100)
    expect(page.locator("#may-sleep")).to_be_hidden()


def test_without_bluetooth_it_says_so_plays_a_night_and_opens_a_csv(open_app, tmp_path):
    page = open_app("spo2", "delete Navigator.prototype.bluetooth", clock=False)
    expect(page.locator("#obstacle")).to_contain_text("Safari")
    session = page.context.new_cdp_session(page)
    errors = session.send("Page.getInstallabilityErrors")["installabilityErrors"]
    assert {error["errorId"] for error in errors} <= {"in-incognito"}
    press(page, "Play a simulated night")
    press(page, "Skip to the morning")
    expect(page.locator("#warnings")).to_contain_text("This night is simulated")
    page.get_by_text("Events to check").click()
    page.locator("#event-rows button").first.click()
    expect(page.locator("#view")).to_have_text(re.compile(r"0:0\d to 0:1\d"))
    assert_accessible(page)

    page.go_back()
    expect(page.get_by_role("button", name="Open a file")).to_be_visible()
    assert_accessible(page)
    path = tmp_path / f"{MARKUP}.csv"
    path.write_text("time,spo2\n0,96\n1,high\n")
    open_files(page, path)
    expect(page.get_by_role("alert")).to_contain_text(f"{MARKUP}.csv cannot be read: in line 3")
    samples = simulate_night(1.5).channels["spo2"].load()
    path.write_text("time,spo2\n" + csv_rows(samples.times_s, samples.values))
    open_files(page, path)
    expect(page.locator("#source")).to_have_text(path.name)
    expect(page.locator("#rei")).to_have_text(f"{detect(path, 'spo2')['rei']:.1f}")


def test_a_newer_export_takes_over_only_once_the_app_is_closed(browser, web, tmp_path):
    folder = shutil.copytree(web("spo2"), tmp_path / "web")
    with served(folder) as server, browser.new_context(**PHONE) as context:
        page = context.new_page()
        page.goto(server.url)
        wait_until(page, "Boolean(navigator.serviceWorker.controller)")
        write_app([replace(load_bundle("spo2"), name="newer")], folder)
        os.utime(folder / "service-worker.js", (2**32, 2**32))  # the server compares whole seconds
        page.evaluate("navigator.serviceWorker.ready.then((found) => void found.update())")
        wait_until(page, "navigator.serviceWorker.ready.then(({ waiting }) => Boolean(waiting))")
        page.reload()
        expect(page.locator("footer")).to_contain_text("model spo2")

        page.goto(server.url.replace("/web/", "/"))
        wait_until(page, "caches.keys().then((names) => names.length === 1)")
        page.goto(server.url + "index.html?from=elsewhere")
        expect(page.locator("footer")).to_contain_text("model newer")
