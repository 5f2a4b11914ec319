from dataclasses import replace

import pytest

from apnea_edge import score, simulate_night
from apnea_edge.report import wording
from apnea_edge.report.terminal import summary_text


@pytest.fixture(scope="module")
def quiet():
    return score(simulate_night(5, events_per_hour=0))


@pytest.mark.parametrize("change", [{}, {"valid_s": 3000}, {"rei": None, "votes": {"normal": 9}}])
def test_a_normal_night_never_reads_as_a_clean_bill(quiet, change):
    assert quiet.severity == "normal"
    assert "rule out sleep apnea" in wording.headline(replace(quiet, **change))
    assert "rule out sleep apnea" in wording.trend_headline([quiet, replace(quiet, **change)])


def test_low_oxygen_is_named_whatever_the_index(quiet):
    low = replace(quiet, oximetry=replace(quiet.oximetry, t90_s=4000))
    assert "under 90% for 1 h 6 min. Show this to a doctor" in wording.advice(low)


def test_the_index_comes_with_its_range_and_the_bands_it_spans(quiet):
    text = summary_text("n", replace(quiet, rei=13.0, rei_range=(8.0, 18.5), severity="mild"))
    assert "13.0 an hour (likely 8 to 18.5: mild to moderate)" in text
    assert "error has not been measured" in summary_text("n", replace(quiet, rei_range=None))


def test_a_name_cannot_steer_the_terminal(quiet):
    assert summary_text("a\x1b[2J\n[red]é", quiet).startswith("a?[2J?[red]é\n")
