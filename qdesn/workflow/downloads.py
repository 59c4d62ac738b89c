"""The downloads that a config asks for, and which of them are due.

What has been fetched is kept in `STORE`, so running a download again costs little, and the
package's source is no reason to.
"""

import json
import logging
import math
import pkgutil
import sys
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import Any, NamedTuple

from qdesn.errors import Notice, QdesnError, about, as_notices, noting, warn
from qdesn.markets.settings import Market
from qdesn.project import project_path
from qdesn.rivers.settings import River
from qdesn.settings import Settings
from qdesn.sources.downloads import log
from qdesn.sources.downloads.asking.retries import PassingError, in_a_hurry
from qdesn.sources.downloads.keeping.schedule import Budget, last_origin, origins_param, refresh_day
from qdesn.sources.downloads.open_meteo.costs import first_and_daily
from qdesn.sources.settings import GaugeSource, Source
from qdesn.storage import write_text
from qdesn.workflow.kinds import NEWS, title

STORE = "data/downloads/fetched"
_MODULES = {
    "gauge": {"usgs": "usgs", "url": "url.tables"},
    "history": {
        "glofas": "copernicus.glofas_history",
        "open_meteo": "open_meteo.series",
        "url": "url.tables",
    },
    "forecasts": {
        "glofas": "copernicus.glofas_ensembles",
        "open_meteo": "open_meteo.flow_runs",
        "hefs": "noaa.hefs",
    },
    "reforecasts": {"glofas": "copernicus.glofas_ensembles"},
    "weather": {
        "era5_land": "copernicus.era5_land",
        "open_meteo": "open_meteo.series",
        "url": "url.tables",
    },
    "weather_forecasts": {"open_meteo": "open_meteo.weather_runs"},
    "prices": {"pricefm": "pricefm", "entsoe": "entsoe.prices", "url": "url.tables"},
}
RULES = tuple(f"download_{kind}" for kind in _MODULES)


class Download(NamedTuple):
    """One input of one case."""

    case: str
    rule: str
    place: str  # a table, or a folder of ensembles
    arguments: dict[str, Any]
    day: str | None  # changes daily while the source can grow or be revised
    service: str  # its key in the config
    is_live: bool = False  # whether it serves a river's present forecast

    @property
    def name(self) -> str:
        """The input's name in its case, such as "nws/forecasts"."""
        folder = project_path("data/downloads", self.case)
        return Path(self.place).relative_to(folder).with_suffix("").as_posix()

    @property
    def target(self) -> str:
        """The table, or the folder's listing."""
        return self.place if self.place.endswith(".csv") else f"{self.place}/listing.txt"

    @property
    def fills_in(self) -> bool:
        """Whether it has an archive that grows within a budget of time."""
        if self.rule == "download_weather_forecasts":
            return "past_runs" in self.arguments["source"]
        if self.service != "glofas" or self.rule == "download_history":
            return False
        latest = self.arguments.get("origins") == "latest"
        return self.rule == "download_reforecasts" or (
            latest and "start" in self.arguments["source"]
        )

    def can_be_left_out(self, error: QdesnError) -> bool:
        """Whether the case goes on after this error. A study needs the inputs that it is about."""
        if self.is_live:
            return self.name != "gauge"
        is_further = self.name == "weather_forecasts" or self.name.endswith("/forecasts")
        return is_further and isinstance(error, PassingError)

    def notices(self) -> list[Notice]:
        """What the last attempt warned of. It bears on the results until the next attempt."""
        if not self._notices_file.exists():
            return []
        return as_notices(json.loads(self._notices_file.read_bytes()))

    def is_due(self) -> bool:
        """Whether it has yet to finish as it is now set up, or has lost a file since."""
        return not self._state_file.exists() or self._state_file.read_text() != self._state()

    def run(self, share: float = 1, after_report: bool = False, shows_news: bool = True) -> None:
        """Bring the target up to date; or, `after_report`, only add to the store.

        An archive that fills in gets this `share` of its budget.
        """
        self._state_file.unlink(missing_ok=True)
        budget = {"budget": Budget(share, after_report)} if self.fills_in else {}
        download = self._function("download")
        with _news_shown(self.case) if shows_news else nullcontext():
            is_unfinished = download(
                self.target, **self.arguments, **budget, store=str(project_path(STORE))
            )
        if not (is_unfinished or after_report):
            write_text(self._state(), self._state_file)

    def run_or_leave_out(self, share: float = 1, shows_news: bool = True) -> None:
        """`run`, and keep its `notices`. An error becomes one if the case can do without."""
        with noting() as notices, about(self.name):
            try:
                self.run(share, shows_news=shows_news)
            except QdesnError as error:
                if not self.can_be_left_out(error):
                    raise
                warn(f"the forecast goes on without `{self.name}`. {error}", failed=True)
        write_text(json.dumps(notices), self._notices_file)

    def check(self) -> str:
        """What a small request to the service shows."""
        with in_a_hurry():
            return str(self._function("check")(**self.arguments, store=STORE))

    def _function(self, verb: str) -> Any:
        kind = self.rule.removeprefix("download_")
        module = _MODULES[kind][self.service]
        return pkgutil.resolve_name(f"qdesn.sources.downloads.{module}:{verb}_{kind}")

    @property
    def _state_file(self) -> Path:
        return Path(self.place).with_name(f".{self.rule}")

    @property
    def _notices_file(self) -> Path:
        return Path(self.place).with_name(f".{self.rule}.warnings")

    def _state(self) -> str:
        """The settings and the files, as text. A download that finishes keeps this."""
        files = sorted(file.name for file in Path(self.place).glob("[!.]*"))
        return json.dumps(
            [self.arguments, self.day, self.service, Path(self.place).exists(), files]
        )


