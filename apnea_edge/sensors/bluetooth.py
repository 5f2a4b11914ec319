"""A Bluetooth Low Energy device, through bleak."""

import asyncio
import re
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from apnea_edge.errors import ApneaEdgeError, require
from apnea_edge.sensors.link import Link, PacketReader
from apnea_edge.sensors.protocols import PROTOCOLS
from apnea_edge.sensors.protocols.protocol import Gatt, Protocol
from apnea_edge.sensors.source import TICK_S, Notice, Send
from apnea_edge.sensors.uptime import uptime_s
from apnea_edge.signals.table import SPO2

SCAN_S = 5.0
CONNECT_S = 30
STALE_S = 20  # a connection that stays silent for this long is made anew
ANSWER_S = 3
_WRITE_S = 5
_KNOWN = [(protocol, protocol.gatt) for protocol in PROTOCOLS.values() if protocol.gatt]


@dataclass(frozen=True, slots=True)
class Radio:
    """bleak's backend classes, where they are not the system's own."""

    scanner: Any = None
    client: Any = None
    scan_s: float = SCAN_S


@dataclass(frozen=True, slots=True)
class Nearby:
    """A device that advertises itself, and the protocol that it seems to speak."""

    address: str
    name: str
    protocol: Protocol | None
    rssi: int
    device: Any


class _Unreachable(Exception):
    """A reason to try again later."""


def _reason(error: BaseException) -> str:
    if isinstance(error, TimeoutError):
        return "it does not answer"
    return str(error.args[0] if error.args and isinstance(error.args[0], str) else error) or (
        type(error).__name__
    )


def _advertised(name: str, services: list[str]) -> Protocol | None:
    for protocol, gatt in _KNOWN:
        if gatt.service in services or re.search(gatt.names, name, re.IGNORECASE):
            return protocol
    return None


async def scan(radio: Radio) -> list[Nearby]:
    """The devices in reach, the strongest first."""
    scanner = require("bleak", "sensors").BleakScanner
    try:
        async with asyncio.timeout(radio.scan_s + CONNECT_S):
            seen = await scanner.discover(radio.scan_s, return_adv=True, backend=radio.scanner)
    except Exception as error:  # each system's Bluetooth stack has errors of its own
        raise ApneaEdgeError(f"Bluetooth is off or not available ({_reason(error)})") from error
    found = []
    for device, advert in seen.values():
        name = advert.local_name or device.name or ""
        protocol = _advertised(name, advert.service_uuids)
        found.append(Nearby(device.address, name, protocol, advert.rssi, device))
    return sorted(found, key=lambda one: -one.rssi)


def _choose(nearby: list[Nearby], wanted: str) -> Nearby:
    key = wanted.casefold()
    known = [one for one in nearby if one.protocol]
    if key:
        fits = [one for one in nearby if key in (one.address.casefold(), one.name.casefold())]
        fits = fits or [one for one in known if key in one.name.casefold()]
        fits = fits or [one for one in known if one.protocol and one.protocol.name == key]
    else:
        # Watches and gym machines offer a heart rate too, so a strap has to be asked for.
        fits = [one for one in known if one.protocol and SPO2.name in one.protocol.signals]
    if not fits:
        what = f"no Bluetooth device {wanted!r}" if wanted else "no known Bluetooth oximeter"
        raise _Unreachable(f"{what} is in reach; `apnea-edge sensors` lists what is")
    if len(fits) > 1:  # the other may be on somebody else's finger
        listed = ", ".join(f"{one.name} ({one.address})" for one in fits)
        raise _Unreachable(f"several devices fit: {listed}; choose one with ble:ADDRESS")
    return fits[0]


