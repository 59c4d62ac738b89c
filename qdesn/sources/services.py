"""What to ask each service for."""

import re
from datetime import date
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal, Self
from urllib.parse import urlsplit

from pydantic import (
    Field,
    JsonValue,
    StringConstraints,
    field_validator,
    model_validator,
)

from qdesn.errors import QdesnError
from qdesn.settings import Settings, check_order
from qdesn.sources.formats import TimeZone

Url = Annotated[str, StringConstraints(pattern=r"^https?://[^\s@]+$")]

PLACEHOLDER = re.compile(r"\{(?P<name>\w+)(:(?P<form>[^{}]*%[^{}]*))?\}")  # in a table's address
ECMWF_ENSEMBLE = "ecmwf_ifs025_ensemble"
NOAA_URL = "https://api.water.noaa.gov"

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
    """A gauge of the U.S. Geological Survey: its daily means or, for a shorter `step`, its
    continuous readings, which by default start on 2007-10-01."""

    credit: ClassVar[str] = "Gauge data courtesy of the U.S. Geological Survey."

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

    credit: ClassVar[str] = (
        "Contains modified Copernicus Emergency Management Service information (GloFAS)."
    )
    title: ClassVar[str] = "GloFAS"
    delay: ClassVar[int] = 5  # days by which the history trails an origin

    version: Literal["2.1", "3.1", "4.0", "5.0"] = "4.0"
    """Model version. History, forecasts and reforecasts must share it."""
    minutes: float = Field(1, ge=0, le=7 * 24 * 60)
    """Time that a run spends on reforecasts, or on the archive beside `origins: latest`. All but
    20 seconds of it come after the report; jobs left in the queue are collected by the next run."""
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

    credit: ClassVar[str] = (
        "Contains modified Copernicus Climate Change Service information (ERA5-Land)."
    )
    delay: ClassVar[int] = 5
    columns: ClassVar[tuple[str, ...]] = ("precipitation", "soil_moisture")  # in mm and m³/m³

    request: dict[str, JsonValue] = Field(default_factory=dict)
    """Request keys to add or replace when the store changes its form; null removes a key."""
    url: Url = "https://cds.climate.copernicus.eu/api"
    """Root of the data store's API."""


_OPEN_METEO = (
    "by Open-Meteo.com (https://open-meteo.com), under CC BY 4.0 and, without a paid key, for "
    "non-commercial use only"
)


class OpenMeteo(Location, DateRange):
    """What Open-Meteo's services share."""

    first_day: ClassVar[date] = date(1997, 1, 1)  # where its GloFAS reanalysis starts

    start: date | None = None
    """First day. Default: 1997-01-01. For forecasts, the first of the kept origins to use."""
    url: Url
    """Root of the service's host."""


class OpenMeteoFlood(OpenMeteo):
    """GloFAS 4 from Open-Meteo, which needs no account. Give the gauge's true coordinates."""

    credit: ClassVar[str] = (
        f"River discharge {_OPEN_METEO}; it contains modified Copernicus Emergency Management "
        "Service information (GloFAS)."
    )
    delay: ClassVar[int] = 0  # the first leads of past runs carry the history up to the origin
    title: ClassVar[str] = "GloFAS"
    version: ClassVar[str] = "4.0"

    url: Url = "https://flood-api.open-meteo.com"
    """Root of the service's host."""
    search: int = Field(2, ge=0, le=4)
    """Cells to each side that are compared with the gauge. 0 takes the one that holds the point."""
    drainage_area: float | None = Field(None, gt=0)
    """The gauge's drainage area in km². It helps to explain why no cell fits."""
    longitude_offset: float = Field(-0.05, ge=-1, le=1)
    """Degrees from a GloFAS cell's longitude to Open-Meteo's label for it."""


class OpenMeteoWeather(OpenMeteo):
    """Past weather from Open-Meteo: ERA5's rain, and ERA5-Land's temperature and soil water."""

    credit: ClassVar[str] = (
        f"Weather data {_OPEN_METEO}; it contains modified Copernicus Climate Change Service "
        "information (ERA5 and ERA5-Land)."
    )
    delay: ClassVar[int] = 5

    url: Url = "https://archive-api.open-meteo.com"
    """Root of the service's host."""
    columns: tuple[Literal["precipitation", "temperature", "soil_moisture"], ...] = Field(
        ("precipitation", "temperature", "soil_moisture"), min_length=1
    )
    """What to fetch, in mm, °C and m³/m³."""


