# shellcheck shell=bash
# What setup.sh needs from the operating system: a Python, compilers and gmsh's libraries.

say() { printf 'setup: %s\n' "$*" >&2; }

fail() {
    say "$*"
    exit 1
}

# Succeeds if the command is a Python that the DOLFINx wheel can run on.
suitable() {
    "$1" -c 'import sys, sysconfig
sys.exit(sys.version_info < (3, 12) or sys.implementation.name != "cpython"
         or bool(sysconfig.get_config_var("Py_GIL_DISABLED")))' >/dev/null 2>&1
}

# Prints the path of a suitable Python outside any virtual environment, or fails.
find_python() {
    local candidate pyenv_root
    pyenv_root=$(pyenv root 2>/dev/null) || pyenv_root=${PYENV_ROOT:-${HOME:-}/.pyenv}
    for candidate in "${PYTHON:-python3}" python3.{12..19} /usr/bin/python3 \
        "$pyenv_root"/versions/*/bin/python3 \
        "${XDG_DATA_HOME:-${HOME:-}/.local/share}"/uv/python/*/bin/python3; do
        if suitable "$candidate"; then
            "$candidate" -c 'import sys; print(sys._base_executable)'
            return
        fi
    done
    return 1
}

# Runs apt-get if that needs no password.
apt_get() {
    local become=()
    ((EUID == 0)) || become=(sudo --non-interactive)
    "${become[@]}" env DEBIAN_FRONTEND=noninteractive apt-get -o DPkg::Lock::Timeout=300 "$@"
}

may_use_apt() {
    command -v apt-get >/dev/null && { ((EUID == 0)) || sudo --non-interactive true 2>/dev/null; }
}

install_packages() {
    local advice="sudo apt-get install $*"
    command -v apt-get >/dev/null || advice="install what your system calls Debian's $*"
    may_use_apt || fail "system packages are missing. To get them: $advice"
    say "installing system packages: $*"
    # One unreachable source fails the update, though the others are enough.
    logged apt_get update || true
    logged apt_get install --yes --no-install-recommends "$@" || fail_with_log "apt-get failed"
}

# Installs Debian's Python where that is new enough.
install_python() {
    local version
    if may_use_apt; then logged apt_get update || true; fi
    version=$(LC_ALL=C apt-cache policy python3 2>/dev/null | sed -n 's/ *Candidate: //p') || true
    if [[ $version != [0-9]* ]] || dpkg --compare-versions "$version" lt 3.12; then
        fail "found no Python 3.12 or later. Install one (python3 of Debian 13 or Ubuntu 24.04," \
            "'pyenv install 3.12' or 'uv python install 3.12'), or set PYTHON to its path."
    fi
    install_packages python3 python3-venv
}

# Usage: missing_packages PYTHON [COMPILER]. Prints Debian's names for what is missing.
# It tries the things themselves, since a cluster's modules provide them without any package.
missing_packages() {
    "$1" - "${2:-}" <<'PYTHON'
import ctypes, importlib.util, os, shutil, subprocess, sys, sysconfig

def compiles(compiler, language, header):
    command = [*compiler.split(), "-fsyntax-only", "-x", language, "-"]
    return shutil.which(command[0]) and not subprocess.run(
        command, input=f"#include <{header}>\n", text=True, capture_output=True
    ).returncode

python = f"python{sysconfig.get_python_version()}"
if not importlib.util.find_spec("ensurepip"):
    print(f"{python}-venv")
if not os.path.exists(os.path.join(sysconfig.get_path("include"), "Python.h")):
    print(f"lib{python}-dev")
if not compiles(os.environ.get("CC") or "gcc", "c", "math.h"):
    print("gcc libc6-dev")
if sys.argv[1] and not compiles(sys.argv[1], "c++", "vector"):
    print("g++")
for library, package in {
    "libGL.so.1": "libgl1",
    "libGLU.so.1": "libglu1-mesa",
    "libgomp.so.1": "libgomp1",
    "libXcursor.so.1": "libxcursor1",
    "libXft.so.2": "libxft2",
    "libXinerama.so.1": "libxinerama1",
    "libXrender.so.1": "libxrender1",
}.items():
    try:
        ctypes.CDLL(library)
    except OSError:
        print(package)
PYTHON
}

# Usage: provide_packages PYTHON [COMPILER]
provide_packages() {
    local missing
    missing=$(missing_packages "$@")
    # shellcheck disable=SC2086
    [[ -z $missing ]] || install_packages $missing
}
