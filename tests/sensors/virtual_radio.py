"""bleak backends over bumble: a whole Bluetooth stack on each side of an in-process link."""

import asyncio

from bleak.backends.characteristic import BleakGATTCharacteristic
from bleak.backends.client import BaseBleakClient
from bleak.backends.scanner import AdvertisementData, BaseBleakScanner
from bleak.backends.service import BleakGATTService, BleakGATTServiceCollection
from bleak.uuids import normalize_uuid_str
from bumble.controller import Controller
from bumble.core import UUID, AdvertisingData
from bumble.device import Device, Peer
from bumble.gatt import Characteristic, CharacteristicValue, Service
from bumble.hci import Address
from bumble.host import Host
from bumble.link import LocalLink
from bumble.transport.common import AsyncPipeSink

from apnea_edge.sensors.discovery import Radio

MTU = 512


def _text(uuid):
    return normalize_uuid_str(uuid.to_hex_str("-"))


def _uuid(text):
    short = text.endswith("-0000-1000-8000-00805f9b34fb")
    return UUID(text[4:8] if short else text)


class Air:
    """A central, and the peripherals that are added around it."""

    def __init__(self):
        self._link, self._count = LocalLink(), 0
        self.delivered = 0  # notifications that have reached bleak

    async def _device(self):
        self._count += 1
        address = f"F0:00:00:00:00:{self._count:02X}"
        controller = Controller(address, link=self._link, public_address=address)
        controller.le_acl_data_packet_length = 1024
        return Device(address=Address(address), host=Host(controller, AsyncPipeSink(controller)))

    async def radio(self):
        central = await self._device()
        await central.power_on()
        shared = {"air": self, "central": central}
        return Radio(type("Scanner", (_Scanner,), shared), type("Client", (_Client,), shared), 0.3)

    async def add(self, name, gatt, advertise_service=True):
        peripheral = Peripheral(await self._device(), gatt)
        fields = [(AdvertisingData.COMPLETE_LOCAL_NAME, name.encode())]
        if advertise_service and len(service := bytes(_uuid(gatt.service))) == 2:
            fields.append((AdvertisingData.COMPLETE_LIST_OF_16_BIT_SERVICE_CLASS_UUIDS, service))
        peripheral.advert = bytes(AdvertisingData(fields))
        await peripheral.device.power_on()
        await peripheral.advertise()
        return peripheral


class Peripheral:
    def __init__(self, device, gatt):
        self.device, self.written, self.subscribed = device, [], asyncio.Event()
        kinds = Characteristic.Properties
        self._data = Characteristic(_uuid(gatt.notify), kinds.NOTIFY, Characteristic.READABLE, b"")
        self._data.on("subscription", lambda *_: self.subscribed.set())
        inbox = CharacteristicValue(write=lambda _, data: self.written.append(bytes(data)))
        write = [
            Characteristic(_uuid(x), kinds.WRITE, Characteristic.WRITEABLE, inbox)
            for x in [gatt.write]
            if x
        ]
        device.add_service(Service(_uuid(gatt.service), [self._data, *write]))

    async def advertise(self):
        await self.device.start_advertising(
            advertising_data=self.advert, advertising_interval_min=20, advertising_interval_max=20
        )

    async def notify(self, data):
        await self.device.notify_subscribers(self._data, data)

    async def drop(self):
        self.subscribed.clear()
        for connection in list(self.device.connections.values()):
            await connection.disconnect()


class _Scanner(BaseBleakScanner):
    def __init__(self, detection_callback, service_uuids, *_, **__):
        super().__init__(detection_callback, service_uuids)

    def _seen(self, advert):
        address = advert.address.to_string(with_type_qualifier=False)
        name = advert.data.get(AdvertisingData.COMPLETE_LOCAL_NAME)
        uuids = advert.data.get(AdvertisingData.COMPLETE_LIST_OF_16_BIT_SERVICE_CLASS_UUIDS) or []
        data = AdvertisementData(name, {}, {}, list(map(_text, uuids)), None, advert.rssi, ())
        self.create_or_update_device(address, address, name, None, data)

    async def start(self):
        self.central.on("advertisement", self._seen)
        await self.central.start_scanning(active=False)

    async def stop(self):
        await self.central.stop_scanning()
        self.central.remove_listener("advertisement", self._seen)


class _Client(BaseBleakClient):
    mtu_size, is_connected = MTU, False

    async def connect(self, pair, **_):
        self._connection = await self.central.connect(Address(self.address))
        self._connection.on("disconnection", lambda _: setattr(self, "is_connected", False))
        self.is_connected = True
        peer = Peer(self._connection)
        await peer.request_mtu(MTU)
        self.services = BleakGATTServiceCollection()
        for found in await peer.discover_services():
            service = BleakGATTService(found, found.handle, _text(found.uuid))
            self.services.add_service(service)
            for one in await found.discover_characteristics():
                kinds = [kind.name.lower().replace("_", "-") for kind in one.properties]
                self.services.add_characteristic(
                    BleakGATTCharacteristic(
                        one, one.handle, _text(one.uuid), kinds, lambda: MTU - 3, service
                    )
                )

    async def disconnect(self):
        if self.is_connected:
            await self._connection.disconnect()

    async def start_notify(self, characteristic, callback, **_):
        def deliver(data):
            self.air.delivered += 1
            callback(bytearray(data))

        await characteristic.obj.subscribe(deliver)

    async def write_gatt_char(self, characteristic, data, response):
        await characteristic.obj.write_value(bytes(data), response)

    async def _unused(self, *_, **__):
        raise AssertionError("live reading needs only notifications and writes")

    pair = unpair = stop_notify = _unused
    read_gatt_char = read_gatt_descriptor = write_gatt_descriptor = _unused
