"""Hold a model and its night against a device's budget."""

from dataclasses import asdict, dataclass
from typing import Any

from apnea_edge.bundle import Bundle
from apnea_edge.device_profiles.device import Device, Result
from apnea_edge.profiling.estimate import Compiled, Estimate, energy, estimate
from apnea_edge.profiling.measurement import Measurement
from apnea_edge.profiling.memory import WARM_UP_S
from apnea_edge.profiling.model_cost import ModelCost

SCHEMA = 1
GROWTH_HOURS = 8  # the night that a budget's `growth_bytes` is for

# Allowances for what is not built here. No source confirms them.
MICRO_FLASH_BYTES = 96 << 10  # TFLite Micro, its kernels and a front end
MICRO_RAM_BYTES = 8 << 10  # the stack and a front end's state
ANDROID_RAM_BYTES = 40 << 20  # a service's process with LiteRT loaded
ANDROID_STORAGE_BYTES = 8 << 20


@dataclass(frozen=True, slots=True)
class Profile:
    """What is known of a model before any device is chosen."""

    bundle: Bundle
    cost: ModelCost
    night: Measurement


@dataclass(frozen=True, slots=True)
class Check:
    """`source` is `measured` (on the device), `host`, `compiled` or `estimated`."""

    name: str
    unit: str  # `bytes` or `ms`
    used: float
    budget: float
    source: str
    what: str

    @property
    def over(self) -> float:
        return max(self.used - self.budget, 0)


@dataclass(frozen=True, slots=True)
class Verdict:
    device: Device
    checks: tuple[Check, ...]
    fault: str | None  # why the model cannot run there at all
    estimated: Estimate
    on_device: Result | None
    compiled: Compiled | None

    @property
    def fits(self) -> bool:
        return not self.fault and not any(check.over for check in self.checks)


def as_result(profile: Profile) -> Result:
    """This machine's measurement, in the form that a device profile keeps."""
    night = profile.night
    return Result(
        profile.bundle.hashes["tflite"],
        night.host,
        night.latency_ms["p50"],
        night.latency_ms["p99"],
        night.engine,
        night.rates_hz,
        night.peak_rss_bytes,
        float(f"{night.cpu_s / night.hours:.3g}"),
    )


def _saved_result(device: Device, wanted: Result) -> Result | None:
    for result in reversed(device.results):
        if (
            result.model_sha256.lower() == wanted.model_sha256
            and result.engine in (None, wanted.engine)
            and all(wanted.rates_hz.get(name) == rate for name, rate in result.rates_hz.items())
        ):
            return result
    return None


def judge(
    profile: Profile, device: Device, *, here: bool = False, compiled: Compiled | None = None
) -> Verdict:
    """`here` says that this machine is the device. An estimate must fit at its upper end."""
    night, budget = profile.night, device.budget
    result = as_result(profile) if here else _saved_result(device, as_result(profile))
    ram, storage = _memory(profile, device, compiled)
    if result:
        busy_s = (result.cpu_s_per_hour or result.p50_ms * 0.12) * night.hours
        basis = "the measured processor time, at the profile's power"
        guess = Estimate(None, None, None, *energy(device, (busy_s, busy_s), night.hours), basis)
        latency = (result.p99_ms, "measured", "p99 per window")
        if result.peak_ram_bytes:
            ram = (result.peak_ram_bytes, "measured", "peak")
    else:
        guess = estimate(device, profile.cost, profile.bundle.spec.stride_windows, night, compiled)
        latency = (max(guess.latency_ms or ()), "estimated", "upper end per window")
    checks = [
        Check("RAM", "bytes", ram[0], budget.ram_bytes, *ram[1:]),
        Check(
            "flash" if device.kind == "microcontroller" else "storage",
            "bytes",
            storage[0],
            budget.storage_bytes,
            *storage[1:],
        ),
        Check("latency", "ms", latency[0], budget.latency_ms, *latency[1:]),
    ]
    if device.kind == "linux":
        allowed = round(budget.growth_bytes * max(night.hours / GROWTH_HOURS, 1))
        source = "measured" if here else "host"
        warm = night.hours * 3600 > WARM_UP_S
        what = "RSS over the night" if warm else "too short a night to tell"
        checks.append(Check("growth", "bytes", night.rss_growth_bytes, allowed, source, what))
    on_micro = device.kind == "microcontroller" and not compiled
    fault = profile.cost.micro_fault if on_micro else None
    return Verdict(device, tuple(checks), fault, guess, result, compiled)


def _memory(
    profile: Profile, device: Device, compiled: Compiled | None
) -> tuple[tuple[int, str, str], tuple[int, str, str]]:
    """RAM and storage, each with its source and what it counts."""
    cost, night, spec = profile.cost, profile.night, profile.bundle.spec
    if device.kind == "linux":
        return (
            (night.peak_rss_bytes, "host", "peak RSS"),
            (cost.model_bytes + night.journal_bytes, "host", "model and this night's journal"),
        )
    if device.kind == "android":
        # LiteRT keeps a second, repacked copy of the weights.
        ram = ANDROID_RAM_BYTES + 2 * cost.model_bytes + cost.arena_bytes
        storage = ANDROID_STORAGE_BYTES + cost.model_bytes + night.journal_bytes
        return (
            (ram, "estimated", "model, arena and an allowance for the app"),
            (storage, "estimated", "model, journal and an allowance for the runtime"),
        )
    if compiled:
        return (
            (compiled.ram_bytes + compiled.stack_bytes, "compiled", "C export, with its stack"),
            (compiled.flash_bytes, "compiled", "C export"),
        )
    ram = MICRO_RAM_BYTES + cost.arena_bytes + spec.length * len(spec.inputs)
    return (
        (ram, "estimated", "arena, input and an allowance for the front end"),
        (MICRO_FLASH_BYTES + cost.model_bytes, "estimated", "model and TFLite Micro"),
    )


def to_json(profile: Profile, verdict: Verdict) -> dict[str, Any]:
    cost, measured, compiled = profile.cost, asdict(profile.night), verdict.compiled
    del measured["rss_by_hour"]
    return {
        "schema": SCHEMA,
        "model": profile.bundle.name,
        "model_sha256": profile.bundle.hashes["tflite"],
        "device": verdict.device.name,
        "hours": measured.pop("hours"),
        "fits": verdict.fits,
        "fault": verdict.fault,
        "checks": [{**asdict(check), "over": check.over} for check in verdict.checks],
        "model_bytes": cost.model_bytes,
        "macs_per_window": cost.macs // profile.bundle.spec.stride_windows,
        "macs_per_step": cost.macs,
        "arena_bytes": cost.arena_bytes,
        "arena_source": cost.arena_source,
        "journal_bytes": measured.pop("journal_bytes"),
        "measured": measured,
        "on_device": verdict.on_device and asdict(verdict.on_device),
        "estimated": asdict(verdict.estimated),
        "compiled": compiled
        and {
            "flash_bytes": compiled.flash_bytes,
            "ram_bytes": compiled.ram_bytes,
            "stack_bytes": compiled.stack_bytes,
            "instructions_per_window": compiled.instructions_per_window,
            "compiler": compiled.compiler,
        },
        "unconfirmed": verdict.device.unconfirmed,
        "operators": cost.operators,
        "layers": [asdict(layer) for layer in cost.layers],
    }
