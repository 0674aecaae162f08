import os
import subprocess
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def public_data():
    """The folder of public measurements, which are not part of the repository."""
    if not os.environ.get("EIT_DATA"):
        pytest.skip("EIT_DATA does not name the folder of public data; see docs/real-data.md")
    return Path(os.environ["EIT_DATA"]).resolve()


@pytest.fixture(scope="session")
def disk():
    """A small disk with 8 electrodes."""
    from eit_fenicsx.geometry.electrodes import Ring
    from eit_fenicsx.geometry.shapes import disk

    return disk(1.0, Ring(8, 0.45), size=0.15, electrode_size=0.04)


@pytest.fixture(scope="session")
def ball():
    """A rough version of the paper's body."""
    from eit_fenicsx.geometry.perturbed_ball import perturbed_ball

    return perturbed_ball(0.12, 0.35)


@pytest.fixture
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="session")
def shim(tmp_path_factory):
    """The environment that preloads shim.c."""
    library, source = tmp_path_factory.mktemp("shim") / "shim.so", Path(__file__).parent / "shim.c"
    subprocess.run(["cc", "-shared", "-fPIC", "-o", library, source], check=True)
    return {"LD_PRELOAD": str(library)}
