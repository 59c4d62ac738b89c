"""What to ask each service for."""

from datetime import date
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import (
    Field,
    JsonValue,
    StringConstraints,
    field_validator,
    model_validator,
)

from qdesn.errors import QdesnError
from qdesn.settings import Settings, check_order

Url = Annotated[str, StringConstraints(pattern=r"^https?://[^\s@]+$")]

# The first and last origin of each GloFAS version's operational forecasts
OPERATIONAL = {
    "2.1": (date(2019, 11, 4), date(2021, 5, 24)),
    "3.1": (date(2021, 5, 25), date(2023, 7, 24)),
    "4.0": (date(2023, 7, 25), date.max),
}


class Location(Settings):
    """A point on the globe."""

    latitude: float = Field(ge=-90, le=90)
    """Degrees north."""
    longitude: float = Field(ge=-180, le=360)
    """Degrees east; west is negative or above 180."""


class RiverCell(Location):
    """A GloFAS grid cell: the one at this point, or the best match nearby for a drainage area."""

    drainage_area: float | None = Field(None, gt=0)
    """The gauge's drainage area in km². Default: take the cell that holds the point."""
    upstream_area: Path | None = None
    """GloFAS's upstream area map (NetCDF). Downloads of version 4.0 fetch it if it is not given."""


class DateRange(Settings):
    """The days to download."""

    start: date | None = None
    """First day. Default: 1979-01-01. For ensembles, the first origin of the archive to keep."""
    end: date | None = None
    """Last day. Default: the latest there is."""

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        check_order(self.start, self.end)
        return self


class Usgs(DateRange):
    """Daily mean flow from the U.S. Geological Survey."""

    site: Annotated[str, StringConstraints(pattern=r"^\d{8,15}$")]
    """Site number, in quotes. `usgs: "11160500"` is short for `usgs: {site: "11160500"}`."""
    series: str | None = None
    """The `time_series_id` to take, at a site that has several."""
    url: Url = "https://api.waterdata.usgs.gov"
    """Root of the water-data service."""

    @model_validator(mode="before")
    @classmethod
    def _from_site_number(cls, given: Any) -> Any:
        return {"site": given} if isinstance(given, str | int) else given

    @field_validator("site", mode="before")
    @classmethod
    def _quoted(cls, site: Any) -> Any:
        if isinstance(site, int):
            raise QdesnError("put the site number in quotes: YAML misreads leading zeros")
        return site.removeprefix("USGS-") if isinstance(site, str) else site


class Glofas(RiverCell, DateRange):
    """GloFAS discharge from the Copernicus Early Warning Data Store."""

    version: Literal["2.1", "3.1", "4.0", "5.0"] = "4.0"
    """Model version. History, forecasts and reforecasts must share it."""
    request: dict[str, JsonValue] = Field(default_factory=dict)
    """Request keys to add or replace when the store changes its form; null removes a key."""
    url: Url = "https://ewds.climate.copernicus.eu/api"
    """Root of the data store's API."""
    upstream_area_url: Url = (
        "https://confluence.ecmwf.int/download/attachments/242067380/uparea_glofas_v4_0.nc"
    )
    """Where the upstream area map is fetched from."""

    @field_validator("version", mode="before")
    @classmethod
    def _unquoted(cls, version: Any) -> Any:
        return f"{version:.1f}" if isinstance(version, int | float) else version

    @model_validator(mode="after")
    def _map_fits_version(self) -> Self:
        usual_map = self.upstream_area_url == Glofas.model_fields["upstream_area_url"].default
        if self.drainage_area and self.version != "4.0" and usual_map and not self.upstream_area:
            raise QdesnError(
                f"`drainage_area` needs the map of GloFAS {self.version} as `upstream_area`; "
                "or leave it out and give the cell's coordinates"
            )
        return self

    def check_origin(self, origin: date) -> None:
        """Refuse an origin whose operational forecast came from another version."""
        if "system_version" in self.request:
            return
        ran = [name for name, (first, last) in OPERATIONAL.items() if first <= origin <= last]
        if not ran:
            raise QdesnError(
                f"GloFAS has no operational forecast for origin {origin}: the first is "
                f"{OPERATIONAL['2.1'][0]}. Choose a later origin."
            )
        if self.version not in ran:
            raise QdesnError(
                f"the forecast for origin {origin} came from GloFAS {ran[0]}, not {self.version}, "
                f'and versions do not mix. Choose another origin, set `version: "{ran[0]}"` for '
                "both history and forecasts, or name the `system_version` in `request`."
            )


class Era5Land(Location, DateRange):
    """Daily rain and soil water from ERA5-Land, through the Copernicus Climate Data Store."""

    request: dict[str, JsonValue] = Field(default_factory=dict)
    """Request keys to add or replace when the store changes its form; null removes a key."""
    url: Url = "https://cds.climate.copernicus.eu/api"
    """Root of the data store's API."""


class PriceFm(Settings):
    """A pinned release of the PriceFM data set."""

    release: Literal["v4"]
    """Which release. `pricefm: v4` is short for `pricefm: {release: v4}`."""
    url: Url | None = None
    """A mirror of the release's file. Its checksum must still match."""

    @model_validator(mode="before")
    @classmethod
    def _from_release(cls, given: Any) -> Any:
        return {"release": given} if isinstance(given, str) else given
