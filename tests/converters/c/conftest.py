import pytest
from converters.c.agreement import TARGETS, build

from apnea_edge.bundle import load_bundle


@pytest.fixture(scope="session", autouse=True)
def private_cache(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("XDG_CACHE_HOME", str(tmp_path_factory.mktemp("cache")))
        yield


@pytest.fixture(scope="session")
def compiled(need, tmp_path_factory):
    """`compiled(bundle, target)` runs records through that build. Any warning fails the build."""
    builds = {}

    def replay(model, name):
        bundle, target = load_bundle(model), TARGETS[name]
        need(target.installed, " and ".join((*target.compiler[:1], *target.emulator[:1])))
        if (bundle.folder, name) not in builds:
            builds[bundle.folder, name] = build(bundle, target, tmp_path_factory.mktemp(name))
        return builds[bundle.folder, name]

    return replay
