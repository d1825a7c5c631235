import dask
import pytest

from tests.chunked.cases import Counting, treat_as_large


@pytest.fixture
def large(monkeypatch):
    treat_as_large(monkeypatch)


@pytest.fixture
def scheduler():
    with dask.config.set(scheduler=(counting := Counting())):
        yield counting
