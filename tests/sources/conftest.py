from datetime import UTC, datetime, time, timedelta

import pytest

from qdesn.sources.downloads.asking import retries
from qdesn.sources.downloads.copernicus import data_store
from qdesn.sources.downloads.keeping import schedule
from qdesn.sources.downloads.open_meteo import client as open_meteo
from qdesn.sources.downloads.open_meteo import vetting
from tests.sources import stand_ins

PAUSE, FIRST_POLL = data_store.PAUSE, data_store.FIRST_POLL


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
    monkeypatch.setenv("ENTSOE_API_KEY", stand_ins.KEY)
    monkeypatch.delenv("QDESN_URL_KEY", raising=False)
    monkeypatch.delenv("API_USGS_PAT", raising=False)
    monkeypatch.delenv("OPEN_METEO_API_KEY", raising=False)
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    # USGS's client loads every trusted certificate for each request. The stand-ins need none.
    monkeypatch.delenv("SSL_CERT_FILE", raising=False)
    monkeypatch.setenv("SSL_CERT_DIR", str(tmp_path))


@pytest.fixture
def real_pauses(serve, monkeypatch):
    """Pauses of their true length, on the stand-in's clock."""
    monkeypatch.setattr(data_store, "PAUSE", PAUSE)
    monkeypatch.setattr(data_store, "FIRST_POLL", FIRST_POLL)


@pytest.fixture
def serve(monkeypatch, keys):
    """Starts a stand-in, whose `today` the downloads go by. Their pauses only move its clock."""
    monkeypatch.setattr(data_store, "PAUSE", 0)
    monkeypatch.setattr(data_store, "FIRST_POLL", 0)
    monkeypatch.setattr(retries, "_down", set())
    monkeypatch.setattr(open_meteo, "_closed", {})
    monkeypatch.setattr(vetting, "_last_read", {})
    started = []

    def serve(kind):
        server = kind().__enter__()
        started.append(server)

        def sleep(seconds):
            server.slept += seconds

        server.now = lambda: (
            datetime.combine(server.today, time(server.hour), UTC) + timedelta(seconds=server.slept)
        )
        monkeypatch.setattr(schedule, "now", server.now)
        monkeypatch.setattr(schedule, "monotonic", lambda: server.slept)
        monkeypatch.setattr(schedule, "sleep", sleep)
        return server

    yield serve
    for server in started:
        server.__exit__()
