"""Where each input comes from: a file, or a service."""

import re
from collections.abc import Iterable
from datetime import date
from pathlib import Path
from typing import Any, ClassVar, Literal, Self, get_args

from pydantic import (
    Field,
    ValidationInfo,
    field_validator,
    model_validator,
)

from qdesn.errors import QdesnError
from qdesn.project import project_path
from qdesn.settings import Name
from qdesn.sources.formats import FlowUnit, LocalFile, StageUnit, TableFormat
from qdesn.sources.services import (
    OPERATIONAL,
    Entsoe,
    Era5Land,
    Glofas,
    Hefs,
    OpenMeteoEnsemble,
    OpenMeteoFlood,
    OpenMeteoWeather,
    PriceFm,
    RiverCell,
    Usgs,
    WebTable,
)


class Source(TableFormat):
    """An input that is either local or downloaded."""

    _local: ClassVar[tuple[str, ...]] = ("file",)
    _services: ClassVar[tuple[str, ...]]
    _beside_a_service: ClassVar[tuple[str, ...]] = ()

    @property
    def key(self) -> str:
        """The key that says where the input comes from, such as "file" or "usgs"."""
        return next(key for key in (*self._local, *self._services) if getattr(self, key))

    @property
    def service(self) -> Any:
        """The settings of the download, or None for a local input."""
        return None if self.key in self._local else getattr(self, self.key)

    def path(self, case: str, name: str) -> Path:
        """Where the input `name` of a case such as "rivers/fulda" is, once it is downloaded."""
        if self.service is None:
            return getattr(self, self.key)
        file = name if "directory" in self._local else f"{name}.csv"
        return project_path("data/downloads", case, file)

    def as_stored(self) -> Self:
        """How to read a river's table at `path`. A download is stored plain, once read."""
        if not self.service:
            return self
        kept = self.model_dump(include={"quantity", "instantaneous"})
        plain = {"file": "plain.csv", "stamps": "start", "timezone": self.timezone and "UTC"}
        return self.model_validate(plain | kept)

    @model_validator(mode="after")
    def _one_alternative(self) -> Self:
        *keys, last = (f"`{key}`" for key in (*self._local, *self._services))
        if sum(bool(getattr(self, key)) for key in (*self._local, *self._services)) != 1:
            raise QdesnError(f"give exactly one of {', '.join(keys)} and {last}")
        if self.key == "url":
            return self
        allowed = {self.key, *self._beside_a_service}
        if self.service and (given := self.model_dump(exclude_defaults=True, exclude=allowed)):
            raise QdesnError(
                f"`{next(iter(given))}` applies to `{self._local[0]}` only; remove it, "
                f"since `{self.key}` downloads need no help to be read"
            )
        return self


class FlowSource(Source):
    """What all sources of discharge share."""

    unit: FlowUnit | None = None
    """Unit of the flows. Default: what the file states, else m3/s."""
    area: float | None = Field(None, gt=0)
    """The catchment's area in km², for flows in mm/day."""
    instantaneous: bool = False
    """Each value is a reading at the instant of its stamp, and not the mean of a period. If the
    river's own gauge is so, those readings are what is forecast."""

    @model_validator(mode="after")
    def _an_instant_has_no_end(self) -> Self:
        if self.instantaneous and self.stamps == "end":
            raise QdesnError("`instantaneous` readings have no period to end. Remove `stamps`")
        return self

    @model_validator(mode="after")
    def _depth_needs_an_area(self) -> Self:
        if self.unit == "mm/day" and self.area is None:
            raise QdesnError("flows in mm/day need the catchment's `area`, in km²")
        return self


class GaugeSource(FlowSource):
    """The measured flow, or the water level."""

    _services = ("usgs", "url")
    _beside_a_service = ("quantity", "instantaneous")

    file: Path | None = None
    """A table of flows or levels, at the river's step or finer."""
    quantity: Literal["discharge", "stage"] = "discharge"
    """What is measured. A `stage` is a water level above any datum, and may be negative."""
    unit: FlowUnit | StageUnit | None = None  # type: ignore[assignment]
    """Unit of the values. Default: what the file states, else m3/s or m."""
    column: str | None = None
    """Name of the column. Default: the only numeric one, or the one named like the quantity."""
    usgs: Usgs | None = None
    """A USGS site to download."""
    url: WebTable | None = None
    """The address of such a table as `file` takes, to fetch each day."""

    @property
    def is_stage(self) -> bool:
        """Whether it measures a water level."""
        return self.quantity == "stage"

    @model_validator(mode="after")
    def _unit_fits_quantity(self) -> Self:
        if self.unit and (self.unit in get_args(StageUnit)) != self.is_stage:
            remedy = "Remove `quantity`" if self.is_stage else "Add `quantity: stage`"
            raise QdesnError(
                f"{self.unit} is no unit of {self.quantity}. {remedy}, or change `unit`"
            )
        return self


