import shutil
from functools import cache

import pytest
from converters.c.agreement import TARGETS, build

from apnea_edge.bundle import load_bundle
from apnea_edge.converters.c.host.native import NativeDetector


@pytest.fixture(scope="session")
def compiled(need, tmp_path_factory):
    """`compiled(bundle, target)` runs records through that build. Any warning fails the build."""
    builds = {}

    def replay(model, name):
        parts = model.split("+") if isinstance(model, str) else [model]
        bundles, target = list(map(load_bundle, parts)), TARGETS[name]
        key = (*(bundle.folder for bundle in bundles), name)
        need(target.installed, " and ".join((*target.compiler[:1], *target.emulator[:1])))
        if key not in builds:
            builds[key] = build(bundles, target, tmp_path_factory.mktemp(name))
        return builds[key]

    return replay


@pytest.fixture(scope="session")
def native(need):
    """`native("spo2+resp")` is the C detector of shipped models, loaded into this process."""
    need(shutil.which("cc"), "a C compiler")
    return cache(lambda model: NativeDetector(list(map(load_bundle, model.split("+")))))
