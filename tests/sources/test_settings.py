import subprocess
import sys
from datetime import date, timedelta
from types import SimpleNamespace

import pytest
from pydantic import ValidationError

from qdesn.errors import QdesnError
from qdesn.sources.downloads.keeping import schedule
from qdesn.sources.services import DateRange
from qdesn.sources.settings import (
    ForecastSource,
    GaugeSource,
    HistorySource,
    PriceSource,
    check_versions,
)

CELL = {"latitude": 37.05, "longitude": -122.05}


@pytest.mark.parametrize(
    ("kind", "given", "message"),
    [
        (GaugeSource, {}, "exactly one of `file`, `usgs` and `url`"),
        (PriceSource, {"file": "a.csv", "pricefm": "v4"}, "exactly one"),
        (GaugeSource, {"usgs": 0o1646500}, "in quotes"),
        (GaugeSource, {"usgs": "../x"}, "should match pattern"),
        (GaugeSource, {"usgs": "11160500", "unit": "ft3/s"}, "`unit` applies to `file` only"),
        (GaugeSource, {"file": "a.csv", "timezone": "Mars/Olympus"}, "unknown time zone"),
        (GaugeSource, {"file": "a.csv", "encoding": "zip"}, "unknown encoding"),
        (HistorySource, {"glofas": CELL | {"start": "2021-01-02", "end": "2021-01-01"}}, "before"),
        (HistorySource, {"glofas": CELL | {"version": 3.1, "drainage_area": 9}}, "needs the map"),
        (HistorySource, {"glofas": CELL | {"url": "https://me:key@host"}}, "should match pattern"),
    ],
)
def test_faulty_sources_are_refused(kind, given, message):
    with pytest.raises(ValidationError, match=message):
        kind(**given)


@pytest.mark.parametrize(
    ("history", "forecasts", "reforecasts", "origin", "message"),
    [
        ("5.0", "4.0", "4.0", "2024-01-01", "history 5.0, forecasts 4.0"),
        ("4.0", "4.0", "3.1", "2024-01-01", "reforecasts 3.1"),
        ("4.0", "4.0", "4.0", "2023-07-24", "came from GloFAS 3.1"),
        ("3.1", "3.1", "3.1", "2023-07-25", "came from GloFAS 4.0"),
        ("5.0", "5.0", "5.0", "2026-01-01", "came from GloFAS 4.0"),
        ("2.1", "2.1", "2.1", "2019-01-01", "no operational forecast"),
    ],
)
def test_glofas_versions_do_not_mix(history, forecasts, reforecasts, origin, message):
    history, forecasts, reforecasts = (
        {"glofas": CELL | {"version": version}} for version in (history, forecasts, reforecasts)
    )
    sources = HistorySource(**history), ForecastSource(**forecasts, reforecasts=reforecasts)
    with pytest.raises(QdesnError, match=message):
        check_versions(*sources, [date.fromisoformat(origin)])


def test_downloads_rerun_daily_only_while_their_end_can_change():
    today, old = schedule.today(), date(2024, 1, 1)
    assert schedule.refresh_day(None) == schedule.refresh_day(today - timedelta(30)) == str(today)
    assert schedule.refresh_day(old) is None
    assert schedule.last_origin((old,), DateRange()) == old
    assert schedule.last_origin((old,), DateRange(start=old)) is None
    assert schedule.last_origin("latest", DateRange()) is None
    assert schedule.last_origin(SimpleNamespace(end=None), DateRange()) is None


def test_what_the_snakefile_imports_is_light():
    modules = (
        "qdesn.sources.settings, qdesn.sources.archive, qdesn.sources.downloads.asking.retries"
    )
    code = f"import sys, {modules}; sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
