#!/usr/bin/env bash
# Print the path of a Python of this version: one on PATH, or else conda-forge's, installed into .venv-pythonVERSION.
#
# Usage: tools/find-python.sh VERSION
set -euo pipefail

version=${1:?name a version, like 3.14}
prefix=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)/.venv-python$version

works() { "$1" -c 'import ensurepip, sys; print(sys.executable)' 2>/dev/null; }

if works "python$version" || works "$prefix/bin/python"; then exit; fi
for manager in micromamba mamba conda; do
    if command -v $manager >/dev/null; then
        $manager create --quiet --yes --prefix "$prefix" --override-channels --channel conda-forge "python=$version" pip >&2
        works "$prefix/bin/python"
        exit
    fi
done
echo "find-python: there is no python$version on PATH. Install it, or micromamba, which then fetches it." >&2
exit 1
