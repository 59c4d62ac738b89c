"""The downloads that a config asks for, and which of them are due.

What has been fetched is kept in `STORE`, so running a download again costs little, and the
package's source is no reason to.
"""

import json
import pkgutil
from pathlib import Path
from typing import Any, NamedTuple

from qdesn.markets.settings import Market
from qdesn.rivers.settings import River
from qdesn.settings import Settings
from qdesn.sources.downloads.schedule import last_origin, origins_param, refresh_day
from qdesn.storage import write_text

STORE = "data/downloads/fetched"
_MODULES = {
    "gauge": "usgs",
    "history": "glofas_history",
    "forecasts": "glofas_ensembles",
    "reforecasts": "glofas_ensembles",
    "weather": "era5_land",
    "prices": "pricefm",
}
RULES = tuple(f"download_{name}" for name in _MODULES)


class Download(NamedTuple):
    """One input of one case."""

    case: str
    rule: str
    place: str  # a table, or a folder of ensembles
    arguments: dict[str, Any]
    day: str | None  # changes daily while the source can grow or be revised

    @property
    def target(self) -> str:
        """The table, or the folder's listing."""
        return self.place if self.place.endswith(".csv") else f"{self.place}/listing.txt"

    def is_due(self) -> bool:
        """Whether it has yet to run as it is now set up, or has lost a file since."""
        return not self._note.exists() or self._note.read_text() != self._state()

    def run(self) -> None:
        """Bring the target up to date."""
        self._note.unlink(missing_ok=True)
        module = _MODULES[self.rule.removeprefix("download_")]
        fetch = pkgutil.resolve_name(f"qdesn.sources.downloads.{module}:{self.rule}")
        fetch(self.target, **self.arguments, store=STORE)
        write_text(self._state(), self._note)

    @property
    def _note(self) -> Path:
        return Path("data/downloads", self.case, f".{self.rule}")

    def _state(self) -> str:
        files = sorted(file.name for file in Path(self.place).glob("[!.]*"))
        return json.dumps([self.arguments, self.day, Path(self.place).exists(), files])


def downloads_of(case: str, settings: Settings) -> list[Download]:
    """Those of a case's inputs that come from a service."""
    found = []
    for name, source in settings.sources().items() if isinstance(settings, River | Market) else ():
        if service := source.service:
            arguments = {"source": service.model_dump(mode="json", exclude_defaults=True)}
            day = None if name in ("reforecasts", "prices") else refresh_day(service.end)
            if name == "forecasts" and isinstance(settings, River):
                arguments["origins"] = origins_param(settings.origins)
                day = refresh_day(last_origin(settings.origins, service))
            place = str(source.path(case, name))
            found.append(Download(case, f"download_{name}", place, arguments, day))
    return found
