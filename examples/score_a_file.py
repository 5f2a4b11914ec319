"""Score a recording, and print its grade with its warnings.

Run `python score_a_file.py night.csv`; `apnea-edge demo` writes a night to try it on.
"""

import sys

from apnea_edge import ApneaEdgeError, read_recording, score

try:
    summary = score(read_recording(sys.argv[1]))
except ApneaEdgeError as error:
    sys.exit(f"error: {error}")

# A night that cannot be trusted has no grade, and that must never read as "normal".
print(f"grade: {summary.severity or 'none'}")
print(f"events an hour: {summary.rei}")
for code, warning in zip(summary.warning_codes, summary.warnings, strict=True):
    print(f"{code}: {warning}")
