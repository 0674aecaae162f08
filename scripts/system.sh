# shellcheck shell=bash
# What setup.sh needs from the operating system: a lock, compilers and gmsh's libraries.

say() { printf 'setup: %s\n' "$*" >&2; }

fail() {
    say "$*"
    exit 1
}

# Usage: lock FILE. Waits for other set-ups, and holds them off until this process ends.
lock() {
    local status=0
    exec 9>"$1"
    flock --nonblock --conflict-exit-code 3 9 2>/dev/null || status=$?
    case $status in
    0) ;;
    3) say "waiting for another set-up" && flock 9 ;;
    *) lock_by_link "$1.owner" ;;
    esac
}

# For file systems without flock. Making a link is atomic on them too.
lock_by_link() {
    local owner link announced=
    printf -v link %q "$1"
    until ln -sn "$HOSTNAME:$$" "$1" 2>/dev/null; do
        if ! owner=$(readlink "$1"); then
            # Either its owner has just finished, or there are no links here.
            ln -sn "$HOSTNAME:$$" "$1" 2>/dev/null && break
            [[ -L $1 ]] || fail "cannot lock $1: the file system has neither locks nor links"
        elif [[ $owner == "$HOSTNAME":* ]] && ! kill -0 "${owner##*:}" 2>/dev/null; then
            [[ $(readlink "$1") != "$owner" ]] || rm -f "$1"
        else
            [[ $announced ]] || say "waiting for another set-up ($owner). If it has ended: rm $link"
            announced=true
            sleep 0.5
        fi
    done
    # shellcheck disable=SC2064
    trap "rm -f $link" EXIT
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

# Debian has no sudo, or none for this user, where root was given a password.
package_advice() {
    if ! command -v apt-get >/dev/null; then
        echo "install what your system calls Debian's $*"
    elif command -v sudo >/dev/null && [[ " $(id -nG) " =~ \ (sudo|admin|wheel)\  ]]; then
        echo "sudo apt-get update; sudo apt-get install $*"
    else
        echo "su --login --command 'apt-get update; apt-get install $*'"
    fi
}

install_packages() {
    may_use_apt || fail "system packages are missing. Get them as follows, or ask your" \
        "administrator to, and run this again:"$'\n'"    $(package_advice "$@")"
    say "installing system packages: $*"
    # One unreachable source fails the update, though the others are enough.
    logged apt_get update || true
    logged apt_get install --yes --no-install-recommends "$@" || fail_with_log "apt-get failed"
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
