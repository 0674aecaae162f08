# shellcheck shell=bash disable=SC2154
# How setup.sh finds a Python, or gets one.

uv_version=0.13.15

# Succeeds if the command is a Python that the DOLFINx wheel can run on. Only the system's own may
# lack headers or ensurepip, since packages add them.
suitable() {
    "$1" -c 'import importlib.util, os, sys, sysconfig
whole = (importlib.util.find_spec("ensurepip")
         and os.path.exists(os.path.join(sysconfig.get_path("include"), "Python.h")))
sys.exit(sys.version_info < (3, 12) or sys.implementation.name != "cpython"
         or bool(sysconfig.get_config_var("Py_GIL_DISABLED"))
         or not (whole or sys.base_prefix == "/usr"))' >/dev/null 2>&1
}

require_suitable() {
    suitable "$1" || fail "$1 is not Python 3.12 or later, with its headers and venv. $2"
}

# Prints the path of the first suitable Python of those given, outside any virtual environment.
first_suitable() {
    local candidate
    for candidate; do
        if suitable "$candidate"; then
            "$candidate" -c 'import sys; print(sys._base_executable)'
            return
        fi
    done
    return 1
}

find_python() {
    local on_path pyenv_root uv_root
    mapfile -t on_path < <(type -aP python3 python3.{12..19})
    pyenv_root=$(pyenv root 2>/dev/null) || pyenv_root=${PYENV_ROOT:-${HOME:-}/.pyenv}
    uv_root=${UV_PYTHON_INSTALL_DIR:-${XDG_DATA_HOME:-${HOME:-}/.local/share}/uv/python}
    first_suitable "${PYTHON:-python3}" "${on_path[@]}" "$pyenv_root"/versions/*/bin/python3 \
        "$uv_root"/*/bin/python3 "$state/python/bin/python3"
}

# Usage: unpack_debian_pip FOLDER. Unpacks pip and what the system lacks to run it, Python itself
# included. With lists and a cache of its own, apt-get needs no root.
unpack_debian_pip() {
    local package apt=(apt-get -o "Dir::State::Lists=$1/lists" -o "Dir::Cache=$1" -o Debug::NoLocking=1)
    mkdir -p "$1"/{lists,archives}/partial
    "${apt[@]}" update || true
    "${apt[@]}" install --download-only --reinstall --yes --no-install-recommends \
        python3 python3-pip-whl || return
    for package in "$1"/archives/*.deb; do dpkg --extract "$package" "$1" || return; done
}

# Usage: any_pip FOLDER ARGS. Runs pip on whichever Python can be had. FOLDER is for scratch.
any_pip() (
    local scratch=$1 certificates wheels
    shift
    if python3 -m pip --version &>/dev/null; then
        python3 -m pip "$@"
    elif python3 -m venv "$scratch/venv" &>/dev/null; then
        "$scratch/venv/bin/python" -m pip "$@"
    elif ! command -v apt-get >/dev/null; then
        echo "Neither pip nor apt-get is here. Install your system's package of pip or of uv."
        exit 1
    else
        unpack_debian_pip "$scratch" || exit
        certificates=$scratch/usr/share/ca-certificates/mozilla
        if [[ -d $certificates ]]; then
            cat "$certificates"/*.crt >"$scratch/roots.pem"
            export PIP_CERT=${PIP_CERT:-$scratch/roots.pem}
        fi
        export LD_LIBRARY_PATH=$scratch/usr/lib/x86_64-linux-gnu:$scratch/lib/x86_64-linux-gnu
        wheels=("$scratch"/usr/share/python-wheels/pip-*.whl)
        PATH=$scratch/usr/bin:/usr/bin python3 "${wheels[0]}/pip" "$@"
    fi
)

# Usage: uv_python UV FOLDER. uv needs flock, which a cluster's home may lack, so it works in the
# temporary folder.
uv_python() (
    local staging built settings text
    staging=$(mktemp -d) || exit
    trap 'rm -rf "$staging"' EXIT
    # Variables, since an older uv does not know the options.
    UV_PYTHON_INSTALL_DIR=$staging UV_PYTHON_INSTALL_BIN=0 UV_CACHE_DIR=$staging/cache \
        "$1" python install cpython@3.12 || exit
    built=$(find "$staging" -maxdepth 1 -type d -name 'cpython-*')
    # uv wrote this path into the compiler's settings. Put back the archive's placeholder.
    for settings in "$built"/lib/python*/_sysconfigdata*.py; do
        [[ -f $settings ]] && text=$(<"$settings") && [[ $text == *"$built"* ]] || continue
        printf '%s\n' "${text//"$built"//install}" >"$settings" || exit
    done
    mv "$built" "$2"
)

# The Python goes into .venv, which all nodes see and no one clears like a cache.
download_python() {
    local uv scratch=$state/download
    local advice="Check the network and run this again, or set PYTHON to a Python 3.12 or later"
    say "found no Python 3.12 or later, so uv downloads one into $state/python"
    rm -rf "$scratch" "$state/python"
    mkdir "$scratch"
    if ! uv=$(command -v uv); then
        uv=$scratch/uv/bin/uv
        logged any_pip "$scratch" install --no-cache-dir --no-user --only-binary :all: \
            --target "$scratch/uv" "uv==$uv_version" ||
            fail_with_log "could not get uv from PyPI. $advice"
    fi
    logged uv_python "$uv" "$scratch/python" || fail_with_log "uv could not download Python. $advice"
    suitable "$scratch/python/bin/python3" ||
        fail "the Python from uv does not run in $state. Does that file system allow programs?"
    # A rename shows it whole or not at all.
    mv "$scratch/python" "$state/python"
    rm -rf "$scratch"
}

# Installs Debian's Python where that is allowed and new enough, and otherwise one from uv.
install_python() {
    local version
    if may_use_apt; then
        logged apt_get update || true
        version=$(LC_ALL=C apt-cache policy python3 | sed -n 's/ *Candidate: //p') || true
        if [[ $version == [0-9]* ]] && dpkg --compare-versions "$version" ge 3.12; then
            install_packages python3 python3-venv
            return
        fi
    fi
    download_python
}

# Forms are compiled with the compiler that built Python. Some of uv's name a clang that is not here.
replace_missing_compiler() {
    "$1" - <<'PYTHON'
import pathlib, shutil, sysconfig
if not shutil.which(sysconfig.get_config_var("CC").split()[0]):
    start_up = pathlib.Path(sysconfig.get_path("purelib"), "compiler.pth")
    start_up.write_text("import os; os.environ.setdefault('CC', 'gcc')\n")
PYTHON
}
