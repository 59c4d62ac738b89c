from datetime import datetime, time

import pytest

from qdesn.sources.downloads import copernicus, schedule, web
from tests.sources import stand_ins


@pytest.fixture
def write(tmp_path):
    """Writes text or bytes to a file, and returns its path."""

    def write(content, name="table.csv"):
        path = tmp_path / name
        path.parent.mkdir(exist_ok=True)
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write


@pytest.fixture
def keys(monkeypatch, tmp_path):
    """The stand-in's key in place of any real one, and no proxy in between."""
    monkeypatch.setenv("CDSAPI_KEY", stand_ins.KEY)
    monkeypatch.setenv("CDSAPI_RC", str(tmp_path / "no-such-file"))
    monkeypatch.delenv("API_USGS_PAT", raising=False)
    monkeypatch.setenv("no_proxy", "127.0.0.1")


@pytest.fixture
def serve(monkeypatch, keys):
    """Starts a stand-in, whose `today` the downloads go by. They do not pause."""
    monkeypatch.setattr(web, "PAUSE", 0)
    monkeypatch.setattr(copernicus, "FIRST_POLL", 0)
    started = []

    def serve(kind):
        server = kind().__enter__()
        started.append(server)
        monkeypatch.setattr(
            schedule, "now", lambda: datetime.combine(server.today, time(server.hour))
        )
        return server

    yield serve
    for server in started:
        server.__exit__()
