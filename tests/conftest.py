import os
import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "quick",
    derandomize=True,
    max_examples=40,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("quick")


@pytest.fixture(scope="session")
def need():
    """`need(found, what)` skips on a user's machine, and fails in CI, when `found` is false."""

    def check(found, what):
        if not found:
            (pytest.fail if os.environ.get("CI") else pytest.skip)(f"needs {what}")
        return found

    return check


@pytest.fixture(scope="session")
def data(need):
    """The folder of real recordings."""
    folder = os.environ.get("APNEA_EDGE_DATA")
    need(folder and Path(folder).is_dir(), "the real recordings: set APNEA_EDGE_DATA")
    return Path(folder).resolve()


@pytest.fixture(scope="session")
def run():
    """`run("detect", path)` runs the command in a process of its own."""

    def command(*arguments, **options):
        return subprocess.run(
            [sys.executable, "-m", "apnea_edge", *map(str, arguments)],
            **{"capture_output": True, "text": True, "timeout": 600, **options},
        )

    return command
