#!/bin/sh
# Writes mhdc_net/stubs from the .proto files. With --check, only fails if the stubs are stale.
set -eu

# Stubs refuse a runtime older than their generator, so this matches the floors in pyproject.toml.
version=1.66.2

case "${1:-}" in
    "" | --check) ;;
    *) echo "usage: $0 [--check]" >&2; exit 2 ;;
esac

cd "$(dirname "$0")/.."
tools="${XDG_CACHE_HOME:-$HOME/.cache}/mhdc/grpcio-tools-$version"
if ! "$tools/bin/python" -c "import grpc_tools.protoc" 2>/dev/null; then
    # This release has wheels up to Python 3.13. PYTHON names another interpreter.
    "${PYTHON:-python3}" -m venv --clear "$tools"
    "$tools/bin/python" -m pip install --quiet --disable-pip-version-check --only-binary :all: \
        "grpcio-tools==$version"
fi

fresh="$(mktemp -d)"
trap 'rm -rf "$fresh"' EXIT
# Mapping protos/ to the package's path makes the stubs import each other by their full names.
protoc() { "$tools/bin/python" -m grpc_tools.protoc --proto_path=mhdc_net/stubs=protos "$@"; }
protoc --python_out="$fresh" --pyi_out="$fresh" protos/*.proto
protoc --grpc_python_out="$fresh" protos/coordinator.proto
echo '"""Written by protos/generate.sh. Do not edit."""' >"$fresh/mhdc_net/stubs/__init__.py"

if [ "${1:-}" = --check ]; then
    diff -rq -x __pycache__ "$fresh/mhdc_net/stubs" mhdc_net/stubs >&2 || {
        echo "The stubs are stale. Run protos/generate.sh and commit what it writes." >&2
        exit 1
    }
else
    mkdir -p mhdc_net/stubs
    rm -f mhdc_net/stubs/*_pb2*
    cp "$fresh"/mhdc_net/stubs/* mhdc_net/stubs/
fi
