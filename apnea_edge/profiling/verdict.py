"""Hold a model and its night against a device's budget."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from functools import partial
from typing import Any

from apnea_edge.bundle import Bundle
from apnea_edge.device_profiles.device import Device, Result
from apnea_edge.profiling.estimate import CompiledExport, Estimate, energy, estimate
from apnea_edge.profiling.measurement import Measurement
from apnea_edge.profiling.memory import WARM_UP_S
from apnea_edge.profiling.model_cost import ModelCost
from apnea_edge.signals.grid import WINDOW_S

SCHEMA = 1
GROWTH_HOURS = 8  # the night that a budget's `growth_bytes` is for

# Allowances for what is not built here. No source confirms them.
MICRO_FLASH_BYTES = 96 << 10  # TFLite Micro, its kernels and a front end
MICRO_RAM_BYTES = 8 << 10  # the stack and a front end's state
EXPORT_CODE_BYTES = 64 << 10  # of the Android library, beside its weights
ANDROID_RAM_BYTES = 40 << 20  # a service's process with LiteRT loaded
ANDROID_STORAGE_BYTES = 8 << 20


@dataclass(frozen=True, slots=True)
class Profile:
    """What is known of a model, or of several that are fused, before any device is chosen."""

    bundles: Sequence[Bundle]
    cost: ModelCost
    night: Measurement

    @property
    def name(self) -> str:
        """As the command takes it."""
        return "+".join(bundle.name for bundle in self.bundles)

    @property
    def sha256(self) -> str:
        """Of each TFLite file, joined as the names are."""
        return "+".join(bundle.hashes["tflite"] for bundle in self.bundles)

    @property
    def stride_windows(self) -> int:
        """From one step to the next. Fused models are all taken to step as the quickest does."""
        return min(bundle.spec.stride_windows for bundle in self.bundles)


@dataclass(frozen=True, slots=True)
class Check:
    """One figure held against its budget.

    `source` is `measured` (on the device), `host`, `compiled` or `estimated`.
    """

    name: str
    unit: str  # `bytes` or `ms`
    budget: float
    used: float
    source: str
    what: str

    @property
    def over(self) -> float:
        """By how much the figure exceeds the budget, or 0."""
        return max(self.used - self.budget, 0)


@dataclass(frozen=True, slots=True)
class Verdict:
    """Whether a model fits one device, and the figures that say so."""

    device: Device
    checks: tuple[Check, ...]
    fault: str | None  # why the model cannot run there at all
    estimated: Estimate
    on_device: Result | None
    compiled: CompiledExport | None

    @property
    def fits(self) -> bool:
        """Whether the model can run there, within every budget."""
        return not self.fault and not any(check.over for check in self.checks)


def as_result(profile: Profile) -> Result:
    """This machine's measurement, in the form that a device profile keeps."""
    night = profile.night
    return Result(
        profile.sha256,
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
    profile: Profile,
    device: Device,
    *,
    here: bool = False,
    compiled: CompiledExport | None = None,
    exports: bool = True,
) -> Verdict:
    """Check a model against each of a device's budgets. An estimate must fit at its upper end.

    `here` says that this machine is the device. Unless the model `exports` to C, a phone is judged
    as an app with LiteRT.
    """
    night, budget = profile.night, device.budget
    result = as_result(profile) if here else _saved_result(device, as_result(profile))
    ram, storage = _memory_checks(profile, device, compiled, exports)
    latency = partial(Check, "latency", "ms", budget.latency_ms)
    if result:
        busy_s = (result.cpu_s_per_hour or result.p50_ms / 1000 * 3600 / WINDOW_S) * night.hours
        basis = "the measured processor time, at the profile's power"
        guess = Estimate(None, None, None, *energy(device, (busy_s, busy_s), night.hours), basis)
        if result.peak_ram_bytes:
            ram = replace(ram, used=result.peak_ram_bytes, source="measured", what="peak")
        checks = [ram, storage, latency(result.p99_ms, "measured", "p99 per window")]
    else:
        guess = estimate(device, profile.cost, profile.stride_windows, night, compiled)
        slowest_ms = max(guess.latency_ms or ())
        checks = [ram, storage, latency(slowest_ms, "estimated", "upper end per window")]
    if device.kind == "linux":
        allowed = round(budget.growth_bytes * max(night.hours / GROWTH_HOURS, 1))
        source = "measured" if here else "host"
        warm = night.hours * 3600 > WARM_UP_S
        what = "RSS over the night" if warm else "too short a night to tell"
        checks.append(Check("growth", "bytes", allowed, night.rss_growth_bytes, source, what))
    on_micro = device.kind == "microcontroller" and not compiled
    fault = profile.cost.micro_fault if on_micro else None
    return Verdict(device, tuple(checks), fault, guess, result, compiled)


