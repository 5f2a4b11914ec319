import json
import shutil
from functools import cache

import pytest
from converters.binding.script import apnea_edge, call

from apnea_edge.converters.binding.compiler import find_compiler
from apnea_edge.converters.web import WASM


@pytest.fixture(scope="session")
def web(need, tmp_path_factory):
    """`web("spo2")` is the folder of that model's web export."""
    need(find_compiler(WASM), "clang and lld")

    @cache
    def export(model):
        out = tmp_path_factory.mktemp("web") / "out"
        apnea_edge("convert", model, "--to", "web", "--out", out)
        return out / "web"

    return export


@pytest.fixture(scope="session")
def node(need):
    """`node(folder, source, given)` runs a module there, and returns the JSON that it prints."""
    program = need(shutil.which("node"), "Node")

    def run(folder, source, given=None):
        start = "import assert from 'node:assert/strict'; import fs from 'node:fs';"
        start += "const given = JSON.parse(fs.readFileSync(0, 'utf8'));"
        start += "const print = (value) => console.log(JSON.stringify(value));"
        command = [program, "--expose-gc", "--input-type=module", "--eval", start + source]
        return json.loads(call(*command, cwd=folder, input=json.dumps(given)) or "null")

    return run