class BluetoothSource:
    """Reads the device with the `wanted` name, address or protocol, or the only oximeter near."""

    live = True

    def __init__(
        self,
        wanted: str = "",
        *,
        patient: bool = False,
        radio: Radio | None = None,
        clock: Callable[[], float] = uptime_s,
    ) -> None:
        """Prepare to connect. Unless `patient`, finding no device at first is an error."""
        self._bleak = require("bleak", "sensors")
        self._wanted, self._patient = wanted, patient
        self._radio, self._clock = radio or Radio(), clock
        self._protocol: Protocol | None = None

    def run(self, send: Send, stop: threading.Event) -> None:
        """Send what the device measures until `stop` is set."""
        asyncio.run(self.follow(send, stop))

    async def follow(self, send: Send, stop: threading.Event) -> None:
        """`run`, in an event loop that is already there."""
        link = Link(send, self._patient, self._clock)
        task = asyncio.create_task(self._keep_connected(link, send))
        while not (task.done() or stop.is_set()):
            await asyncio.wait([task], timeout=TICK_S)
            if link.reader:
                link.watch()
        task.cancel()
        with suppress(asyncio.CancelledError):
            await task

    async def _keep_connected(self, link: Link, send: Send) -> None:
        while True:
            try:
                await self._session(_choose(await scan(self._radio), self._wanted), link, send)
            except Exception as error:  # whatever the radio does, the night goes on
                await asyncio.sleep(link.lost(_reason(error)))

    async def _session(self, found: Nearby, link: Link, send: Send) -> None:
        client = self._bleak.BleakClient(
            found.device, timeout=CONNECT_S, backend=self._radio.client
        )
        try:
            await asyncio.wait_for(client.connect(), 2 * CONNECT_S)
            protocol, gatt = self._offered(client, found)
            if not link.reader:
                # From here on, no other device can take this one's place.
                self._wanted, self._protocol = found.address, protocol
                name = f"{found.name} ({found.address})"
                send(Notice(f"connected to {name}, protocol {protocol.name}", lasting=False))
            link.connected(link.reader or PacketReader(protocol, send))
            await self._stream(client, protocol, gatt, link)
        finally:
            with suppress(Exception):
                await asyncio.wait_for(client.disconnect(), _WRITE_S)

    def _offered(self, client: Any, found: Nearby) -> tuple[Protocol, Gatt]:
        for protocol, gatt in _KNOWN:
            service = client.services.get_service(gatt.service)
            allowed = self._protocol in (None, protocol)
            if allowed and service and service.get_characteristic(gatt.notify):
                return protocol, gatt
        raise _Unreachable(f"{found.name or found.address} streams in no known protocol")

    async def _stream(self, client: Any, protocol: Protocol, gatt: Gatt, link: Link) -> None:
        commands, answered = protocol.commands, asyncio.Event()
        service = client.services.get_service(gatt.service)

        gathered = bytearray()

        def receive(_: object, data: bytearray) -> None:
            gathered.extend(data)
            # Dozens of tiny notifications a second cost far less when they are decoded together.
            if (protocol.rate_hz or 0) <= 1:
                hand_on()

        def hand_on() -> None:
            if link.feed(bytes(gathered)):
                answered.set()
            gathered.clear()

        async def write(command: bytes) -> None:
            target = service.get_characteristic(gatt.write)
            response = "write-without-response" not in target.properties
            await asyncio.wait_for(client.write_gatt_char(target, command, response), _WRITE_S)

        source = service.get_characteristic(gatt.notify)
        await asyncio.wait_for(client.start_notify(source, receive), CONNECT_S)
        try:
            for command in commands.start:
                await write(command)
            due_s = time.monotonic()
            while client.is_connected and link.quiet_s < STALE_S:
                hand_on()
                if commands.repeat:
                    answered.clear()
                    await write(commands.repeat)
                if commands.polled:
                    with suppress(TimeoutError):
                        async with asyncio.timeout(ANSWER_S):
                            await answered.wait()
                due_s = max(due_s + (commands.repeat_s or TICK_S), time.monotonic())
                await asyncio.sleep(due_s - time.monotonic())
            silent = f"it sends no {protocol.signals[0]}"
            raise _Unreachable(silent if client.is_connected else "it has disconnected")
        finally:
            hand_on()
            if commands.stop and client.is_connected:
                with suppress(Exception):
                    await write(commands.stop)