class RatingSource(LocalFile):
    """A gauge's rating curve: a table of stages, and the flow at each."""

    area: ClassVar[None] = None  # a rating's flows are never depths over the catchment

    stage_column: str | None = None
    """Name of the stages' column. Default: the one named like a water level."""
    stage_unit: StageUnit | None = None
    """Unit of the stages. Default: what the file states, else m."""
    column: str | None = None
    """Name of the flows' column. Default: the one named like a flow, or the only other one."""
    unit: Literal["m3/s", "ft3/s", "kcfs", "l/s", "ML/day"] | None = None
    """Unit of the flows. Default: what the file states, else m3/s."""


class HistorySource(FlowSource):
    """The hydrological model's simulation of the past."""

    _services = ("glofas", "open_meteo", "url")

    file: Path | None = None
    """A table of flows, or a GloFAS NetCDF or GRIB file."""
    column: str | None = None
    """Name of the flow column. Default: the only numeric one, or the one named like a flow."""
    cell: RiverCell | None = None
    """The river's cell, in a GloFAS file that has several."""
    glofas: Glofas | None = None
    """The GloFAS history to download."""
    open_meteo: OpenMeteoFlood | None = None
    """The same from Open-Meteo, with no account."""
    url: WebTable | None = None
    """The address of such a table as `file` takes, to fetch each day."""


class EnsembleSource(FlowSource):
    """An archive of ensemble forecasts of the flow."""

    _local = ("directory", "file")
    _services: ClassVar[tuple[str, ...]] = ("glofas",)

    directory: Path | None = None
    """A folder with a file for each origin, such as 2022-12-25.csv or 2022-12-25T0600.csv: a
    column of times, then members."""
    file: Path | None = None
    """The whole archive as one table, NetCDF or PI-XML file, with the origin or time of issue of
    each run."""
    column: str | None = None
    """The members' columns, or the name that they share, such as FOLC1 among several sites; put
    commas between several. Default: all that are named like members."""
    cell: RiverCell | None = None
    """The river's cell, in GloFAS files that have several."""
    glofas: Glofas | None = None
    """The GloFAS ensembles to download."""


class ForecastSource(EnsembleSource):
    """The hydrological model's ensemble forecasts."""

    _services = ("glofas", "open_meteo", "hefs")
    _beside_a_service = ("reforecasts", "system")

    open_meteo: OpenMeteoFlood | None = None
    """GloFAS's newest run from Open-Meteo, with no account. Every run that is fetched is kept."""
    hefs: Hefs | None = None
    """NOAA's official ensemble at a site in the United States. Every run is kept."""
    system: Name | None = None
    """What the report and the outputs call the raw members, such as HEFS."""
    reforecasts: EnsembleSource | None = None
    """Forecasts rerun for past years. They serve calibration and are not forecast from."""

    def as_stored(self) -> Self:
        """How to read the stored runs. Those of HEFS are instantaneous flows."""
        return self.model_copy(update={"instantaneous": True}) if self.hefs else self


class WeatherSource(Source):
    """Observed weather over the catchment."""

    _services = ("era5_land", "open_meteo", "url")

    file: Path | None = None
    """A table of daily or finer values. Every numeric column that is no label or code is used."""
    era5_land: Era5Land | None = None
    """The ERA5-Land cell to download."""
    open_meteo: OpenMeteoWeather | None = None
    """The point to download from Open-Meteo, with no account."""
    url: WebTable | None = None
    """The address of such a table as `file` takes, to fetch each day."""


