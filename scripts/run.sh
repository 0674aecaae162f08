#!/usr/bin/env bash
# Usage: scripts/run.sh [ARGS]. Sets up .venv if needed, then runs the program in the current folder.
set -euo pipefail

root=$(CDPATH='' cd -- "$(dirname -- "$(readlink -f -- "${BASH_SOURCE[0]}")")/.." && pwd -P)
"$root/scripts/setup.sh"
export PATH=$root/.venv/bin:$PATH
# -P: a user's own file, such as gmsh.py in the current folder, must not replace a library.
exec python -P -m eit_fenicsx.run "$@"
