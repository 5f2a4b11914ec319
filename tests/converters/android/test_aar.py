"""`apnea.aar`: its x86_64 library in a JVM, and its ARM libraries under qemu."""

import importlib.util
import os
import random
import re
import shutil
import sys
import zipfile
from functools import cache
from pathlib import Path

import pytest
from click.testing import CliRunner
from converters.android.jvm import scored_in_a_jvm
from converters.binding.script import (
    apnea_edge,
    assert_same_night,
    call,
    gathered,
    real_night,
)

from apnea_edge import load_bundle
from apnea_edge.cli import cli
from apnea_edge.converters.android.aar import find_jdk, missing_tools
from apnea_edge.converters.binding import compiler

HERE = Path(__file__).parent
FREESTANDING = compiler.HERE / "freestanding"
# Android passes floats in integer registers on 32-bit ARM, as Debian's armel does.
ARM = {
    "arm64-v8a": ("aarch64-linux-gnu", "qemu-aarch64"),
    "armeabi-v7a": ("arm-linux-gnueabi", "qemu-arm"),
}


@pytest.fixture(scope="module")
def unpacked(need, tmp_path_factory):
    """`unpacked("spo2")` is a folder with the files of that model's AAR, beside the module.

    That of `rr` is built by the compiler extra, with no clang on the path.
    """
    need(not missing_tools(), "clang, lld and a JDK")

    @cache
    def unpack(model):
        out = tmp_path_factory.mktemp("android") / "out"
        if model == "rr":
            need(importlib.util.find_spec("ziglang"), "the compiler extra")
            with pytest.MonkeyPatch.context() as patch:
                patch.setenv("JAVA_HOME", str(find_jdk().headers.parent))
                patch.setenv("PATH", os.devnull)
                apnea_edge("convert", model, "--to", "android", "--out", out)
        else:
            apnea_edge("convert", model, "--to", "android", "--out", out)
        with zipfile.ZipFile(out / "android" / "apnea.aar") as archive:
            archive.extractall(out / "aar")
        return out / "aar"

    return unpack


@pytest.fixture
def emulate(need, tmp_path):
    """`emulate(abi, *sources)` builds a program for Linux on that processor, and its command."""

    def build(abi, *arguments):
        triple, qemu = ARM[abi]
        need(shutil.which(qemu) and shutil.which("clang"), f"clang and {qemu}")
        need(Path("/usr", triple, "include").is_dir(), f"the C library for {triple}")
        program = tmp_path / "program"
        call("clang", f"--target={triple}", "-fuse-ld=lld", "-O1", *arguments, "-o", program)
        return [qemu, "-L", f"/usr/{triple}", program]

    return build


@pytest.mark.parametrize("model", ["spo2", "rr"])
def test_the_x86_library_gives_the_night_of_detect_in_a_jvm(unpacked, data, model):
    script, detected = real_night(data, model)
    assert_same_night(scored_in_a_jvm(unpacked(model), script), detected)


@pytest.mark.parametrize("abi", ARM)
@pytest.mark.parametrize("model", ["spo2", "rr"])
def test_an_arm_library_gives_the_night_of_detect_under_qemu(unpacked, emulate, data, model, abi):
    library, headers = unpacked(model) / "jni" / abi / "libapnea.so", find_jdk().headers
    program = emulate(abi, f"-I{headers}", f"-I{headers}/linux", HERE / "score_night.c")
    script, detected = real_night(data, model)
    assert_same_night(gathered(call(*program, library, input=script)), detected)


def test_our_arithmetic_for_32_bit_arm_is_that_of_a_64_bit_processor(emulate):
    chance = random.Random(0)
    edges = [1, -2, 3, (1 << 63) - 1, 1 - (1 << 63), 1 << 32, (1 << 53) + 1]
    sizes = [chance.getrandbits(chance.randint(1, 63)) or 1 for _ in range(60)]
    numbers = edges + [size * chance.choice((1, -1)) for size in sizes]
    pairs = "".join(f"{a} {b}\n" for a in (0, *numbers) for b in numbers)
    expected = call(*emulate("arm64-v8a", HERE / "arithmetic.c"), input=pairs)
    android = ["-march=armv7-a", "-mfloat-abi=softfp", "-Wl,--allow-multiple-definition"]
    ours = emulate("armeabi-v7a", *android, FREESTANDING / "aeabi.c", HERE / "arithmetic.c")
    assert call(*ours, input=pairs) == expected


@pytest.mark.parametrize("model", ["spo2", "rr"])
def test_the_aar_is_small_and_its_libraries_fit_16_kb_pages_and_need_no_other(
    unpacked, need, model
):
    aar = unpacked(model)
    assert (aar.parent / "android" / "apnea.aar").stat().st_size < 150_000
    libraries = {f"jni/{abi}/libapnea.so" for abi in (*ARM, "x86_64")}
    others = {"AndroidManifest.xml", "classes.jar", "R.txt", "proguard.txt", "META-INF/LICENSE"}
    files = {str(path.relative_to(aar)) for path in aar.rglob("*") if path.is_file()}
    assert files == libraries | others
    for library in libraries:
        layout = call(need(shutil.which("readelf"), "readelf"), "-lWd", aar / library)
        assert set(re.findall(r"LOAD .* (\S+)$", layout, re.MULTILINE)) == {"0x4000"}
        assert "[libapnea.so]" in layout
        assert not re.search("NEEDED|TEXTREL", layout)


def test_the_module_builds_without_a_warning_and_keeps_its_assets(unpacked, need, tmp_path):
    main, jdk = unpacked("spo2").parent / "android" / "src" / "main", find_jdk()
    strict = ["-std=c99", "-Wall", "-Wextra", "-pedantic", "-Werror", "-fsyntax-only"]
    includes = [f"-I{jdk.headers}", f"-I{jdk.headers}/linux"]
    call(need(shutil.which("cc"), "a C compiler"), *strict, *includes, main / "cpp/apnea_jni.c")
    lint = ["--release", 8, "-Xlint:all,-options", "-Werror"]
    call(jdk.javac, *lint, "-d", tmp_path, *main.glob("java/**/*.java"))
    assert load_bundle(main / "assets/apnea").read("tflite") == load_bundle("spo2").read("tflite")


def test_without_tools_the_module_is_written_and_one_message_says_how_to_get_them(
    tmp_path, monkeypatch
):
    monkeypatch.setenv("PATH", os.devnull)
    monkeypatch.delenv("JAVA_HOME", raising=False)
    monkeypatch.setitem(sys.modules, "ziglang", None)
    out = tmp_path / "out"
    result = CliRunner().invoke(cli, ["convert", "spo2", "--to", "android", "--out", str(out)])
    (message,) = [line for line in result.stderr.splitlines() if "apnea.aar" in line]
    assert result.exit_code == 0
    assert re.search(r"clang and lld.*\[compiler\].*a JDK", message)
    assert (out / "android" / "build.gradle.kts").exists()
    assert not (out / "android" / "apnea.aar").exists()
