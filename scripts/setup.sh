#!/usr/bin/env bash
set -euo pipefail

usage="Usage: scripts/setup.sh [--adios] [--site]

Installs eit_fenicsx and the tools for its tests and docs into .venv, unless that is up to date.
Where there is no Python 3.12 or later, it gets one through uv.

  --adios  Add adios4dolfinx, for checkpoints. The first time, this compiles ADIOS2.
  --site   Use the DOLFINx 0.11 of \$PYTHON (default: python3) instead of the wheel from PyPI.

Both choices last until .venv is removed."

root=$(CDPATH='' cd -- "$(dirname -- "$(readlink -f -- "${BASH_SOURCE[0]}")")/.." && pwd -P)
venv=$root/.venv
state=$venv/.setup
# shellcheck source=scripts/system.sh
source "$root/scripts/system.sh"
# shellcheck source=scripts/python.sh
source "$root/scripts/python.sh"

adios=false site=false
for argument; do
    case $argument in
    --adios) adios=true ;;
    --site) site=true ;;
    -h | --help) echo "$usage" && exit ;;
    *) printf 'setup: unknown option %s\n\n%s\n' "$argument" "$usage" >&2 && exit 2 ;;
    esac
done

recorded() { cat "$state/$1" 2>/dev/null || true; }
fingerprint() { echo "$root $(cd "$root" && cat pyproject.toml constraints.txt "$@" | cksum)"; }
logged() { "$@" >>"$state/log" 2>&1; }
pip() { (cd "$root" && logged "$venv/bin/python" -m pip --disable-pip-version-check "$@"); }

fail_with_log() {
    tail -n 20 "$state/log" >&2
    fail "$1. The whole log is $state/log"
}

packages_stamp=$(fingerprint scripts/setup.sh)
adios_stamp=$(fingerprint scripts/build-adios.sh scripts/adios-mpi4py.cmake)

same_route() { ! $site || [[ $(recorded site) == "$python" ]]; }
wants_adios() { $adios || [[ -e $state/adios ]]; }
packages_ready() { [[ -x $venv/bin/python && $(recorded packages) == "$packages_stamp" ]] && same_route; }
adios_ready() { ! wants_adios || [[ $(recorded adios) == "$adios_stamp" ]]; }

# The scripts in an environment hold its absolute path, so a moved one cannot be repaired.
environment_usable() {
    [[ ! -e $state/place || $(recorded place) == "$root" ]] && [[ ! -e $state/creating ]] &&
        same_route && suitable "$venv/bin/python" && pip --version
}

choose_python() {
    if ! $site && [[ -s $state/site ]]; then python=$(recorded site) site=true; fi
    if $site; then return; fi
    local glibc
    glibc=$(getconf GNU_LIBC_VERSION 2>/dev/null) || glibc="glibc 0"
    if [[ $(uname -sm) != "Linux x86_64" ]] || ! printf 'glibc 2.34\n%s\n' "$glibc" | sort -CV; then
        fail "the DOLFINx wheel needs Linux on x86_64 with glibc 2.34 or later." \
            "Use conda (docs/install.md), or --site with your own DOLFINx 0.11 (docs/clusters.md)."
    fi
    [[ -z ${PYTHON:-} ]] || require_suitable "$PYTHON" "Unset PYTHON, and set-up gets one."
    if ! python=$(find_python); then
        install_python
        python=$(find_python)
    fi
}

has_dolfinx() {
    logged "$1" -c 'from mpi4py import MPI
import dolfinx, dolfinx.fem.petsc
assert dolfinx.__version__.startswith("0.11."), f"found DOLFINx {dolfinx.__version__}"'
}

# --system-site-packages would miss a DOLFINx that is itself in a virtual environment. And a wheel
# of mpi4py looks for its MPI library under the running Python's prefix, which is now ours.
link_site() {
    local folders=("$venv"/lib/python*/site-packages)
    "$python" >"${folders[0]}/site.pth" <<'PYTHON'
import pathlib, site, sys
for folder in site.getsitepackages():
    print(f"import site; site.addsitedir({folder!r})")
for library in sorted(pathlib.Path(sys.prefix, "lib").glob("libmpi.so.*"))[:1]:
    print(f"import os; os.environ.setdefault('MPI4PY_LIBMPI', {str(library)!r})")
PYTHON
}