class OpenMeteoEnsemble(OpenMeteo):
    """Weather ensembles from Open-Meteo: `precipitation` in mm and `temperature` in °C."""

    credit: ClassVar[str] = f"Weather forecasts of ECMWF or NOAA, served {_OPEN_METEO}."

    url: Url = "https://ensemble-api.open-meteo.com"
    """Root of the service's host."""
    model: Literal[
        "ecmwf_ifs025_ensemble", "ecmwf_aifs025_ensemble", "ncep_gefs025", "ncep_gefs05"
    ] = "ecmwf_ifs025_ensemble"
    """The ensemble: ECMWF's have 51 members and 15 days; NOAA's have 31, and 10 or 35 days."""
    past_runs: int = Field(0, ge=0, le=1000)
    """Days before the first kept ensemble for which ECMWF's single runs are fetched, to calibrate
    on. Each takes one unit of the quota, once. 45 are the fewest that calibrate every lead."""
    past_runs_url: Url | None = None
    """Root of their host. Default: https://single-runs-api.open-meteo.com, or `url` if that is
    given."""

    @model_validator(mode="after")
    def _past_runs_are_ecmwfs(self) -> Self:
        if self.past_runs and self.model != ECMWF_ENSEMBLE:
            raise QdesnError(
                f"`past_runs` cannot calibrate {self.model}, since they are of ECMWF's physical "
                "model; remove `past_runs` or `model`"
            )
        return self

    @property
    def past_runs_root(self) -> str:
        """The host of the past runs."""
        return self.past_runs_url or self.url.replace(
            "//ensemble-api.open-meteo.com", "//single-runs-api.open-meteo.com"
        )

    @property
    def size(self) -> tuple[int, int]:
        """The model's days and members."""
        return {"ncep_gefs025": (10, 31), "ncep_gefs05": (35, 31)}.get(self.model, (15, 51))


class Hefs(DateRange):
    """NOAA's official river ensemble, from the Hydrologic Ensemble Forecast Service."""

    credit: ClassVar[str] = "River ensembles (HEFS) are from NOAA's National Weather Service."
    title: ClassVar[str] = "HEFS"

    location: Annotated[str, StringConstraints(pattern=r"^[A-Za-z0-9]{3,12}$", to_upper=True)]
    """The National Weather Service's code for the site. `hefs: FOLC1` is short for
    `hefs: {location: FOLC1}`."""
    timezone: TimeZone | None = None
    """Zone of the gauge's days, such as America/Denver. Default: the whole hours from UTC that fit
    the site's longitude."""
    start: date | None = None
    """The first of the kept origins to use. Default: all."""
    url: Url = NOAA_URL
    """Root of the service's host."""

    @model_validator(mode="before")
    @classmethod
    def _from_location(cls, given: Any) -> Any:
        return {"location": given} if isinstance(given, str) else given


class WebTable(DateRange):
    """A table at an address. The keys beside `url` say how to read it, as they do for a `file`."""

    address: str
    """Where it is. `{start}` and `{end}` become dates, in another form if written as
    `{start:%d.%m.%Y}`; `{key}` becomes the variable QDESN_URL_KEY. `url: ADDRESS` is short for
    `url: {address: ADDRESS}`."""
    agency: str | None = Field(None, max_length=300)
    """Whom the report credits, with any licence. Default: the address's host."""

    @model_validator(mode="before")
    @classmethod
    def _from_address(cls, given: Any) -> Any:
        return {"address": given} if isinstance(given, str) else given

    @field_validator("address")
    @classmethod
    def _can_be_asked(cls, address: str) -> str:
        """No message quotes the address, which may hold a key."""
        parts = urlsplit(address)
        is_web = parts.scheme in ("http", "https") and parts.hostname
        if not is_web or re.search(r"[@{\s]", parts.netloc) or not address.isprintable():
            raise QdesnError(
                "give an address that starts with https:// or http:// and a host, with no user "
                "name or password"
            )
        names = {match["name"] for match in PLACEHOLDER.finditer(address)}
        if unknown := names - {"start", "end", "key"}:
            raise QdesnError(f"{{{min(unknown)}}} is none of {{start}}, {{end}} and {{key}}")
        if re.search(r"\{(start|end):", PLACEHOLDER.sub("", address)):
            raise QdesnError("write the form of a date in codes, as in {start:%d.%m.%Y}")
        return address

    @property
    def place(self) -> str:
        """The address without its query, for messages."""
        return self.address.partition("?")[0]

    @property
    def takes_a_period(self) -> bool:
        """Whether the address names both ends of the days that it asks for."""
        return {"start", "end"} <= {match["name"] for match in PLACEHOLDER.finditer(self.address)}

    @property
    def credit(self) -> str:
        """A sentence for the report."""
        return f"Data from {(self.agency or urlsplit(self.address).netloc).rstrip('.')}."


class Entsoe(DateRange):
    """Day-ahead prices, and forecasts of load, solar and wind, from ENTSO-E."""

    credit: ClassVar[str] = (
        "Prices, and forecasts of load, solar and wind, are from the ENTSO-E Transparency Platform."
    )

    zones: tuple[Annotated[str, StringConstraints(pattern=r"^[\w()-]{2,20}$")], ...] = Field(
        min_length=1
    )
    """Bidding zones, such as DE_LU, FR, DK_1 and IT_NORD, or DE-LU, DK1 and IT-North."""
    start: date
    """First day of delivery."""
    url: Url | None = None
    """The API's address, or its host's root. Default: https://web-api.tp.entsoe.eu/api."""


class PriceFm(Settings):
    """A pinned release of the PriceFM data set."""

    credit: ClassVar[str] = "Prices are from PriceFM (arXiv 2508.04875), under CC BY 4.0."

    release: Literal["v4"]
    """Which release. `pricefm: v4` is short for `pricefm: {release: v4}`."""
    url: Url | None = None
    """A mirror of the release's file. Its checksum must still match."""

    @model_validator(mode="before")
    @classmethod
    def _from_release(cls, given: Any) -> Any:
        return {"release": given} if isinstance(given, str) else given
