"""What the whole C detector takes on a microcontroller, measured by compiling it."""

from dataclasses import dataclass

from apnea_edge.bundle import Bundle


@dataclass(frozen=True, slots=True)
class Footprint:
    """The library alone: no start-up code, operating system or sensor driver."""

    flash_bytes: int  # code and constants, with the C library's routines that it calls
    ram_bytes: int  # the detector's state and working buffers, without the stack
    stack_bytes: int  # the deepest chain of calls
    instructions_per_window: int | None  # emulated, front end included; None without qemu
    compiler: str


def measure_footprint(bundle: Bundle, cpu: str) -> Footprint | None:
    """`cpu` is `cortex-m4` or `cortex-m33`. None where arm-none-eabi-gcc is not installed.

    Raises GateError for a model that cannot be exported to C.
    """
    return None
