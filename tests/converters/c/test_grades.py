import pytest
from converters.c.agreement import assert_same, night_of
from streaming.oximeter_nights import mishaps

from apnea_edge import load_bundle

NIGHTS = mishaps()


@pytest.mark.parametrize("period_s", [1, 4])
@pytest.mark.parametrize("name", NIGHTS)
def test_c_gives_pythons_grade_and_warnings_after_a_mishap(name, period_s, compiled):
    night = night_of(spo2=(NIGHTS[name][::period_s], 1 / period_s))
    assert_same(load_bundle("spo2"), night, compiled("spo2", "host"))
