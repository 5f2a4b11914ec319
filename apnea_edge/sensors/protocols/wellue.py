"""Wellue and Viatom rings and wrist oximeters. The O2Ring S speaks another protocol."""

from apnea_edge.sensors.protocols.protocol import (
    CAPTURED,
    CheckedFrames,
    Commands,
    Decoder,
    Gatt,
    Protocol,
    Reading,
    frame_by_frame,
    reading,
)

# The only request that is sent. Its neighbour 0x18 resets the device.
_LIVE_VALUES = bytes.fromhex("AA 17 E8 0000 0000")
_NAMES = r"o2 ?ring|checkme ?o2|sleepu|^o2m?\b|oxylink|wearo2|kidso2|o2band|oxyring|oxyu|cmring"
_GOOD_REPLY = bytes.fromhex("55 00 FF 0000 0D00")  # success, block 0, 13 bytes follow


def crc8(data: bytes) -> int:
    """Polynomial 0x07, from 0, with no reflection."""
    crc = 0
    for byte in data:
        crc ^= byte
        for _ in range(8):
            crc = crc << 1 ^ 0x107 if crc & 0x80 else crc << 1
    return crc


def _read(frame: bytes) -> Reading:
    payload = frame[len(_GOOD_REPLY) :]
    return reading(payload[0], payload[1] | payload[2] << 8, not payload[11] & 1)


def _decoder() -> Decoder:
    return frame_by_frame(CheckedFrames(_GOOD_REPLY, len(_GOOD_REPLY) + 14, crc8), _read)


PROTOCOL = Protocol(
    "wellue",
    "Wellue and Viatom O2Ring, Checkme O2, SleepU",
    CAPTURED,
    _decoder,
    rate_hz=1,
    gatt=Gatt(
        "14839ac4-7d7e-415c-9a42-167340cf2339",
        "0734594a-a8e7-4b1a-a6b1-cd5243059a57",
        "8b00ace7-eb0b-49b0-bbe9-9aee0a26e1a3",
        names=_NAMES,
        shared_service=True,  # with the maker's blood-pressure cuffs
        must_be_released=True,
    ),
    commands=Commands(repeat=_LIVE_VALUES + bytes([crc8(_LIVE_VALUES)]), repeat_s=1, polled=True),
)
