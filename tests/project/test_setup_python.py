"""Set-up on a system without Python 3.12. Its PATH holds only stand-ins and basic tools."""

import os
import shutil
import signal
import subprocess
import sys
import time

import pytest
from running import ROOT

TOOLS = """bash cat chmod cksum cp dirname env find flock ln mkdir mktemp mv readlink rm sed sleep
    sort tail touch"""

STAND_INS = {
    "uname": "echo Linux x86_64",
    "getconf": "echo glibc 2.36",
    # Debian 12's: too old, and with neither pip nor venv until pip's wheel is unpacked.
    "python3": """
        [[ $1 == *.whl/pip && -f ${1%/pip} ]] || exit 1
        shift; exec "$HOME/pip" "$@" """,
    "apt-cache": "echo '  Candidate: 3.11.2-1'",
    "apt-get": """
        [[ ! -e $HOME/offline ]] || { echo "Temporary failure resolving"; exit 100; }
        for word; do [[ $word != Dir::Cache=* ]] || cache=${word#*=}; done
        [[ $* != *--download-only* ]] || touch "$cache/archives/pip.deb" """,
    "dpkg": """
        [[ $1 == --extract && -f $2 ]] || exit 1
        mkdir -p "$3"/usr/{bin,share/python-wheels}; touch "$3/usr/share/python-wheels/pip-23.whl"
        cp "$HOME/bin/python3" "$3/usr/bin" """,
    "../pip": """
        while [[ $1 != --target ]]; do shift; done
        mkdir -p "$2/bin"; cp "$HOME/uv" "$2/bin" """,
    # It cannot lock in the home folder. Cut short, it leaves a Python that starts but is not whole.
    "../uv": """
        [[ $UV_PYTHON_INSTALL_DIR$UV_CACHE_DIR != *"$HOME"* ]] || { echo "no locks"; exit 2; }
        bin=$UV_PYTHON_INSTALL_DIR/cpython-3.12.1/bin
        mkdir -p "$bin"; cp "$HOME/python" "$bin/python3"; echo >>"$HOME/downloads"
        while [[ -e $HOME/stalled ]]; do sleep 0.02; done
        [[ ! -e $HOME/offline ]] || { echo "dns error"; exit 1; }
        mkdir -p "${bin%/*}/lib/python3.12"
        echo "LIBDIR = '${bin%/*}/lib'" >"${bin%/*}/lib/python3.12/_sysconfigdata_.py"
        touch "$bin/complete" """,
    "../python": """
        case "$*" in
        *_base_executable*) echo "$0" ;;
        "-m venv"*) [[ -e ${0%/*}/complete ]] && mkdir -p "$3/bin" && cp "$0" "$3/bin/python" ;;
        *pip*install*) echo >>"$HOME/installs" ;;
        esac""",
}


def stand_in(path, body):
    path.unlink(missing_ok=True)
    path.write_text(f"#!{shutil.which('bash')}\n{body}\n")
    path.chmod(0o755)


@pytest.fixture
def home(tmp_path):
    home = tmp_path / "a home"
    shutil.copytree(ROOT / "scripts", home / "clone/scripts")
    for name in ("pyproject.toml", "constraints.txt"):
        shutil.copy(ROOT / name, home / "clone")
    (home / "bin").mkdir()
    for name in TOOLS.split():
        (home / "bin" / name).symlink_to(shutil.which(name))
    for name, body in STAND_INS.items():
        stand_in(home / "bin" / name, body)
    return home


def start(home):
    variables = {"TMPDIR": home.parent, "UV_PYTHON_INSTALL_MIRROR": home.as_uri()}
    return subprocess.Popen(
        [home / "clone/scripts/setup.sh"],
        env={"HOME": home, "PATH": f"{home}/bin"} | variables,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
    )


def finish(process, status=0):
    errors = process.communicate(timeout=60)[1]
    assert process.returncode == status, errors
    return errors


def counts(home):
    files = home / "downloads", home / "installs"
    return tuple(len(file.read_text()) if file.exists() else 0 for file in files)


def stalled_download(home):
    (home / "stalled").touch()
    process = start(home)
    while counts(home) == (0, 0):
        assert process.poll() is None, process.communicate()
        time.sleep(0.01)
    return process


