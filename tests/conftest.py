import os
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def data():
    """The folder of outside test data; tests that need it are skipped without it."""
    folder = os.environ.get("SPARSEBOX_DATA")
    if not folder:
        pytest.skip("SPARSEBOX_DATA is not set")
    return Path(folder)