create_environment() {
    choose_python
    if $site; then
        has_dolfinx "$python" ||
            fail_with_log "$python has no DOLFINx 0.11 with petsc4py. Load it, or set PYTHON"
    fi
    provide_packages "$python"
    touch "$state/creating"
    if $site; then echo "$python" >"$state/site"; fi
    if [[ -e $state/adios ]]; then : >"$state/adios"; fi
    find "$venv/" -mindepth 1 -maxdepth 1 ! -name .setup -exec rm -rf {} +
    logged "$python" -m venv "$venv" || fail_with_log "$python could not create $venv"
    if $site; then link_site; fi
    rm "$state/creating"
}

# pip writes INSTALLER after a package's files. Without it the package was cut short, yet pip
# would count it as installed.
forget_partial_packages() {
    local record
    for record in "$venv"/lib/python*/site-packages/*.dist-info; do
        [[ -s $record/INSTALLER && -s $record/RECORD ]] || rm -rf "$record"
    done
}

install_project() {
    say "installing into $venv"
    rm -f "$state/packages"
    if environment_usable; then provide_packages "$venv/bin/python"; else create_environment; fi
    echo "$root" >"$state/place"
    replace_missing_compiler "$venv/bin/python"
    forget_partial_packages
    if [[ -s $state/site ]]; then
        # No pins here: they would hide the NumPy and mpi4py that the site's DOLFINx was built with.
        "$venv/bin/python" "$root/scripts/requirements.py" --site --test >"$state/requirements.txt"
        pip install --requirement "$state/requirements.txt" && pip install --no-deps --editable .
    else
        pip install --constraint constraints.txt --editable '.[docs,test]' &&
            # An editable install leaves out the data files of pyproject.toml.
            mkdir -p "$venv/lib/etc/ucx" && cat "$root/scripts/ucx.conf" >"$venv/lib/etc/ucx/ucx.conf"
    fi || fail_with_log "pip failed"
    [[ ! -s $state/site ]] || has_dolfinx "$venv/bin/python" ||
        fail_with_log "the site's DOLFINx does not load in $venv"
    # pip compiles no editable package, and a job that may not write bytecode would at each start.
    logged "$venv/bin/python" -m compileall -q "$root/eit_fenicsx" || true
    echo "$packages_stamp" >"$state/packages"
}

# DOLFINx comes first: both bring ADIOS2 libraries of the same names, and it needs its own.
adios_has_mpi() {
    logged "$venv/bin/python" -c 'from mpi4py import MPI
import dolfinx, adios2
assert adios2.is_built_with_mpi, "this ADIOS2 has no MPI"'
}

install_adios() {
    local wheel
    if [[ -e $state/adios ]]; then : >"$state/adios"; fi
    forget_partial_packages
    if [[ ! -s $state/site ]] || ! adios_has_mpi; then
        provide_packages "$venv/bin/python" "${CXX:-g++}"
        wheel=$("$root/scripts/build-adios.sh" "$venv/bin/python")
        pip install --no-deps --force-reinstall "$wheel" || fail_with_log "pip failed"
    fi
    # Its dependency fenics-dolfinx is not on PyPI, so pip would fall back on an old release.
    pip install --no-deps --constraint constraints.txt adios4dolfinx || fail_with_log "pip failed"
    adios_has_mpi || fail_with_log "ADIOS2 does not load"
    echo "$adios_stamp" >"$state/adios"
}

if $site; then
    require_suitable "${PYTHON:-python3}" "Set PYTHON."
    python=$("${PYTHON:-python3}" -c 'import sys; print(sys.executable)')
    [[ $python != "$venv"/* ]] || fail "--site needs the site's Python. Deactivate .venv, or set PYTHON."
fi
if packages_ready && adios_ready; then exit; fi

# Under mpirun a trial import must not join the job, and nothing may use up the job's input.
unset "${!PMI_@}" "${!PMIX_@}" "${!OMPI_COMM_@}"
exec </dev/null

mkdir -p "$state" 2>/dev/null && [[ -w $state ]] || fail "cannot write to $venv"
lock "$state/lock"

# Another process may have done the work while this one waited.
if packages_ready && adios_ready; then exit; fi
: >"$state/log"
packages_ready || install_project
adios_ready || install_adios
