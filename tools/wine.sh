#!/bin/sh
# Runs Windows' Python, with the real Windows wheels, on this checkout. Its arguments go to python.exe:
#   tools/wine.sh -m rtbci demo --no-browser
#   tools/wine.sh -m pytest tests/io
# It needs uv, micromamba, iproute2, and Debian's wine, wine64 and binutils-mingw-w64-x86-64.
# The first run, or one without arguments, installs about 3 GB into RTBCI_WINE. Python itself gets no network.
set -eu
project=$(cd "$(dirname "$0")/.." && pwd)
home=${RTBCI_WINE:-${XDG_CACHE_HOME:-$HOME/.cache}/rtbci-wine}
export WINEPREFIX="$home/prefix" WINEDEBUG="${WINEDEBUG:--all}" WINEDLLOVERRIDES="mscoree,mshtml=;ucrtbase=n,b"

offline() {
    unshare --map-root-user --net sh -c 'ip link set lo up && exec "$@"' sh "$@"
}

install_windows() {
    micromamba create -q -y -p "$home/python" --platform win-64 -c conda-forge python=3.12
    rm -f "$home/python/DLLs/_wmi.pyd" # it hangs under Wine, and Python does without it
    offline sh -c 'wineboot -i && wine winecfg -v win10 && wineserver -w'
    # Extensions written in Rust ask for this library, which Wine 8 lacks.
    printf 'EXPORTS\nProcessPrng = advapi32.SystemFunction036\n' >"$home/random.def"
    x86_64-w64-mingw32-as -o "$home/empty.o" </dev/null
    x86_64-w64-mingw32-ld --shared -e 0 "$home/empty.o" "$home/random.def" \
        -o "$WINEPREFIX/drive_c/windows/system32/bcryptprimitives.dll"
}

install_wheels() {
    uv pip install -q --target "$home/python/Lib/site-packages" --python-platform x86_64-pc-windows-msvc \
        --python-version 3.12 -r "$project/pyproject.toml" --extra test
    cp "$project/pyproject.toml" "$home/installed.toml"
}

mkdir -p "$home"
[ -f "$home/random.def" ] || install_windows
cmp -s "$project/pyproject.toml" "$home/installed.toml" || install_wheels
[ $# -gt 0 ] || exit 0

export WINEPATH="Z:$home/python;Z:$home/python/Library/bin" PYTHONPATH="Z:$project" NUMBA_CACHE_DIR="Z:$home/numba"
unset PYTHONPYCACHEPREFIX
unset OPENBLAS_CORETYPE OPENBLAS_L2_SIZE # a kernel that is forced can corrupt the stack in Windows' OpenBLAS
# Python under Wine needs pipes on both sides, and a pipe hides its exit code.
status=$(mktemp)
trap 'rm -f "$status"' EXIT
true | offline sh -c 'wine "$@"; echo $? >"$0"; wineserver -w' "$status" "$home/python/python.exe" "$@" 2>&1 | cat
exit "$(cat "$status")"
