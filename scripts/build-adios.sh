#!/usr/bin/env bash
# Usage: build-adios.sh PYTHON
#
# Prints the path of an ADIOS2 wheel for the MPI library of PYTHON's mpi4py, and builds it unless
# it is in the cache. The wheel on PyPI has no MPI, which adios4dolfinx needs.
set -euo pipefail

version=2.12.1.1001
recipe=1 # Raise this when a change below makes cached wheels unfit.
tools=(scikit_build_core==1.2.1 setuptools-scm==10.3.4 'cmake>=3.26,<4' 'ninja<2')

python=${1:?usage: build-adios.sh PYTHON}
here=$(cd -- "$(dirname -- "${BASH_SOURCE[0]}")" && pwd)
cache=${EIT_FENICSX_CACHE:-${XDG_CACHE_HOME:-$HOME/.cache}/eit_fenicsx}/wheels

# The wheel uses Python's stable ABI, so the Python version is no part of the key.
key=$("$python" -c '
import platform
import mpi4py
mpi4py.rc.initialize = False
from mpi4py import MPI
vendor, release = MPI.get_vendor()
parts = [vendor, ".".join(map(str, release)), "mpi4py", mpi4py.__version__, platform.machine()]
print("-".join([*parts, *platform.libc_ver()]).replace(" ", ""))')
folder=$cache/adios2-$version-r$recipe-$key

build() {
    local prefix include name
    prefix=$("$python" -c 'import sys; print(sys.prefix)')
    include=$("$python" -c 'import mpi4py; print(mpi4py.get_include())')
    local defines=(
        ADIOS2_USE_MPI=ON ADIOS2_USE_PythonStableABI=ON MPI_CXX_SKIP_MPICXX=ON
        "CMAKE_PROJECT_INCLUDE=$here/adios-mpi4py.cmake" "MPI4PY_INCLUDE_DIR=$include"
        # Optimising takes several times as long, and checkpoints wait for the disk anyway.
        "CMAKE_C_FLAGS_RELEASE=-O0 -DNDEBUG" "CMAKE_CXX_FLAGS_RELEASE=-O0 -DNDEBUG"
    )
    for name in CURL OpenSSL SST Campaign MHS PNG Sodium CUDA; do
        defines+=("ADIOS2_USE_$name=OFF")
    done
    if [[ -e $prefix/lib/libmpi.so && -e $prefix/include/mpi.h ]]; then
        # Named directly, since CMake splits the output of mpicc at spaces in the path.
        defines+=(MPI_SKIP_COMPILER_WRAPPER=ON "MPI_mpi_LIBRARY=$prefix/lib/libmpi.so")
        for name in C CXX; do
            defines+=("MPI_${name}_HEADER_DIR=$prefix/include" "MPI_${name}_LIB_NAMES=mpi")
        done
    else
        defines+=("MPI_C_COMPILER=${MPICC:-mpicc}" "MPI_CXX_COMPILER=${MPICXX:-mpicxx}")
    fi
    # Ninja would start two more compilers than there are cores.
    export CMAKE_BUILD_PARALLEL_LEVEL=${CMAKE_BUILD_PARALLEL_LEVEL:-$(env -u OMP_NUM_THREADS nproc)}

    "$python" -m venv "$work/tools" &&
        "$work/tools/bin/python" -m pip install \
            "${tools[@]}" &&
        PATH=$work/tools/bin:$PATH "$work/tools/bin/python" -m pip wheel --verbose \
            --no-deps --no-cache-dir --no-build-isolation --no-binary adios2 \
            --config-settings=wheel.py-api=cp312 \
            "${defines[@]/#/--config-settings=cmake.define.}" \
            --wheel-dir "$work/wheel" "adios2==$version" &&
        "$python" -m zipfile --list "$work"/wheel/*.whl | grep 'adios2_bindings.*\.so'
}

if [[ ! -d $folder ]]; then
    mkdir -p "$cache"
    work=$(mktemp -d "$cache/building.XXXXXX")
    trap 'rm -rf "$work"' EXIT
    echo "Building ADIOS2 with MPI. This takes some minutes, once." >&2
    if ! build >"$work/log" 2>&1; then
        mv "$work/log" "$folder.log"
        tail -n 30 "$folder.log" >&2
        echo "ADIOS2 did not build with its MPI bindings. The whole log is $folder.log" >&2
        exit 1
    fi
    # A rename shows the wheel whole or not at all. Another build may have been first.
    mv -T "$work/wheel" "$folder" 2>/dev/null || [[ -d $folder ]]
fi
printf '%s\n' "$folder"/*.whl
