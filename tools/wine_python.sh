#!/usr/bin/env bash
# wine_python.sh FOLDER WHEEL: a Windows Python with this wheel of fdrx and the tests' packages,
# run by Wine as FOLDER/python. It needs Debian's wine and wine64, micromamba, and the group `wheels`.
set -euo pipefail
wheel=$(realpath "$2")
mkdir -p "$1"
cd "$1"

micromamba create -q -y -p "$PWD/windows" --platform win-64 -c conda-forge python=3.11 pip
# pip reads the packages' conditions as Linux would, so it is told of two that Windows needs.
python -m pip install -q --no-compile --upgrade --target windows/Lib/site-packages \
  --platform win_amd64 --python-version 3.11 --only-binary :all: "${wheel}[test]" colorama tzdata

# NumPy and JAX crash on Wine's own C and C++ runtimes, so Microsoft's are taken from beside Python.
runtimes=ucrtbase,msvcp140,msvcp140_1,msvcp140_2,vcruntime140,vcruntime140_1,concrt140
cat > python <<SCRIPT
#!/bin/sh
export WINEPREFIX="$PWD/prefix" WINEDEBUG=-all
export WINEDLLOVERRIDES="$runtimes=n,b;mscoree,mshtml,winedbg.exe,winemenubuilder.exe="
exec wine "$PWD/windows/python.exe" "\$@"
SCRIPT
chmod +x python
WINEPREFIX=$PWD/prefix WINEDEBUG=-all WINEDLLOVERRIDES="mscoree,mshtml,winemenubuilder.exe=" \
  wine winecfg -v win10

# Polars needs one function that Wine 8 has only under an older name.
cat > random.c <<'SOURCE'
#include <stddef.h>
unsigned char SystemFunction036(void*, unsigned long);
__declspec(dllexport) int ProcessPrng(void* to, size_t size) { return SystemFunction036(to, size); }
SOURCE
ZIG_GLOBAL_CACHE_DIR=${ZIG_GLOBAL_CACHE_DIR:-$PWD/zig} python -m ziglang cc -target x86_64-windows-gnu \
  -shared -O2 -s random.c -ladvapi32 -o prefix/drive_c/windows/system32/bcryptprimitives.dll