def _memory_checks(
    profile: Profile, device: Device, compiled: CompiledExport | None, exports: bool
) -> tuple[Check, Check]:
    cost, night = profile.cost, profile.night
    storage_name = "flash" if device.kind == "microcontroller" else "storage"
    ram = partial(Check, "RAM", "bytes", device.budget.ram_bytes)
    storage = partial(Check, storage_name, "bytes", device.budget.storage_bytes)
    stored_bytes = cost.model_bytes + night.journal_bytes
    if device.kind == "linux":
        return (
            ram(night.peak_rss_bytes, "host", "peak RSS"),
            storage(stored_bytes, "host", "model and this night's journal"),
        )
    if device.kind == "android" and not exports:
        # LiteRT keeps a second, repacked copy of the weights.
        ram_bytes = ANDROID_RAM_BYTES + 2 * cost.model_bytes + cost.arena_bytes
        stored_bytes += ANDROID_STORAGE_BYTES
        return (
            ram(ram_bytes, "estimated", "model, arena and an allowance for an app with LiteRT"),
            storage(stored_bytes, "estimated", "model, journal and an allowance for the runtime"),
        )
    if compiled:
        what = "the AAR's library" if device.kind == "android" else "C export"
        return (
            ram(compiled.ram_bytes + compiled.stack_bytes, "compiled", f"{what}, with its stack"),
            storage(compiled.flash_bytes, "compiled", what),
        )
    input_bytes = sum(one.spec.length * len(one.spec.inputs) for one in profile.bundles)
    ram_bytes = MICRO_RAM_BYTES + cost.arena_bytes + input_bytes
    if device.kind == "android":
        library_bytes = EXPORT_CODE_BYTES + cost.model_bytes
        return (
            ram(library_bytes + ram_bytes, "estimated", "the AAR's library, arena and input"),
            storage(library_bytes, "estimated", "model and an allowance for the AAR's code"),
        )
    return (
        ram(ram_bytes, "estimated", "arena, input and an allowance for the front end"),
        storage(MICRO_FLASH_BYTES + cost.model_bytes, "estimated", "model and TFLite Micro"),
    )


def to_json(profile: Profile, verdict: Verdict) -> dict[str, Any]:
    """One line of `profile --json`."""
    cost, measured = profile.cost, asdict(profile.night)
    del measured["rss_by_hour"]
    return {
        "schema": SCHEMA,
        "model": profile.name,
        "model_sha256": profile.sha256,
        "device": verdict.device.name,
        "hours": measured.pop("hours"),
        "fits": verdict.fits,
        "fault": verdict.fault,
        "checks": [{**asdict(check), "over": check.over} for check in verdict.checks],
        "model_bytes": cost.model_bytes,
        "macs_per_window": cost.macs // profile.stride_windows,
        "macs_per_step": cost.macs,
        "arena_bytes": cost.arena_bytes,
        "arena_source": cost.arena_source,
        "journal_bytes": measured.pop("journal_bytes"),
        "measured": measured,
        "on_device": verdict.on_device and asdict(verdict.on_device),
        "estimated": asdict(verdict.estimated),
        "compiled": verdict.compiled and asdict(verdict.compiled),
        "unconfirmed": verdict.device.unconfirmed,
        "operators": cost.operators,
        "layers": [asdict(layer) for layer in cost.layers],
    }
