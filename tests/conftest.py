import os
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def public_data():
    """The folder of public measurements, which are not part of the repository."""
    if not os.environ.get("EIT_DATA"):
        pytest.skip("EIT_DATA does not name the folder of public data; see docs/real-data.md")
    return Path(os.environ["EIT_DATA"]).resolve()
