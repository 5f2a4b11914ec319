"""Contec CMS50D+ over its serial cable. One model name covers two unrelated protocols."""

from apnea_edge.arrays import Floats
from apnea_edge.sensors.protocols.bci import five_byte_decoder
from apnea_edge.sensors.protocols.protocol import (
    CAPTURED,
    DRIVERS,
    Commands,
    Decoder,
    Frames,
    Port,
    Protocol,
    readings,
)


def _command(code: int) -> bytes:
    return bytes([0x7D, 0x81, code, *[0x80] * 6])


def _decoder() -> Decoder:
    frames = Frames(rb"\x01[\x80-\xff]{8}", 9)

    def decode(data: bytes) -> Floats:
        packets = frames.cut(data)
        # Every data byte is sent with its top bit set; the true ones are gathered in byte 1.
        status, wave, pulse, spo2 = (
            packets[:, 2 + place] & 0x7F | (packets[:, 1] >> place & 1) << 7
            for place in (0, 1, 3, 4)
        )
        # The search has timed out, the finger is out, or it is still searching.
        return readings(spo2, pulse, (status & 0x90 | wave & 0x80) != 0)

    return decode


NEW_FIRMWARE = Protocol(
    "cms50",
    "Contec CMS50D+ with firmware 4.6 or later",
    CAPTURED,
    _decoder,
    rate_hz=60,
    port=Port(115_200),
    commands=Commands((_command(0xA1),), _command(0xAF), repeat_s=5, stop=_command(0xA2)),
)

OLD_FIRMWARE = Protocol(
    "cms50-old",
    "Contec CMS50D+ with older firmware",
    DRIVERS,
    # Finger out; probe error. Bit 5 of byte 0 means falling SpO2 here, which must be kept.
    lambda: five_byte_decoder(0x10, 0x10),
    rate_hz=60,
    port=Port(19_200, parity="O"),
)
