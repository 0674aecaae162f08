"""A stop during a factorisation is clean."""

import signal

import psutil
from running import PROGRAM, start, wait_until

TANK = """
mesh = { shape = "disk", radius = 0.1, size = 0.02, electrode_size = 0.008, refine = 4 }
electrodes = { count = 8, width = 0.03 }
protocol = { drive = "adjacent" }
model = { conductivity = 0.2, contact_impedance = 1e-3 }
"""


def test_sigterm_while_metis_orders_leaves_no_factor_and_no_mark(tmp_path):
    (tmp_path / "p.toml").write_text(TANK)
    arguments = "forward", "p.toml", "--solver", "out-of-core", "--out", "."
    process = start(*PROGRAM, *arguments, cwd=tmp_path, env={"TMPDIR": str(tmp_path)})

    def is_ordering():
        """METIS catches SIGABRT too, and nothing else here does."""
        with open(f"/proc/{process.pid}/status") as lines:  # noqa: PTH123
            caught = next(int(line.split()[1], 16) for line in lines if line[:6] == "SigCgt")
        return caught >> (signal.SIGABRT - 1) & 1

    wait_until(is_ordering, process)
    for keeper in psutil.Process(process.pid).children():  # as a scheduler may
        keeper.kill()
    process.terminate()
    assert process.communicate(timeout=60)[1] == "stopped by SIGTERM\n" and process.returncode == 1
    assert [path.name for path in tmp_path.iterdir()] == ["p.toml"]