@pytest.fixture(params=["flock", "no flock"])
def any_locks(request, home):
    if request.param == "no flock":
        stand_in(home / "bin/flock", "exit 71")


@pytest.mark.parametrize("source", ["apt", "pip", "PATH"])
def test_a_python_is_downloaded_once_and_moves_with_the_clone(home, source):
    if source != "apt":
        (home / "bin/apt-get").unlink()
    if source == "pip":
        pip = '[[ $2 == pip ]] && { [[ $3 == --version ]] || "$HOME/pip" "$@"; }'
        stand_in(home / "bin/python3", pip)
    if source == "PATH":
        shutil.copy(home / "uv", home / "bin")
    finish(start(home))
    assert counts(home) == (1, 1)
    assert list(home.parent.iterdir()) == [home]
    settings = home / "clone/.venv/.setup/python/lib/python3.12/_sysconfigdata_.py"
    assert settings.read_text() == "LIBDIR = '/install/lib'\n"
    moved = home.rename(home.with_name("moved"))
    finish(start(moved))
    assert counts(moved) == (1, 2)


@pytest.mark.parametrize(
    ("has_uv", "words"),
    [(False, ["failure resolving", "could not get uv"]), (True, ["dns error", "download Python"])],
)
def test_without_a_network_it_gives_the_cause_and_later_succeeds(home, has_uv, words):
    if has_uv:
        shutil.copy(home / "uv", home / "bin")
    (home / "offline").touch()
    errors = finish(start(home), status=1)
    assert all(word in errors for word in [*words, "Check the network"]), errors
    (home / "offline").unlink()
    finish(start(home))
    assert counts(home) == (1 + has_uv, 1)


def test_a_killed_download_is_made_anew(home, any_locks):
    process = stalled_download(home)
    os.killpg(process.pid, signal.SIGKILL)
    process.communicate()
    (home / "stalled").unlink()
    finish(start(home))
    assert counts(home) == (2, 1)


def test_a_second_setup_waits_for_the_download(home, any_locks):
    first = stalled_download(home)
    second = start(home)
    line = second.stderr.readline()
    (home / "stalled").unlink()
    finish(first)
    finish(second)
    assert "waiting for another set-up" in line
    assert counts(home) == (1, 1)


def call(home, command):
    """Run a function of the scripts."""
    script = f"source clone/scripts/system.sh; source clone/scripts/python.sh; {command}"
    environment = {"PATH": f"{home}/bin"}
    return subprocess.check_output(["bash", "-c", script], cwd=home, env=environment, text=True)


@pytest.mark.parametrize(
    ("has_sudo", "groups", "through"),
    [(True, "ann sudo", "sudo"), (True, "ann users", "su"), (False, "ann sudo", "su")],
)
def test_the_advice_on_packages_runs_as_typed(home, has_sudo, groups, through):
    stand_in(home / "bin/id", f"echo {groups}")
    stand_in(home / "bin/apt-get", 'echo "$through $*"')
    stand_in(home / "bin/su", 'through=su bash -c "${@: -1}"')
    if has_sudo:
        stand_in(home / "bin/sudo", 'through=sudo "$@"')
    output = call(home, 'eval "$(package_advice gcc libgl1)"')
    assert output == f"{through} update\n{through} install gcc libgl1\n"


@pytest.mark.parametrize(
    ("present", "variables", "expected"),
    [(False, {}, "gcc"), (False, {"CC": "icx"}, "icx"), (True, {}, "None")],
)
def test_gcc_replaces_only_a_missing_compiler(home, present, variables, expected):
    subprocess.run([sys.executable, "-m", "venv", "--without-pip", home / "venv"], check=True)
    (folder,) = home.glob("venv/lib/python*/site-packages")
    (folder / "clang.pth").write_text("import sysconfig as s; s.get_config_vars()['CC']='clang -g'")
    if present:
        stand_in(home / "bin/clang", "")
    call(home, "replace_missing_compiler venv/bin/python")
    command = [home / "venv/bin/python", "-c", "import os; print(os.environ.get('CC'))"]
    assert subprocess.check_output(command, env=variables, text=True) == f"{expected}\n"
