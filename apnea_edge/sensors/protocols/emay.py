"""EMAY SleepO2 over Bluetooth."""

import numpy as np

from apnea_edge.arrays import Floats
from apnea_edge.sensors.protocols.protocol import (
    CAPTURED,
    CheckedFrames,
    Commands,
    Decoder,
    Gatt,
    Protocol,
    readings,
    standard_uuid,
)


def _checksum(data: bytes) -> int:
    return sum(data) & 0x7F


def _command(*data: int) -> bytes:
    return bytes([*data, _checksum(bytes(data))])


def _decoder() -> Decoder:
    frames = CheckedFrames(b"\xeb\x01", 8, _checksum)

    def decode(data: bytes) -> Floats:
        values = frames.cut(data)
        return readings(values[:, 4], values[:, 3], np.zeros(len(values), bool))

    return decode


PROTOCOL = Protocol(
    "emay",
    "EMAY SleepO2",
    CAPTURED,
    _decoder,
    rate_hz=1,
    gatt=Gatt(standard_uuid(0xFF12), standard_uuid(0xFF02), standard_uuid(0xFF01), "sleepo2|emay"),
    # The stream stops 3 to 4 s after the last keep-alive.
    commands=Commands(
        start=(_command(0x89), _command(0x8E, 0x05), _command(0x9B, 0x01)),
        repeat=_command(0x9A),
        repeat_s=1.5,
        stop=_command(0x9B, 0x7F),
    ),
)
