#!/usr/bin/env bash
# Unpack the Raspberry Pi Pico SDK from Debian 13's package, for the test of the Pico example.
# Needs Debian's apt, and leaves the system's own state alone.
#
#   tools/pico-sdk.sh DIR     then: PICO_SDK_PATH=DIR/usr/src/pico-sdk pytest -k pico tests
set -euo pipefail

[ $# -eq 1 ] || { echo "usage: $0 DIR" >&2; exit 2; }
mkdir -p "$1"
out=$(realpath "$1")
[ -d "$out/usr/src/pico-sdk" ] && exit
apt=$out/apt
mkdir -p "$apt"/{lists,cache/archives}/partial "$apt/none"
touch "$apt/status"
mirror=$(apt-get indextargets --no-release-info --format '$(REPO_URI)' | grep -v security | sed -n 1p)
echo "deb [signed-by=/usr/share/keyrings/debian-archive-keyring.gpg] $mirror trixie main" \
    >"$apt/sources.list"
options=(
    -qq -o "Dir::State=$apt" -o "Dir::State::Lists=$apt/lists" -o "Dir::State::status=$apt/status"
    -o "Dir::Cache=$apt/cache" -o "Dir::Etc::SourceList=$apt/sources.list"
    -o "Dir::Etc::SourceParts=$apt/none" -o "APT::Sandbox::User=$(id -un)" -o Acquire::Languages=none
)
apt-get "${options[@]}" update
(cd "$apt" && apt-get "${options[@]}" download pico-sdk-source)
dpkg -x "$apt"/pico-sdk-source*.deb "$out"
rm -r "$apt"
