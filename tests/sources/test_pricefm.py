import hashlib

import pytest

from qdesn.errors import QdesnError
from qdesn.sources.downloads import pricefm
from qdesn.sources.downloads.asking.retries import PAUSES
from tests.sources.stand_ins import CUT, StandIn

CONTENT = b"time_utc,FR-price\n2024-01-01 00:00:00+00:00,50.5\n"


@pytest.fixture
def mirror(serve, monkeypatch):
    server = serve(StandIn)
    server.files["/FINAL.csv"] = CONTENT
    release = pricefm.Release(f"{server.url}/FINAL.csv", hashlib.sha256(CONTENT).hexdigest())
    monkeypatch.setitem(pricefm.RELEASES, "v4", release)
    return server


def download(folder):
    pricefm.download_prices(folder / "prices.csv", {"release": "v4"}, folder / "store")
    return (folder / "prices.csv").read_bytes()


def test_the_release_is_fetched_once_even_if_the_output_is_deleted(mirror, tmp_path):
    assert download(tmp_path) == CONTENT
    (tmp_path / "prices.csv").unlink()
    assert download(tmp_path) == CONTENT
    assert len(mirror.requests) == 1


def test_passing_faults_are_retried(mirror, tmp_path):
    mirror.faults["FINAL"] = [CUT, (503, {})]
    assert download(tmp_path) == CONTENT


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ((200, CONTENT[:-3]), "SHA-256 checksum"),
        ((404, {}), "may have moved"),
        ((429, {}), "quota"),
        (CUT, "no usable answer"),
    ],
)
def test_a_lasting_fault_leaves_no_file(mirror, tmp_path, fault, message):
    mirror.faults["FINAL"] = [fault] * 10
    with pytest.raises(QdesnError, match=message):
        download(tmp_path)
    assert len(mirror.requests) <= 1 + len(PAUSES)
    assert not list(tmp_path.rglob("*.csv"))
