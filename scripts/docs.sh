#!/usr/bin/env bash
# Usage: scripts/docs.sh. Sets up .venv if needed, then builds the documentation into build/site.
# Any warning fails it, such as one of a broken link or anchor.
set -euo pipefail

root=$(CDPATH='' cd -- "$(dirname -- "$(readlink -f -- "${BASH_SOURCE[0]}")")/.." && pwd -P)
"$root/scripts/setup.sh"
cd "$root"
# From scratch, since Sphinx checks only the pages that it takes for changed.
rm -rf build/site build/doctrees
.venv/bin/python -m sphinx --quiet --fail-on-warning --conf-dir docs/site \
    --doctree-dir build/doctrees . build/site
echo "Open $root/build/site/index.html"
