"""The heartbeat front end in C, beside Python's."""

import numpy as np
import pytest
from converters.c.agreement import assert_same, night_of
from converters.c.random_models import one_neuron
from hypothesis import given, settings
from hypothesis import strategies as st
from signals.heart_streams import rhythms, simulated

from apnea_edge import load_bundle
from apnea_edge.converters.c.pipeline import PORTS
from apnea_edge.spec import EventRule, Input, Spec

EXTREMES = [np.nan, np.inf, -5, 0, 1e-9, 299.9996, 300, 2000, 2000.0004, 9e5, 1e6, 1e300]


@pytest.fixture(scope="module")
def every_trace(tmp_path_factory):
    """A model of the slope of every trace, so fine that a difference of one step shows."""
    inputs = tuple(Input("rr_ms", trace, "slope", gain=0.03) for trace in PORTS["rr_ms"].traces)
    spec = Spec(inputs, 6, 180, events=EventRule(per_minute=True))
    return one_neuron(spec, tmp_path_factory.mktemp("beats") / "model")


def troubled_beats(random):
    """Stamps and intervals, with spells of other rhythms, wrong values, gaps and a coarse clock."""
    intervals_ms = simulated("rr_ms", 40, events_per_hour=50)[1] * random.uniform(0.4, 1.9)
    spells = [spell for spell, _ in rhythms(500, random).values()]
    first = random.integers(len(intervals_ms) - 500)
    intervals_ms[first : first + 500] = spells[random.integers(len(spells))]
    intervals_ms[random.integers(len(intervals_ms), size=40)] *= random.uniform(0.3, 2.2, 40)
    times_s = np.cumsum(intervals_ms) / 1000
    intervals_ms[random.integers(len(intervals_ms), size=30)] = random.choice(EXTREMES, 30)
    kept = np.ones(len(times_s), bool)
    for first in random.integers(len(times_s), size=12):
        kept[first : first + random.choice([1, 2, 4, 30, 200])] = False
    tick_s = random.choice([0.001, 1, 3])
    return intervals_ms[kept], None, np.ceil(times_s[kept] / tick_s) * tick_s


@pytest.mark.parametrize("target", ["host", "sanitized"])
@settings(max_examples=15)
@given(st.integers(0, 2**32))
def test_any_troubled_heart_gives_the_answers_of_python(target, every_trace, compiled, seed):
    night = night_of(rr_ms=troubled_beats(np.random.default_rng(seed)))
    assert_same(every_trace, night, compiled(every_trace, target))


@pytest.mark.parametrize("name", rhythms(9, np.random.default_rng(0)))
def test_a_rhythm_that_hides_apnea_has_the_same_name_in_c(name, compiled):
    intervals_ms, fault = rhythms(1200, np.random.default_rng(0))[name]
    night = night_of(rr_ms=(intervals_ms, None, np.cumsum(intervals_ms) / 1000))
    summary = assert_same(load_bundle("rr"), night, compiled("rr", "host"))
    assert fault in summary.warning_codes
