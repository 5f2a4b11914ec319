"""The figures of docs/evidence/degraded-signals.md: `python benchmarks/degraded.py`.

It degrades every real night in the folder APNEA_EDGE_DATA in every way, and in pairs of ways, and
exits 1 if more grades go wrong than its floors allow.
"""

import argparse
import os
import shutil
import sys
from collections import Counter, defaultdict
from functools import cache
from pathlib import Path

from apnea_edge import ApneaEdgeError, load_bundle, score
from apnea_edge.models.evaluation.degradations import BELT_DEGRADATIONS, SPO2_DEGRADATIONS
from apnea_edge.models.evaluation.trials import (
    as_recording,
    load_belt_nights,
    load_spo2_nights,
    pairs,
    singles,
)

ILL = ("moderate", "severe")
COLUMNS = ("ill", "cleared", "mild", "mild cleared", "healthy", "alarmed", "no grade")
# No ill night may be cleared, but for this share where a limited slope is one of a pair: holding
# its readings makes the steps that it lacks.
SLOPE_PAIRS, MOST_CLEARED_WITH_SLOPE = "pairs with a limited slope", 0.01
# These shares of the healthy trials may be alarmed. The goal is none.
MOST_ALARMED = {"spo2": {"one way": 0, "a pair": 0.001}, "resp": {"one way": 0.01, "a pair": 0.02}}
LEAST_STILL_NORMAL = 0.9

bundle_of = cache(load_bundle)


def grade_of(signal, values, engine, rate_hz=1):
    """Give the severity, or None where there is none or the signal is refused."""
    try:
        return score(
            as_recording(signal, values, rate_hz), bundle_of(signal), engine=engine
        ).severity
    except ApneaEdgeError:
        return None


def outcomes_of(before, after):
    """Name the columns of the table in which a trial counts."""
    if before in ILL:
        names = ["ill", "cleared"] if after == "normal" else ["ill"]
    elif before == "mild":
        names = ["mild", "mild cleared"] if after == "normal" else ["mild"]
    else:
        names = ["healthy", "alarmed"] if after in ILL else ["healthy"]
    return names if after else [*names, "no grade"]


def row_of(trial):
    """Name the row of the table in which a trial counts."""
    names = [way.name for way, _ in trial.steps]
    if len(names) == 1:
        return names[0]
    return SLOPE_PAIRS if "slope limited" in names else "pairs"


def check(name, value, met, bound):
    """Print a figure beside its floor, and return whether it holds."""
    print(f"{name}: {value} ({bound}){'' if met else '  FAILED'}")
    return met


def cross(signal, nights, ways, options):
    """Print the table and each wrong grade for one signal; return whether its floors hold."""
    grades = {name: grade_of(signal, values, options.engine) for name, values in nights.items()}
    print(f"\n{signal}, untouched: {dict(Counter(grades.values()))}")
    rows = defaultdict(Counter)
    for name, before in grades.items():
        for trial in (*singles(name, ways, options.seed), *pairs(name, ways, options.seed)):
            after = grade_of(signal, trial.values(nights), options.engine)
            outcomes = outcomes_of(before, after)
            rows[row_of(trial)].update(outcomes)
            if trial.leaves_trace and {"cleared", "mild cleared", "alarmed"} & set(outcomes):
                print(f"{before} to {after}: {trial}", flush=True)
    print("| Degradation |", " | ".join(COLUMNS), "|")
    for name, row in rows.items():
        print(f"| {name} |", " | ".join(str(row[column]) for column in COLUMNS), "|")

    alone = sum((rows[way.name] for way in ways if way.leaves_trace), Counter())
    ungraded = list(grades.values()).count(None)
    met = [check("untouched nights without a grade", ungraded, not ungraded, "at most 0")]
    for by, row in (("one way", alone), ("a pair", rows["pairs"])):
        met.append(check(f"cleared by {by}", row["cleared"], not row["cleared"], "at most 0"))
        share, most = row["alarmed"] / row["healthy"], MOST_ALARMED[signal][by]
        bound = f"at most {most:.1%}; the goal is 0"
        met.append(check(f"alarmed by {by}", f"{share:.2%}", share <= most, bound))
    if row := rows[SLOPE_PAIRS]:
        share = row["cleared"] / row["ill"]
        bound = f"at most {MOST_CLEARED_WITH_SLOPE:.0%}; the goal is 0"
        is_met = share <= MOST_CLEARED_WITH_SLOPE
        met.append(check(f"cleared by {SLOPE_PAIRS}", f"{share:.2%}", is_met, bound))
    return all(met)


def store_as_rings_do(nights, engine):
    """Print how many normal nights stay so with fewer samples; return whether enough do."""
    normal = [one for one in nights.values() if grade_of("spo2", one, engine) == "normal"]
    met = []
    for period_s in (2, 4):
        grades = [grade_of("spo2", one[::period_s], engine, 1 / period_s) for one in normal]
        kept = grades.count("normal")
        enough = kept >= LEAST_STILL_NORMAL * len(normal)
        name = f"still normal with a sample every {period_s} s"
        met.append(check(name, f"{kept} of {len(normal)}", enough, "at least 90%"))
    return all(met)


def main():
    """Print the figures, and return the exit status."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0, help="another gives other trials")
    parser.add_argument("--engine", default="native" if shutil.which("cc") else "litert")
    parser.add_argument("--signal", choices=("spo2", "resp"), help="only this one")
    options = parser.parse_args()
    if not os.environ.get("APNEA_EDGE_DATA"):
        print("Skipped: set APNEA_EDGE_DATA to the folder of real recordings.")
        return 0
    data, met = Path(os.environ["APNEA_EDGE_DATA"]), []
    if options.signal != "resp":
        nights = load_spo2_nights(data)
        met.append(store_as_rings_do(nights, options.engine))
        met.append(cross("spo2", nights, SPO2_DEGRADATIONS, options))
    if options.signal != "spo2":
        met.append(cross("resp", load_belt_nights(data), BELT_DEGRADATIONS, options))
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main())
