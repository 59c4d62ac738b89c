import gc
import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from qdesn.start_up import spare_the_collector

SHARED = Path(__file__).resolve().parents[2] / "shared"

# Tests run in parallel processes, where threaded BLAS only gets in the way.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
spare_the_collector()

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=40,
    database=None,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")


def pytest_collection_modifyitems(items):
    """The long runs of the workflow start first, so that no core idles at the end."""
    items.sort(key=lambda item: "workflow" not in item.nodeid.partition("::")[0])


def pytest_collection_finish():
    """What the imports made stays until the end, so the garbage collector need not walk it."""
    gc.freeze()


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    """Where the reference data is present, a test that needs it may not be skipped."""
    report = yield
    if report.skipped and "shared" in item.fixturenames and SHARED.is_dir():
        report.outcome = "failed"
        report.longrepr = f"it was skipped, although ../shared is here: {report.longrepr}"
    return report


@pytest.fixture(scope="session")
def shared():
    """The folder of reference data beside the checkout, which cannot be redistributed."""
    if not SHARED.is_dir():
        pytest.skip("the reference data in ../shared is not here")
    return SHARED


@pytest.fixture
def here(tmp_path, monkeypatch):
    """An empty working directory."""
    monkeypatch.chdir(tmp_path)
    return tmp_path
