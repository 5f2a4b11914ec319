"""A phone's browser with the app in it, and a Bluetooth device that Chromium emulates."""

import base64
import json
import threading
from contextlib import contextmanager
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

from apnea_edge.sensors.protocols import PROTOCOLS
from apnea_edge.sensors.protocols.protocol import standard_uuid

ADDRESS = "09:09:09:09:09:09"
CLOCK = Path(__file__).with_name("phone.js")
LAUNCH = ["--enable-features=WebBluetooth", "--disable-background-networking"]
PHONE = {
    "viewport": {"width": 390, "height": 800},
    "device_scale_factor": 2,
    "is_mobile": True,
    "has_touch": True,
    "locale": "en-GB",
    "timezone_id": "Europe/Berlin",
    "permissions": ["accelerometer", "gyroscope", "screen-wake-lock"],
}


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
        self.written = []
        self._value = b""
        self._name, self._gatt = name, PROTOCOLS[protocol].gatt
        self._session = browser.new_browser_cdp_session()
        self._session.on("BluetoothEmulation.gattOperationReceived", self._answer_link)
        self._session.on("BluetoothEmulation.characteristicOperationReceived", self._answer)

    def _switch_on(self):
        """Anew each time, as the emulated radio goes with the page that used it."""
        self._send("disable")
        self._send("enable", state="powered-on", leSupported=True)
        self._send(
            "simulatePreconnectedPeripheral",
            address=ADDRESS,
            name=self._name,
            manufacturerData=[],
            knownServiceUuids=[self._gatt.service],
        )
        self._offer(self._gatt)

    def _offer(self, gatt):
        service = self._send("addService", address=ADDRESS, serviceUuid=gatt.service)
        add = partial(self._send, "addCharacteristic", **service)
        source = add(characteristicUuid=gatt.notify, properties={"read": True, "notify": True})
        self._send("addDescriptor", **source, descriptorUuid=standard_uuid(0x2902))
        if gatt.write:
            add(characteristicUuid=gatt.write, properties={"write": True})

    def _send(self, command, **fields):
        return self._session.send(f"BluetoothEmulation.{command}", fields)

    def _answer_link(self, asked):
        self._send("simulateGATTOperationResponse", **asked, code=0)

    def _answer(self, asked):
        if asked["type"] == "write":
            self.written.append(base64.b64decode(asked["data"]))
        answer = {"characteristicId": asked["characteristicId"], "type": asked["type"], "code": 0}
        if asked["type"] == "read":
            answer["data"] = base64.b64encode(self._value).decode()
        self._send("simulateCharacteristicOperationResponse", **answer)

    def pick(self, page, button):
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
        wait_until(page, "phone.isSubscribed()")
        session.detach()

    def send(self, page, packets, through_the_stack=3):
        """Deliver pairs of a time in ms and bytes."""
        for time_ms, self._value in packets[:through_the_stack]:
            page.evaluate("(ms) => (phone.setClock(ms), phone.read())", time_ms)
        rest = [(time_ms, list(packet)) for time_ms, packet in packets[through_the_stack:]]
        page.evaluate("(json) => phone.notify(JSON.parse(json))", json.dumps(rest))

    def disconnect(self):
        self._send("simulateGATTDisconnection", address=ADDRESS)
        self._offer(self._gatt)  # the emulation forgets a device's services with its link


def wait_until(page, expression):
    """Playwright's own waiting needs `eval`, which the page forbids."""
    for _ in range(1200):
        if page.evaluate(expression):
            return
        page.wait_for_timeout(100)
    raise AssertionError(f"never true: {expression}")
