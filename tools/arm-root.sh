#!/usr/bin/env bash
# Build what the ARM tests run under qemu: Debian's Python for 64- and 32-bit ARM, each with this
# project's wheel and its dependencies installed. Needs Debian 12 and uv (or its path in $UV).
#
#   tools/arm-root.sh DIR [WHEEL]     then: APNEA_EDGE_ARM=DIR pytest tests/test_arm_wheel.py
#
# The Debian part is kept in DIR and reused; the wheel is installed anew on each run.
set -euo pipefail

[ $# -ge 1 ] || { echo "usage: $0 DIR [WHEEL]" >&2; exit 2; }
uv=${UV:-uv}
mkdir -p "$1"
out=$(realpath "$1")
project=$(realpath "$(dirname "$0")/..")

# Unpack Debian packages of another architecture, leaving the system's own state alone.
unpack() {
    local arch=$1 root=$out/$1 apt=$out/apt-$1
    shift
    [ -e "$root/complete" ] && return
    mkdir -p "$apt"/{lists,cache/archives}/partial "$root/proc"
    touch "$apt/status"
    local options=(
        -qq -o "APT::Architecture=$arch" -o "APT::Architectures=$arch" -o "Dir::State=$apt"
        -o "Dir::State::Lists=$apt/lists" -o "Dir::State::status=$apt/status"
        -o "Dir::Cache=$apt/cache" -o "APT::Sandbox::User=$(id -un)" -o Acquire::Languages=none
    )
    apt-get "${options[@]}" update
    apt-get "${options[@]}" install --yes --download-only --no-install-recommends "$@"
    # SciPy's package would pull in a compiler, of which it needs nothing to run.
    [ "$arch" = armhf ] && (cd "$apt/cache/archives" && apt-get "${options[@]}" download python3-scipy)
    for package in "$apt"/cache/archives/*.deb; do dpkg -x "$package" "$root"; done
    # LiteRT reads this file, and crashes on a description of x86 cores.
    for core in $(seq 0 $(($(getconf _NPROCESSORS_CONF) - 1))); do
        printf 'processor\t: %s\nBogoMIPS\t: 38.40\nFeatures\t: fp asimd evtstrm crc32 cpuid\n' "$core"
        printf 'CPU implementer\t: 0x41\nCPU architecture: 8\nCPU variant\t: 0x0\n'
        printf 'CPU part\t: 0xd03\nCPU revision\t: 4\n\n'
    done >"$root/proc/cpuinfo"
    rm -r "$apt"
    touch "$root/complete"
}

install() {
    local target=$out/$1/site
    shift
    rm -rf "$target"
    "$uv" pip install --quiet --python-version 3.11 --only-binary :all: --target "$target" "$@"
}

unpack arm64 python3.11 libstdc++6 &
first=$!
# PyPI has no NumPy or SciPy for 32-bit ARM.
unpack armhf python3.11 libstdc++6 python3-numpy liblbfgsb0
wait $first

if [ $# -ge 2 ]; then
    wheel=$(realpath "$2")
else
    rm -rf "$out/dist"
    "$uv" build --quiet --out-dir "$out/dist" "$project"
    wheel=$(echo "$out"/dist/*.whl)
fi

install arm64 --python-platform aarch64-manylinux_2_36 "$wheel"

# uv has no 32-bit ARM platform, so this asks pip. Of the wheel's dependencies, scoring needs these.
install armhf --no-deps "$wheel" click
"$uv" tool run --quiet pip install --quiet --disable-pip-version-check --root-user-action ignore \
    --no-deps --no-compile --only-binary :all: --python-version 3.11 \
    --platform manylinux_2_34_armv7l --platform manylinux2014_armv7l \
    --target "$out/armhf/site" tflite-runtime

# Compiling under emulation takes ten times as long. What fails here is compiled there.
"$uv" run --quiet --no-project --python 3.11 python -m compileall -qq -j 0 -x '/tests?/' \
    "$out"/*/usr/lib/python3.11 "$out"/*/site/{apnea_edge,click} "$out"/arm64/site/{numpy,scipy} \
    "$out"/armhf/usr/lib/python3/dist-packages || true
