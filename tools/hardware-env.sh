#!/usr/bin/env bash
# Builds an environment in which Debian's UHD binding works: the Python that it was compiled for,
# numpy 1, and a link to the binding alone, so that Debian's other packages shadow nothing.
# Usage: tools/hardware-env.sh [FOLDER]. UHD_BINDING and PYTHON override what it finds.
set -euo pipefail
cd "$(dirname "$0")/.."

venv=${1:-.venv-hardware}
binding=${UHD_BINDING:-/usr/lib/python3/dist-packages/uhd}

fail() {
    echo "error: $*" >&2
    exit 1
}

compgen -G "$binding/libpyuhd*.so" >/dev/null ||
    fail "no UHD binding in $binding. Run: sudo apt-get install python3-uhd uhd-host python3-venv"

suits_binding() {
    "$1" -c '
import ensurepip, importlib.machinery, os, sys
names = ("libpyuhd" + suffix for suffix in importlib.machinery.EXTENSION_SUFFIXES)
sys.exit(not any(os.path.exists(os.path.join(sys.argv[1], name)) for name in names))
' "$binding" 2>/dev/null
}

python=
for candidate in "${PYTHON:-python3}" /usr/bin/python3 python3.11; do
    if suits_binding "$candidate"; then
        python=$candidate
        break
    fi
done
[[ -n $python ]] ||
    fail "no Python with venv suits $(echo "$binding"/libpyuhd*.so). Run: sudo apt-get install python3-venv"

"$python" -m venv "$venv"
venv=$(cd "$venv" && pwd)
# Kept as a constraint, or some later `pip install` would bring in numpy 2.
echo "numpy<2" >"$venv/constraints.txt"
uri=$("$python" -c 'import pathlib, sys; print(pathlib.Path(sys.argv[1]).as_uri())' "$venv/constraints.txt")
printf '[install]\nconstraint = %s\n' "$uri" >"$venv/pip.conf"
"$venv/bin/python" -m pip install --quiet --disable-pip-version-check --no-compile "numpy<2" --editable ".[test]"

packages=$("$venv/bin/python" -c 'import sysconfig; print(sysconfig.get_path("purelib"))')
ln -sfn "$binding" "$packages/uhd"
"$venv/bin/python" -c 'from drivers.usrp.binding import load_uhd; load_uhd()'
echo "Ready. Check your bench with: $venv/bin/hil doctor BENCH.yaml"
