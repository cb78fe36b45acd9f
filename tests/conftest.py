import os
import tempfile
from pathlib import Path

import pytest

# Hypothesis keeps caches even without an example database.
os.environ.setdefault(
    "HYPOTHESIS_STORAGE_DIRECTORY", str(Path(tempfile.gettempdir(), "sparsebox-hypothesis"))
)


@pytest.fixture(scope="session")
def data():
    """The folder of outside test data; tests that need it are skipped without it."""
    folder = os.environ.get("SPARSEBOX_DATA")
    if not folder:
        pytest.skip("SPARSEBOX_DATA is not set")
    return Path(folder)
