"""Where each input comes from, and how to read a file that does not explain itself."""

import codecs
from collections.abc import Iterable
from datetime import date
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal, Self
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from pydantic import (
    AfterValidator,
    Field,
    JsonValue,
    StringConstraints,
    field_validator,
    model_validator,
)

from qdesn.errors import QdesnError
from qdesn.settings import Settings, check_order


def _known_zone(name: str) -> str:
    try:
        ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise QdesnError(
            f"unknown time zone {name!r}; use a name such as Europe/Berlin or UTC"
        ) from None
    return name


TimeZone = Annotated[str, AfterValidator(_known_zone)]
Url = Annotated[str, StringConstraints(pattern=r"^https?://[^\s@]+$")]
FlowUnit = Literal["m3/s", "ft3/s", "l/s"]

# The first and last origin of each GloFAS version's operational forecasts
OPERATIONAL = {
    "2.1": (date(2019, 11, 4), date(2021, 5, 24)),
    "3.1": (date(2021, 5, 25), date(2023, 7, 24)),
    "4.0": (date(2023, 7, 25), date.max),
}


class TableFormat(Settings):
    """Options for a table whose layout is ambiguous. Most files need none."""

    time: str | None = None
    """Name of the column of dates or times. Default: found by its name and content."""
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    """Order of day, month and year in dates such as 01/02/2024: dmy, mdy or ymd."""
    decimal: Literal[".", ","] | None = None
    """Decimal mark, '.' or ',', for numbers such as 1,234."""
    encoding: str | None = None
    """Text encoding, such as cp1250, for a file that is not in Unicode."""
    timezone: TimeZone | None = None
    """Zone of the clock, such as Europe/Berlin or UTC. Stamps with an offset are moved to it."""
    sheet: str | None = None
    """Name of the sheet of a workbook."""
    duplicates: Literal["refuse", "first", "last", "mean"] = "refuse"
    """For rows with different values for one time: refuse, or take the first, last or mean."""
    missing: tuple[str, ...] = ()
    """Further marks for a missing value, such as -1 or broken."""

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, name: str | None) -> str | None:
        try:
            if name is not None:
                codecs.lookup(name)
                b"a".decode(name, "ignore")
        except LookupError:
            raise QdesnError(f"unknown encoding {name!r}; use a name such as cp1252") from None
        return name

    @field_validator("missing", mode="before")
    @classmethod
    def _marks_as_text(cls, marks: Any) -> Any:
        listed = marks if isinstance(marks, list | tuple) else [marks]
        return tuple(str(mark) if isinstance(mark, int | float) else mark for mark in listed)


def option_hint(name: str, value: str) -> str:
    """How a user sets a `TableFormat` option, on the command line and in a config."""
    shown = value if value.replace("/", "").replace("-", "").isalnum() else repr(value)
    return f"--{name.replace('_', '-')} {shown} (in a config, `{name}: {shown}`)"


class LocalFile(TableFormat):
    """A table on disk."""

    file: Path
    """Path of the table."""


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


class Source(TableFormat):
    """An input that is either local or downloaded."""

    _local: ClassVar[str] = "file"
    _service: ClassVar[str]

    @property
    def service(self) -> Any:
        """The settings of the download, or None for a local input."""
        return getattr(self, self._service)

    def path(self, case: str, name: str) -> Path:
        """Where the input `name` of a case such as "rivers/fulda" is, once it is downloaded."""
        suffix = ".csv" if self._local == "file" else ""
        return getattr(self, self._local) or Path("data/downloads", case, name + suffix)

    @model_validator(mode="after")
    def _one_alternative(self) -> Self:
        local, service = getattr(self, self._local), getattr(self, self._service)
        if (local is None) == (service is None):
            raise QdesnError(f"give exactly one of `{self._local}` and `{self._service}`")
        if service is not None:
            given = self.model_dump(exclude_defaults=True, exclude={self._service, "reforecasts"})
            if given:
                raise QdesnError(
                    f"`{next(iter(given))}` applies to `{self._local}` only; remove it, "
                    f"since `{self._service}` downloads need no help to be read"
                )
        return self


class FlowSource(Source):
    """What all sources of discharge share."""

    unit: FlowUnit | None = None
    """Unit of the flows. Default: what the file states, else m3/s."""


class GaugeSource(FlowSource):
    """The measured flow."""

    _service = "usgs"

    file: Path | None = None
    """A table of daily or finer flows."""
    column: str | None = None
    """Name of the flow column. Default: the only numeric one, or the one named like a flow."""
    usgs: Usgs | None = None
    """A USGS site to download."""


class HistorySource(FlowSource):
    """The hydrological model's simulation of the past."""

    _service = "glofas"

    file: Path | None = None
    """A table of daily flows, or a GloFAS NetCDF or GRIB file."""
    column: str | None = None
    """Name of the flow column. Default: the only numeric one, or the one named like a flow."""
    cell: RiverCell | None = None
    """The river's cell, in a GloFAS file that has several."""
    glofas: Glofas | None = None
    """The GloFAS history to download."""


class EnsembleSource(FlowSource):
    """An archive of ensemble forecasts of the flow."""

    _local = "directory"
    _service = "glofas"

    directory: Path | None = None
    """A folder with a file for each origin, such as 2022-12-25.csv: a date column, then members."""
    cell: RiverCell | None = None
    """The river's cell, in GloFAS files that have several."""
    glofas: Glofas | None = None
    """The GloFAS ensembles to download."""


class ForecastSource(EnsembleSource):
    """The hydrological model's ensemble forecasts."""

    reforecasts: EnsembleSource | None = None
    """Forecasts rerun for past years. They serve calibration and are not forecast from."""


class WeatherSource(Source):
    """Observed weather over the catchment."""

    _service = "era5_land"

    file: Path | None = None
    """A table of daily values. Every numeric column is used."""
    era5_land: Era5Land | None = None
    """The ERA5-Land cell to download."""


class PriceSource(Source):
    """Prices, and day-ahead forecasts of load, solar and wind."""

    _service = "pricefm"

    file: Path | None = None
    """A table with columns such as FR-price, FR-load, FR-solar and FR-wind."""
    pricefm: PriceFm | None = None
    """The PriceFM release to download."""


def check_versions(
    history: HistorySource | None, forecasts: ForecastSource | None, origins: Iterable[date] = ()
) -> None:
    """Refuse downloads that would mix GloFAS versions, given the origins that the config names."""
    if forecasts is None:
        return
    sources = {"history": history, "forecasts": forecasts, "reforecasts": forecasts.reforecasts}
    versions = {key: s.glofas.version for key, s in sources.items() if s and s.glofas}
    if len(set(versions.values())) > 1:
        listed = ", ".join(f"{key} {version}" for key, version in versions.items())
        raise QdesnError(f"GloFAS versions do not mix ({listed}). Give them all one `version`.")
    if forecasts.glofas:
        if forecasts.glofas.version not in OPERATIONAL:
            forecasts.glofas.check_origin(date.today())
        for origin in filter(None, [*origins, forecasts.glofas.start, forecasts.glofas.end]):
            forecasts.glofas.check_origin(origin)
