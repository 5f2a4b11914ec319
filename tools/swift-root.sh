#!/usr/bin/env bash
# Unpack Debian 13's Swift (571 MB to fetch, 2.6 GB on disk) on Debian 12, which has none, leaving
# the system's own state alone. DIR/bin/swift then runs it, on packages under /tmp.
#
#   tools/swift-root.sh DIR
set -euo pipefail

[ $# -eq 1 ] || { echo "usage: $0 DIR" >&2; exit 2; }
mkdir -p "$1/bin"
out=$(realpath "$1")
root=$out/root apt=$out/apt

if [ ! -e "$root/complete" ]; then
    mkdir -p "$apt"/{lists,cache/archives}/partial "$apt/none" "$root"/{dev,proc,tmp}
    touch "$apt/status"
    keyring=/usr/share/keyrings/debian-archive-keyring.gpg
    echo "deb [signed-by=$keyring] http://deb.debian.org/debian trixie main" >"$apt/sources.list"
    options=(
        -qq -o "Dir::State=$apt" -o "Dir::State::Lists=$apt/lists" -o "Dir::Cache=$apt/cache"
        -o "Dir::State::status=$apt/status" -o "Dir::Etc::SourceList=$apt/sources.list"
        -o "Dir::Etc::SourceParts=$apt/none" -o "APT::Sandbox::User=$(id -un)"
    )
    apt-get "${options[@]}" update
    apt-get "${options[@]}" install --yes --download-only --no-install-recommends \
        swiftlang swiftlang-dev libc6-dev libstdc++-14-dev dash coreutils git
    for folder in bin lib lib64 sbin; do
        mkdir -p "$root/usr/$folder"
        ln -sfn "usr/$folder" "$root/$folder"
    done
    for package in "$apt"/cache/archives/*.deb; do
        dpkg-deb --fsys-tarfile "$package" | tar -x --keep-directory-symlink -C "$root"
    done
    rm -r "$apt"
    touch "$root/complete"
fi

# The mounts exist only for that one command.
cat >"$out/bin/swift" <<END
#!/bin/sh
exec unshare --map-root-user --mount sh -c '
    for folder in dev proc tmp; do mount --rbind /\$folder "\$0/\$folder" || exit; done
    exec unshare --root="\$0" --wd="\$PWD" /usr/bin/env HOME=/tmp \\
        PATH=/usr/libexec/swift/bin:/usr/bin swift "\$@"' "$root" "\$@"
END
chmod +x "$out/bin/swift"
