#!/usr/bin/env bash
# Usage: scripts/test.sh [PYTEST ARGS]. Sets up .venv if needed, then runs the tests.
# The slow ones run with -m slow, and all with -m "".
# Paths among the arguments are relative to the top of the checkout.
set -euo pipefail

root=$(CDPATH='' cd -- "$(dirname -- "$(readlink -f -- "${BASH_SOURCE[0]}")")/.." && pwd -P)
"$root/scripts/setup.sh"
export PATH=$root/.venv/bin:$PATH
export OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 MKL_NUM_THREADS=1
if [[ -n ${EIT_DATA:-} && $EIT_DATA != /* ]]; then export EIT_DATA=$PWD/$EIT_DATA; fi
cd "$root"
exec python -m pytest -n 2 -m "not slow" "$@"
