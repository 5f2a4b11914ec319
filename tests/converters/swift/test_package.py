"""What can be checked of the Swift package without Swift. `with_swift.py` has the rest."""

import shutil

import pytest
from converters.binding.script import call

from apnea_edge import load_bundle
from apnea_edge.converters.binding import compiler
from apnea_edge.converters.swift import write_swift


@pytest.mark.parametrize("triple", ["arm64-apple-ios13", "arm64_32-apple-watchos6"])
def test_its_c_compiles_for_a_phone_and_a_watch(need, tmp_path, triple):
    clang = need(shutil.which("clang"), "clang")
    write_swift(load_bundle("spo2"), tmp_path)
    library = tmp_path / "Sources" / "CApnea"
    flags = [f"--target={triple}", "-nostdlibinc", f"-I{compiler.HERE}/freestanding", "-std=c99"]
    sources = [*library.glob("*.c"), "-xc", library / "apnea_binding.h"]
    call(clang, *flags, "-Wall", "-Werror", "-Wno-unused-function", "-c", *sources, cwd=tmp_path)
    assert (tmp_path / "apnea.o").read_bytes()[1:4] == bytes.fromhex("FAEDFE")  # Mach-O
