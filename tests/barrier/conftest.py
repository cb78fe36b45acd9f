import pytest

from sparsebox import _costs


@pytest.fixture(params=["sqp", "barrier"])
def small_method(request, monkeypatch):
    """The method that `auto` tries first. These problems are small, so their tests run with both."""
    if request.param == "barrier":
        monkeypatch.setattr(_costs, "MAX_SQP_SIZE", 0)
    return request.param
