"""A phone's browser with the app in it, and a Bluetooth device that Chromium emulates."""

import base64
import json
import threading
from contextlib import contextmanager
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

from axe_playwright_python.sync_playwright import Axe
from chromium import FLAGS
from playwright.sync_api import expect

from apnea_edge.sensors.protocols import PROTOCOLS
from apnea_edge.sensors.protocols.protocol import standard_uuid

CLOCK = Path(__file__).with_name("phone.js")
LAUNCH = [*FLAGS, "--enable-features=WebBluetooth"]
MARKUP = "<img src=x>"
STORED = """async () => {
    const store = await import("./app/nights/store.js");
    const [night] = await store.listNights();
    let rows = 0;
    await store.forEachRow(night.id, () => rows++);
    const result = await store.getResult(night.id);
    return { rows, ...result?.summary, windows: result?.windows, events: result?.events };
}"""
FULL_STORE = """{
    const { put } = IDBObjectStore.prototype;
    IDBObjectStore.prototype.put = function (...all) {
        if (localStorage.isFull) throw new DOMException("", "QuotaExceededError");
        return put.apply(this, all);
    };
}"""
PHONE = {
    "viewport": {"width": 390, "height": 800},
    "device_scale_factor": 2,
    "is_mobile": True,
    "has_touch": True,
    "locale": "en-GB",
    "timezone_id": "Europe/Berlin",
    "permissions": ["accelerometer", "gyroscope", "screen-wake-lock"],
}
expect.set_options(timeout=120_000)


class _Quiet(SimpleHTTPRequestHandler):
    def log_message(self, *_):
        pass


@contextmanager
def served(folder):
    """A server on this machine, with the app's address as `url`. It lies in a subfolder there."""
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(_Quiet, directory=folder.parent)) as server:
        server.url = f"http://127.0.0.1:{server.server_port}/{folder.name}/"
        threading.Thread(target=server.serve_forever, args=(0.05,), daemon=True).start()
        try:
            yield server
        finally:
            server.shutdown()


class Peripheral:
    """Speaks one protocol, and keeps what is written to it."""

    def __init__(self, browser, protocol, name):
        self.written, self._address = [], "09:09:09:09:09:09"
        self._value, self._is_off = b"", False
        self._name, self._gatt = name, PROTOCOLS[protocol].gatt
        self._session = browser.new_browser_cdp_session()
        browser.peripherals.append(self)
        self._session.on("BluetoothEmulation.gattOperationReceived", self._answer_link)
        self._session.on("BluetoothEmulation.characteristicOperationReceived", self._answer)

    def remove(self):
        """Leave the browser to the next test."""
        self._send("disable")
        self._session.detach()

    def _switch_on(self):
        """Anew each time, as the emulated radio goes with the page that used it."""
        self._send("disable")
        self._send("enable", state="powered-on", leSupported=True)
        self._send(
            "simulatePreconnectedPeripheral",
            address=self._address,
            name=self._name,
            manufacturerData=[],
            knownServiceUuids=self._advertised(),
        )
        self._offer_services()

    def _advertised(self):
        return [self._gatt.service]

    def _offer_services(self):
        self._offer(self._gatt)

    def _offer(self, gatt):
        service = self._send("addService", address=self._address, serviceUuid=gatt.service)
        add = partial(self._send, "addCharacteristic", **service)
        source = add(characteristicUuid=gatt.notify, properties={"read": True, "notify": True})
        self._send("addDescriptor", **source, descriptorUuid=standard_uuid(0x2902))
        if gatt.write:
            return add(characteristicUuid=gatt.write, properties={"write": True})
        return None

    def _send(self, command, **fields):
        return self._session.send(f"BluetoothEmulation.{command}", fields)

    def _answer_link(self, asked):
        self._send("simulateGATTOperationResponse", **asked, code=int(self._is_off))

    def _answer(self, asked):
        if asked["type"] == "write":
            self.written.append(base64.b64decode(asked["data"]))
        answer = {"characteristicId": asked["characteristicId"], "type": asked["type"], "code": 0}
        if asked["type"] == "read":
            answer["data"] = base64.b64encode(self._value).decode()
        self._send("simulateCharacteristicOperationResponse", **answer)

    def pick(self, page, button, until="phone.isSubscribed()"):
        """Press a button of the app, and pick this device in the browser's own dialog."""
        self._switch_on()
        session = page.context.new_cdp_session(page)
        picked = []

        def choose(prompt):
            if prompt["devices"] and not picked:
                picked.append({"id": prompt["id"], "deviceId": prompt["devices"][0]["id"]})
                session.send("DeviceAccess.selectPrompt", picked[0])

        session.on("DeviceAccess.deviceRequestPrompted", choose)
        session.send("DeviceAccess.enable")
        page.get_by_role("button", name=button).click()
        while not picked:
            page.wait_for_timeout(20)
        wait_until(page, until)
        session.detach()

    def send(self, page, packets, through_the_stack=3):
        """Deliver pairs of a time in ms and bytes."""
        for time_ms, self._value in packets[:through_the_stack]:
            page.evaluate("(ms) => (phone.setClock(ms), phone.read())", time_ms)
        rest = [(time_ms, list(packet)) for time_ms, packet in packets[through_the_stack:]]
        page.evaluate("(json) => phone.notify(JSON.parse(json))", json.dumps(rest))

    def switch_off(self):
        self._is_off = True
        self.disconnect()

    def remove_adapter(self):
        self._send("disable")
        self._send("enable", state="absent", leSupported=True)

    def disconnect(self):
        self._send("simulateGATTDisconnection", address=self._address)
        self._offer_services()  # the emulation forgets a device's services with its link


def wait_until(page, expression):
    """Playwright's own waiting needs `eval`, which the page forbids."""
    for _ in range(1200):
        if page.evaluate(expression):
            return
        page.wait_for_timeout(100)
    raise AssertionError(f"never true: {expression}")


def press(page, name):
    page.locator("body").dispatch_event("click")  # wakes a screen that has gone dark
    page.get_by_role("button", name=name, exact=True).last.click()


def end_the_night(page):
    press(page, "End the night")
    page.locator("#question-yes").click()
    expect(page.locator("#morning")).to_be_visible()


def go_home(page):
    page.get_by_role("link", name="Home").click()
    expect(page.locator("#home")).to_be_visible()


def open_files(page, *paths):
    """Pick files, and wait until the app is done with them."""
    page.locator("#file").set_input_files(paths)
    wait_until(page, "!document.getElementById('file').value")


def saved(page, button, folder):
    """Press a button, and give the file that it saves."""
    with page.expect_download() as download:
        press(page, button)
    path = folder / download.value.suggested_filename
    download.value.save_as(path)
    return path


def assert_accessible(page):
    for scheme in ("dark", "light"):
        page.emulate_media(color_scheme=scheme)
        found = Axe().run(page)
        assert not found.violations_count, found.generate_report()
    assert page.evaluate("document.documentElement.scrollWidth") <= PHONE["viewport"]["width"]
