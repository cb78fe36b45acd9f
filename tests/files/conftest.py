import pytest

import sparsebox as sb


@pytest.fixture
def saved(tmp_path):
    """Saves text or bytes, and gives the path."""

    def saved(contents):
        (tmp_path / "model").write_bytes(contents.encode() if isinstance(contents, str) else contents)
        return tmp_path / "model"

    return saved


@pytest.fixture
def read(saved):
    return lambda contents, **options: sb.read(saved(contents), **options)
