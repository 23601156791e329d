import pytest


@pytest.fixture
def state(tmp_path, monkeypatch):
    """The folder in which this test's splits are remembered."""
    monkeypatch.setenv("AFML_STATE", str(tmp_path / "state"))
    return tmp_path / "state"
