import os

import numpy as np
import pytest
from running import ROOT, python

PROGRAMS = ROOT / "tests/programs"


@pytest.mark.slow
def test_reconstructions_agree_on_1_2_and_3_ranks(tmp_path):
    for ranks in 1, 2, 3:
        python(PROGRAMS / "reconstructions.py", tmp_path / f"{ranks}.npz", ranks=ranks)
    serial = np.load(tmp_path / "1.npz")
    assert len(serial) == 31
    for ranks in 2, 3:
        for name, found in np.load(tmp_path / f"{ranks}.npz").items():
            assert np.abs(found - serial[name]).max() < 1e-7 * np.abs(serial[name]).max(), name


def test_ranks_without_cells_do_no_harm():
    python(PROGRAMS / "failures.py", "none", ranks=5)


@pytest.mark.parametrize(
    ("how", "status"),
    [
        ("root section", 1),
        ("root section, input", 2),
        ("one", 1),
        ("one, input", 2),
        ("two", 1),
        ("all", 1),
        ("exit", 1),
        ("inside a solve on rank 0", 1),
        ("inside a solve on rank 2", 1),
    ],
)
def test_a_failure_ends_the_job_with_one_message(how, status):
    _, errors = python(PROGRAMS / "failures.py", how, ranks=3, status=status, timeout=120)
    assert sum(line.endswith("the planned failure") for line in errors.splitlines()) == 1
    assert status == 1 or "Traceback" not in errors


def test_blas_gets_one_thread_a_rank_unless_the_user_chooses(tmp_path):
    script = tmp_path / "threads.py"
    script.write_text(
        "import os, sys\n"
        "for name in 'OMP', 'OPENBLAS', 'MKL': os.environ.pop(name + '_NUM_THREADS', None)\n"
        "if sys.argv[1] == 'chosen': os.environ['OMP_NUM_THREADS'] = '2'\n"
        "from eit_fenicsx.launch import start_mpi\n"
        "if sys.argv[1] != 'library': start_mpi()\n"
        "import numpy, threadpoolctl\n"
        "from eit_fenicsx.parallel import on_root\n"
        "on_root(lambda: print(max(p['num_threads'] for p in threadpoolctl.threadpool_info())))\n"
    )
    assert python(script, "program")[0] == python(script, "library", ranks=2)[0] == "1\n"
    assert python(script, "chosen")[0] == f"{min(len(os.sched_getaffinity(0)), 2)}\n"


def test_importing_the_package_changes_no_global_state():
    python(
        "-c",
        "import os, signal, sys, warnings\n"
        "def state(): return dict(os.environ), sys.excepthook, signal.getsignal(signal.SIGTERM)\n"
        "before = state()\n"
        "import eit_fenicsx\n"
        "assert 'mpi4py' not in sys.modules\n"
        "assert all(getattr(eit_fenicsx, name) for name in eit_fenicsx.__all__)\n"
        "assert state() == before and 'matplotlib.pyplot' not in sys.modules\n",
    )