def downloads_of(case: str, settings: Settings) -> list[Download]:
    """A download for each of a case's inputs that comes from a service."""
    if not isinstance(settings, River | Market):
        return []
    sources = settings.sources().items()
    return [_download(case, name, source, settings) for name, source in sources if source.service]


def _download(case: str, name: str, source: Source, settings: River | Market) -> Download:
    """The download of the input `name`."""
    service = source.service
    assert service
    kind = _kind(name)
    is_hourly = isinstance(settings, River) and _is_hourly(settings, kind, source)
    # Open-Meteo's past weather grows by whole days.
    grows_hourly = is_hourly and source.key != "open_meteo"
    if kind == "reforecasts" or source.key == "pricefm":
        day = None  # these never change
    elif kind == "forecasts" and isinstance(settings, River):
        day = refresh_day(last_origin(settings.origins, service), grows_hourly)
    else:
        day = refresh_day(service.end, grows_hourly)

    # A table at an address needs the keys that say how to read it.
    arguments = {"source": _plain(source if source.key == "url" else service)}
    if isinstance(settings, River):
        arguments |= _series_wanted(source, is_hourly)
        arguments |= _for_river(case, name, source, settings)
    elif source.key == "entsoe":
        arguments["unit"] = settings.unit
    place = str(source.path(case, name))
    is_live = isinstance(settings, River) and settings.is_live
    return Download(case, f"download_{kind}", place, arguments, day, source.key, is_live)


def _for_river(case: str, name: str, source: Source, river: River) -> dict[str, Any]:
    """The arguments that a download takes from its river's other settings."""
    kind = _kind(name)
    arguments: dict[str, Any] = {}
    if kind == "forecasts":
        arguments["origins"] = origins_param(river.origins, river.steps_a_day)
        if name != kind and source.key != "glofas":
            arguments["origins"] = None  # a further system's kept runs may lack some
    if source.key == "glofas" and kind != "history":
        arguments["horizon"] = math.ceil(river.horizon / river.steps_a_day)
    if source.key == "open_meteo":
        arguments |= _for_open_meteo(case, name, river)
    if source.key == "url":
        arguments["kind"] = kind
    return arguments


def download_notices(case: str, settings: Settings) -> list[Notice]:
    """What a case's downloads warned of, though they may have run in an earlier run."""
    return [notice for each in downloads_of(case, settings) for notice in each.notices()]


def _kind(name: str) -> str:
    """The kind of an input, which is "forecasts" for another system's "nws/forecasts" too."""
    return name.rpartition("/")[2]


def _plain(settings: Settings) -> Any:
    return settings.model_dump(mode="json", exclude_defaults=True)


def _is_hourly(river: River, kind: str, source: Source) -> bool:
    """Whether the river wants values within a day from this source, and the service has them."""
    is_weather = source.key == "open_meteo" and kind.startswith("weather")
    return not river.is_daily and (is_weather or source.key in ("usgs", "url", "hefs"))


def _series_wanted(source: Source, is_hourly: bool) -> dict[str, bool]:
    """The flags by which a download differs from one of daily flows."""
    flags = {"hourly": is_hourly}
    if isinstance(source, GaugeSource) and source.usgs:
        flags |= {"is_stage": source.is_stage, "instantaneous": is_hourly and source.instantaneous}
    return {name: True for name, is_so in flags.items() if is_so}


def _for_open_meteo(case: str, name: str, river: River) -> dict[str, Any]:
    """What a download from Open-Meteo has to know of the river's other inputs."""
    sources = river.sources()
    costs = [
        first_and_daily(_kind(n), s.service) for n, s in sources.items() if s.key == "open_meteo"
    ]
    arguments: dict[str, Any] = {"needs": [case, *map(sum, zip(*costs, strict=True))]}
    if _kind(name) == "weather_forecasts":
        arguments["weather"] = _plain(sources["weather"]) if "weather" in sources else None
    elif _kind(name) != "weather":
        system = {n: s for n, s in sources.items() if Path(n).parent == Path(name).parent}
        arguments["gauge"] = _plain(sources["gauge"])
        if river.rating and river.gauge.is_stage:
            arguments["gauge"]["rating"] = _plain(river.rating)
        arguments["beside"] = [_plain(s.service) for s in system.values() if s.key == "glofas"]
    return arguments


@contextmanager
def _news_shown(case: str) -> Iterator[None]:
    """Copy the downloads' log to the job's log and to the terminal."""
    handlers = [logging.StreamHandler(stream) for stream in (sys.stdout, sys.stderr)]
    log.setLevel(logging.INFO)
    for handler in handlers:
        handler.setFormatter(logging.Formatter(f"%(asctime)s {title(case)}{NEWS}%(message)s", "%X"))
        log.addHandler(handler)
    try:
        yield
    finally:
        for handler in handlers:
            log.removeHandler(handler)
