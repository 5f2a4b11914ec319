"""Nonin's serial data format 8: four bytes, once a second."""

from apnea_edge.sensors.protocols.protocol import (
    DRIVERS,
    Decoder,
    Frames,
    Port,
    Protocol,
    Reading,
    frame_by_frame,
    reading,
)

_DISCONNECTED_OR_OUT_OF_TRACK = 0x60
_SENSOR_ALARM = 0x08


def _read(frame: bytes) -> Reading:
    status, pulse, spo2, alarms = frame
    off = status & _DISCONNECTED_OR_OUT_OF_TRACK or alarms & _SENSOR_ALARM
    return reading(spo2, (status & 0x03) << 7 | pulse, off)


def _decoder() -> Decoder:
    frames = Frames(rb"[\x80-\xff][\0-\x7f][\0-\x64\x7f][\0-\x7f]", 4, proof=2)
    return frame_by_frame(frames, _read)


FORMAT_8 = Protocol("nonin", "Nonin, set to data format 8", DRIVERS, _decoder, 1, Port(9600))
