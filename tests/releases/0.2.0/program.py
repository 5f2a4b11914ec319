"""Uses what apnea-edge 0.2.0 adds to the library. Run it in this folder."""

import apnea_edge
from apnea_edge import read_recording, score

night = score(read_recording("nights/simulated0.csv"), "spo2")
assert isinstance(apnea_edge.__version__, str)
assert len(night.warning_codes) == len(night.warnings)
assert night.worst_hour_rei > 0
assert 0 <= night.chance_moderate <= night.chance_mild <= 1
assert all(window.fault is None and window.takes_back == 0 for window in night.windows)
print("ok")
