"""The C detector: its speed beside Python with LiteRT, and what it takes on a microcontroller.

python benchmarks/native.py [RECORDING]    an SpO2 night; by default a simulated one of 8 h
"""

import sys
import time

from apnea_edge import Detector, read_recording, simulate_night
from apnea_edge.bundle import load_bundle, shipped_bundles
from apnea_edge.converters.c.footprint import measure_footprint
from apnea_edge.converters.c.native import NativeDetector, open_native_engine
from apnea_edge.converters.c.replay import to_records
from apnea_edge.converters.c.toolchain import BOARDS
from apnea_edge.profiling.model_cost import model_cost

ROUNDS = 30


def speed(path):
    """Print the CPU time of a night in C and in Python; say whether C is fast enough."""
    bundle, night = load_bundle("spo2"), read_recording(path) if path else simulate_night(8)
    samples, rate_hz = night.channels["spo2"].load(), night.channels["spo2"].rate_hz
    library, records = NativeDetector(bundle), to_records(night, ("spo2",))

    def in_python(engine):
        detector = Detector(bundle, rate_hz, engine=engine)
        detector.push(samples.values, samples.times_s if path else None)
        detector.finish()

    contenders = {
        "Python with LiteRT": lambda: in_python("litert"),
        "Python with the C network": lambda: in_python(open_native_engine),
        "C": lambda: library.replay(records),
    }
    best_s = dict.fromkeys(contenders, float("inf"))
    for _ in range(ROUNDS):  # in turns, so that a busy spell slows all alike
        for name, work in contenders.items():
            started = time.process_time()
            work()
            best_s[name] = min(best_s[name], time.process_time() - started)
    print(f"{night.name}, {samples.times_s[-1] / 3600:.1f} h: CPU time, measured, best of {ROUNDS}")
    for name, seconds in best_s.items():
        ratio = best_s["Python with LiteRT"] / seconds
        target = "  (target: at least 3)" if name == "C" else ""
        print(f"  {name:26}{seconds * 1000:6.1f} ms{ratio:6.1f} times as fast{target}")
    return best_s["Python with LiteRT"] >= 3 * best_s["C"]


def footprints():
    """Print what each model takes on a microcontroller; say whether the targets are met."""
    print("\nSizes in bytes are compiled, and instructions emulated, front end included")
    print(f"  {'':22}{'flash':>8}{'RAM':>8}{'stack':>7}{'per window':>12}{'per MAC':>9}")
    met = True
    for name in ("spo2", "resp", "accel", "zleepnet"):
        if name not in shipped_bundles():
            continue
        bundle = load_bundle(name)
        for cpu in BOARDS if name == "spo2" else ["cortex-m4"]:
            size = measure_footprint(bundle, cpu)
            if size is None:
                print("  needs arm-none-eabi-gcc")
                return met
            count, macs = size.instructions_per_window, model_cost(bundle).macs
            work = f"{count:12,}{count / macs:9.2f}" if count else "  needs qemu"
            sizes = f"{size.flash_bytes:8,}{size.ram_bytes:8,}{size.stack_bytes:7}"
            print(f"  {name:10}{cpu:12}{sizes}{work}")
            if (name, cpu) == ("spo2", "cortex-m4"):
                small = size.flash_bytes <= 24_576 and size.ram_bytes + size.stack_bytes <= 4096
                met = small and (count or 0) <= 3 * macs
    print("  targets for spo2 on cortex-m4: flash 24,576, RAM with stack 4,096, 3 per MAC")
    return met


if __name__ == "__main__":
    fast = speed(sys.argv[1] if len(sys.argv) > 1 else None)
    sys.exit(not (footprints() and fast))
