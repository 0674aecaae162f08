"""The cache of compiled code, shared without locks, or on a disk that refuses it."""

import ctypes
import os
import resource

import numpy as np
import pytest
from running import python
from scipy import sparse

from eit_fenicsx.forward import product

COMPILE = """
import os, resource, sys
from mpi4py import MPI
import basix.ufl, ufl
import eit_fenicsx as eit
from eit_fenicsx.forward.compiler import compiled

world, how = MPI.COMM_WORLD, sys.argv[1]
mesh = ufl.Mesh(basix.ufl.element("P", "triangle", 1, shape=(2,)))
if how == "full" and world.rank == 1:
    os.environ["EIT_FENICSX_CACHE"] += "/own"
    resource.setrlimit(resource.RLIMIT_FSIZE, (1000, 1000))
world.Barrier()
with eit.abort_on_failure():
    form = compiled(1 * ufl.dx(mesh), MPI.COMM_SELF if how == "race" else world)
    assert form.ufcx_form.rank == 0
"""


def test_ranks_compile_one_form_at_once_without_locks(tmp_path, shim):
    env = shim | {"SHIM_FLOCK": "38", "EIT_FENICSX_CACHE": str(tmp_path)}
    python("-c", COMPILE, "race", ranks=3, env=env, timeout=120)
    assert len(list(tmp_path.glob("forms/*"))) == len(list(tmp_path.rglob("*.so"))) == 1
    python("-c", COMPILE, "race", env=env | {"CC": "false"}, timeout=120)  # so it is reused


def test_one_ranks_full_cache_gets_one_line(tmp_path):
    env = {"EIT_FENICSX_CACHE": str(tmp_path)}
    errors = python("-c", COMPILE, "full", ranks=2, env=env, status=2, timeout=120)[1]
    assert errors == (
        f"error: {tmp_path}/own/forms: the cache cannot be used: File too large. "
        "Set EIT_FENICSX_CACHE to another folder.\n"
    )


def test_a_noexec_cache_gets_one_line(tmp_path):
    mounted = (
        "import ctypes, os, sys\n"
        "mount, private_tree, noexec = ctypes.CDLL(None).mount, 0x44000, 8\n"
        "try: os.unshare(os.CLONE_NEWNS)\n"
        "except OSError: sys.exit(2)\n"
        "if mount(None, b'/', None, private_tree, None): sys.exit(2)\n"
        f"if mount(b'none', {bytes(tmp_path)!r}, b'tmpfs', noexec, None): sys.exit(2)\n"
    )
    env = {"EIT_FENICSX_CACHE": str(tmp_path)}
    errors = python("-c", mounted + COMPILE, "noexec", env=env, status=2, timeout=120)[1]
    if not errors:
        pytest.skip("no right to mount a file system")
    assert errors.count("\n") == 1
    assert all(word in errors for word in (str(tmp_path), "noexec", "EIT_FENICSX_CACHE"))


@pytest.mark.parametrize("cause", ["Not a directory", "File too large", "noexec"])
def test_the_kernel_gives_way_to_scipy_with_one_warning(tmp_path, monkeypatch, capsys, cause):
    def unloadable(path):
        raise OSError(f"{path}: failed to map segment from shared object")

    monkeypatch.setenv("EIT_FENICSX_CACHE", str(tmp_path / "cache"))
    monkeypatch.setattr(product, "_kernel", product._kernel.__wrapped__)
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    if cause == "noexec":
        monkeypatch.setattr(ctypes, "CDLL", unloadable)
        flags = os.statvfs_result([*[0] * 8, os.ST_NOEXEC, 0])
        monkeypatch.setattr(os, "statvfs", lambda path: flags)
    elif cause == "File too large":
        resource.setrlimit(resource.RLIMIT_FSIZE, (10_000, limits[1]))
    else:
        (tmp_path / "cache").touch()
    try:
        found = [
            product.product(2 * sparse.eye_array(3, format="csr"), np.eye(3, k)) for k in (2, 3)
        ]
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert np.array_equal(found[1], 2 * np.eye(3))
    (line,) = capsys.readouterr().err.splitlines()
    assert all(word in line for word in (str(tmp_path), cause, "EIT_FENICSX_CACHE"))
