import pytest


@pytest.fixture
def two_threads(monkeypatch):
    monkeypatch.setenv("TILTWRIGHT_THREADS", "2")