class WeatherForecastSource(Source):
    """An archive of forecasts of some or all of the weather's columns, under the same names."""

    _local = ("directory", "file")
    _services = ("open_meteo",)

    directory: Path | None = None
    """A folder with a table for each origin, such as 2022-12-25.csv: `date`, `member`, weather."""
    file: Path | None = None
    """The whole archive as one table: `origin`, `date`, `member`, weather. A deterministic
    forecast needs no `member`."""
    open_meteo: OpenMeteoEnsemble | None = None
    """The newest ensemble from Open-Meteo, with no account. Every run that is fetched is kept."""


FUNDAMENTALS = ("load", "solar", "wind")
QUANTITIES = ("price", *FUNDAMENTALS)


def split_series(name: str) -> tuple[str, str]:
    """The region, or "", and the quantity in a name such as FR-price."""
    match = re.fullmatch(r"(?:(.*?[^\s_-])[\s_-]+)?([^\s_-]+)", name)
    return (match[1] or "", match[2].lower()) if match else ("", "")


class PriceColumns(TableFormat):
    """What the columns of a market's table hold, where their names do not say."""

    region: Name | None = None
    """The region of columns that name none. Default: the market's only one, else its name."""
    region_column: str | None = None
    """In a long table, the column that gives each row's region."""
    columns: dict[str, tuple[str, ...]] = Field(default_factory=dict)
    """The column of each series, as in `{price: SpotEUR}` or `{FR-wind: [Onshore, Offshore]}`;
    several are added up. Default: those named like FR-price, or like price."""

    @field_validator("columns", mode="before")
    @classmethod
    def _as_lists(cls, columns: Any) -> Any:
        if not isinstance(columns, dict):
            return columns
        if empty := [name for name, headers in columns.items() if not headers]:
            raise QdesnError(f"{empty[0]!r}: name a column of the file")
        return {name: [each] if isinstance(each, str) else each for name, each in columns.items()}


class PriceFile(PriceColumns):
    """One of a market's files."""

    file: Path
    """Path of the table."""


class PriceSource(Source, PriceColumns):
    """Prices, and day-ahead forecasts of load, solar and wind."""

    _local = ("file", "files")
    _services = ("pricefm", "entsoe", "url")

    file: Path | None = None
    """A table with columns such as FR-price, FR-load, FR-solar and FR-wind."""
    files: tuple[PriceFile, ...] = ()
    """Several tables, such as one for each year or quantity. Keys beside `files` apply to all."""
    pricefm: PriceFm | None = None
    """The PriceFM release to download."""
    entsoe: Entsoe | None = None
    """The zones to download from ENTSO-E, up to tomorrow."""
    url: WebTable | None = None
    """The address of such a table as `file` takes, to fetch whole at every run."""

    @model_validator(mode="before")
    @classmethod
    def _several_under_file(cls, given: Any) -> Any:
        if isinstance(given, dict) and isinstance(given.get("file"), list) and "files" not in given:
            return {"files" if key == "file" else key: value for key, value in given.items()}
        return given

    @field_validator("files")
    @classmethod
    def _with_shared_keys(
        cls, files: tuple[PriceFile, ...], info: ValidationInfo
    ) -> tuple[PriceFile, ...]:
        """Each file takes the keys that it does not set. After a dump, it would seem to set all."""
        shared = info.data.keys() & PriceColumns.model_fields.keys()
        return tuple(
            each.model_copy(update={k: info.data[k] for k in shared - each.model_fields_set})
            for each in files
        )


def check_versions(
    history: HistorySource | None, forecasts: ForecastSource | None, origins: Iterable[date] = ()
) -> None:
    """Refuse downloads that would mix GloFAS versions, given the origins that the config names."""
    if forecasts is None:
        return
    sources = {"history": history, "forecasts": forecasts, "reforecasts": forecasts.reforecasts}
    services = {key: source.service for key, source in sources.items() if source}
    versions = {key: each.version for key, each in services.items() if hasattr(each, "version")}
    if len(set(versions.values())) > 1:
        listed = ", ".join(f"{key} {version}" for key, version in versions.items())
        raise QdesnError(f"GloFAS versions do not mix ({listed}). Give them all one `version`.")
    if forecasts.glofas:
        if forecasts.glofas.version not in OPERATIONAL:
            forecasts.glofas.check_origin(date.today())
        for origin in filter(None, [*origins, forecasts.glofas.start, forecasts.glofas.end]):
            forecasts.glofas.check_origin(origin)
