import pytest
from matplotlib.figure import Figure


@pytest.fixture
def rendered():
    """A test that asks for this has its report's charts rendered as well as built."""


@pytest.fixture(autouse=True)
def _charts_are_only_built(request, monkeypatch):
    """Rendering takes a third of a small report's time, and few tests give it anything new."""
    if "rendered" not in request.fixturenames:
        monkeypatch.setattr(Figure, "savefig", lambda *_, **__: None)
