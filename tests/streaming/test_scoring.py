import pytest

from apnea_edge import ApneaEdgeError, score


@pytest.mark.parametrize("mistake", ["night.csv", [96, 95], None])
def test_score_says_what_it_takes(mistake):
    with pytest.raises(ApneaEdgeError, match=r"score\(read_recording\(path\)\)"):
        score(mistake)
