#!/usr/bin/env bash
# Usage: scripts/check-bounds.sh [PYTEST ARGS]. Installs the lowest versions that pyproject.toml
# allows into a temporary environment, and runs tests there: by default, some for each dependency.
set -euo pipefail

root=$(CDPATH='' cd -- "$(dirname -- "$(readlink -f -- "${BASH_SOURCE[0]}")")/.." && pwd -P)
cd "$root"
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

# The lowest versions have no wheels for a later Python.
python=${PYTHON:-.venv/bin/python}
if ! "$python" -c 'import sys; sys.exit(sys.version_info[:2] != (3, 12))'; then
    echo "check-bounds: $python is not Python 3.12. Set PYTHON to one." >&2
    exit 2
fi
"$python" -m venv "$work/venv"
export PATH=$work/venv/bin:$PATH EIT_FENICSX_CACHE=$work/cache
export OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 MKL_NUM_THREADS=1

python scripts/requirements.py --lowest --test >"$work/lowest.txt"
pip install --quiet --only-binary :all: --requirement "$work/lowest.txt"
pip install --quiet --no-deps --no-build-isolation --editable .
pip freeze --all --exclude-editable --requirement "$work/lowest.txt" | sed '/^##/,$d'

(($#)) || set -- tests/cli tests/problem tests/test_outputs.py tests/imaging/test_imaging.py \
    tests/io/test_{data_files,mesh_import,result_file,saved_tables}.py \
    tests/report/test_{charts,figures}.py tests/segmentation/test_segmentation.py
python -m pytest --disable-warnings "$@"
