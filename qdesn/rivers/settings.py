"""The config of a river."""

from datetime import date, timedelta
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import (
    BeforeValidator,
    Discriminator,
    Field,
    Tag,
    model_validator,
)

from qdesn.checks.settings import Checks
from qdesn.durations import (
    Delay,
    Moment,
    StepLength,
    day_of,
    delay_in_steps,
    duration,
    first_instant,
    last_instant,
    step_length,
)
from qdesn.errors import QdesnError
from qdesn.forecasting.settings import DEFAULT_LEVELS
from qdesn.rivers.model_settings import RiverModel
from qdesn.rivers.paper.settings import PaperModel
from qdesn.scoring.rearrange import Rearrangement
from qdesn.settings import (
    Levels,
    Name,
    Settings,
    check_own_models,
    models_beside,
)
from qdesn.sources.services import Location
from qdesn.sources.settings import (
    ForecastSource,
    GaugeSource,
    HistorySource,
    RatingSource,
    Source,
    WeatherForecastSource,
    WeatherSource,
    check_versions,
)
from qdesn.thresholds import Below

Refit = Literal["yearly", "quarterly", "monthly", "never"]
# Shorter steps give more rows to learn from. On the six-hourly gauges' earlier years, twice the
# usual top layer saved 0.8% of the loss.
_SHORT_STEP_UNITS = (100, 600)
_BASELINES = ("emos", "persistence", "climatology")


class OriginRange(Settings):
    """Regularly spaced origins. With an ensemble, only those that have a forecast are kept."""

    start: Moment
    """First origin. A date stands for its first step."""
    end: Moment | None = None
    """Last origin. A date stands for its last step. Default: the latest there is."""
    step: int = Field(1, ge=1)
    """The river's steps between origins."""

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.end and last_instant(self.end) < first_instant(self.start):
            raise QdesnError(f"end ({self.end}) is before start ({self.start})")
        return self


def _form(origins: Any) -> str:
    if isinstance(origins, dict | OriginRange):
        return "range"
    return "latest" if origins == "latest" else "dates"


def _listed(origins: Any) -> Any:
    return [origins] if isinstance(origins, date | str) else origins


Origins = Annotated[
    Annotated[tuple[Moment, ...], Field(min_length=1), BeforeValidator(_listed), Tag("dates")]
    | Annotated[OriginRange, Tag("range")]
    | Annotated[Literal["latest"], Tag("latest")],
    Discriminator(_form),
]


class Delays(Settings):
    """How far inputs trail the origin in real time: days as a number, or hours as in `6h`. Newer
    values are never used."""

    history: Delay | None = None
    """For the histories. Default: 5 days from Copernicus, else 0."""
    weather: Delay | None = None
    """For the weather. Default: 5 days from Copernicus or Open-Meteo, else 0."""
    upstream: dict[Name, Delay] = Field(default_factory=dict)
    """For the gauges upstream, by name. Default: 0."""


class ShownUnits(Settings):
    """The units of the `thresholds`, the page, the alerts and the ensemble files."""

    flow: Literal["m3/s", "ft3/s", "l/s", "ML/day"] = "m3/s"
    """Unit of flows."""
    stage: Literal["m", "cm", "ft"] = "m"
    """Unit of water levels."""


class ReturnPeriod(Settings):
    """A threshold from the gauge's own record, up to each fit's cutoff."""

    return_period: float = Field(gt=1, le=1000)
    """The value that a year's highest step passes once in so many years."""


class Stage(Settings):
    """A threshold that is a water level."""

    stage: float
    """The level, above the gauge's datum."""


class LowWater(Settings):
    """A threshold that is passed by falling below it."""

    below: float | Stage
    """The low flow, or a level as in `{stage: 0.3}`."""


GivenThreshold = float | ReturnPeriod | Stage | LowWater
Threshold = float | ReturnPeriod | Below  # in the quantity that is forecast, in m³/s or m


class OtherEnsemble(Settings):
    """A further forecasting system for the same river."""

    forecasts: ForecastSource
    """Its forecasts. It may lack origins, and have fewer leads."""
    history: HistorySource | None = None
    """Its simulation of the past."""


class River(Settings):
    """One gauge, and what is known about its river."""

    gauge: GaugeSource
    """The measured flow or water level: `{file: ...}`, `{usgs: ...}` or `{url: ...}`."""
    step: StepLength = "1d"
    """The time from one value to the next. Every input is brought to it."""
    rating: RatingSource | None = None
    """The gauge's rating curve. Thresholds and results then come in both stage and flow."""
    upstream: dict[Name, GaugeSource] = Field(default_factory=dict)
    """Further gauges by name, each in any form that `gauge` takes."""
    history: HistorySource | None = None
    """The forecasting system's simulation of the past: `{file: ...}` or a download."""
    forecasts: ForecastSource | None = None
    """That system's ensemble forecasts: `{file: ...}`, `{directory: ...}` or a download."""
    other_ensembles: dict[Name, OtherEnsemble] = Field(default_factory=dict)
    """Further systems by name, weighted by their past skill."""
    weather: WeatherSource | None = None
    """Past weather: `{file: ...}` or `{era5_land: ...}`."""
    weather_forecasts: WeatherForecastSource | None = None
    """Forecasts of that weather, for `qdesn`: `{file: ...}` or `{directory: ...}`."""
    origins: Origins | None = None
    """A list of dates or times, a range, or `latest`. Default: every forecast of flow, or else of
    weather; without any, `latest`."""
    own_models: tuple[Path, ...] = ()
    """Python files with [models of your own](own-models.md). `models` names each, less .py."""
    models: Annotated[tuple[str, ...], models_beside(__file__)] = ("qdesn",)
    """Models to fit. The baselines are always scored."""
    horizon: int = Field(28, ge=1, le=366)
    """Steps to forecast; without `weather_forecasts`, no more than an ensemble's runs have."""
    quantiles: Levels = DEFAULT_LEVELS
    """Quantile levels."""
    rearrangement: Rearrangement | None = None
    """How every model orders levels that cross. Default: `sort` for `qdesn`, `isotonic` for
    `paper`. The baselines never cross."""
    refit: Refit = "yearly"
    """How often `qdesn` is fitted again. A fit sees data up to two weeks before its period.
    With `never` there is one, on all that was known at the first origin; under `latest`, that is
    the first that was issued."""
    delays: Delays = Delays()
    """How late the history, the weather and the gauges upstream arrive."""
    thresholds: dict[str, GivenThreshold] = Field(default_factory=dict)
    """By name, such as `{flood: 150, bank: {stage: 4.2}, rare: {return_period: 10},
    drought: {below: 5}}`. A bare number is a flow, unless the gauge is a stage with no `rating`."""
    units: ShownUnits = ShownUnits()
    """The units in which thresholds are given and results are shown. Default: m3/s and m."""
    checks: Checks = Checks()
    """Overrule the checks on the inputs."""
    location: Location | None = None
    """Where the gauge is, for the report's map and the NetCDF files. Default: the place of a
    download, if there is one."""
    station_id: Annotated[str, Field(pattern=r"^[^\x00-\x1f]+$", max_length=64)] | None = None
    """What other systems call the gauge, such as its `locationId` in Delft-FEWS. Default: the
    river's name."""
    paths: int = Field(50, ge=1, le=1000)
    """How many sample paths of the newest forecast are written out as an ensemble."""
    simulated: bool = False
    """Label the river as simulated in every output."""
    qdesn: RiverModel = RiverModel()
    """Options of the `qdesn` model. With a `step` under a day, its top layer has 600 units."""
    paper: PaperModel = PaperModel()
    """Options of the `paper` model."""

    @model_validator(mode="before")
    @classmethod
    def _units_for_short_steps(cls, given: Any) -> Any:
        if not isinstance(given, dict) or duration(given.get("step")) in (None, timedelta(days=1)):
            return given
        model = given.get("qdesn", {})
        reservoir = model.get("reservoir", {}) if isinstance(model, dict) else None
        if not isinstance(reservoir, dict):
            return given  # the field's own check names any fault
        return given | {"qdesn": model | {"reservoir": {"units": _SHORT_STEP_UNITS} | reservoir}}

    @model_validator(mode="after")
    def _check_own_models(self) -> Self:
        check_own_models(self.own_models, self.models, taken=_BASELINES)
        return self

    @model_validator(mode="after")
    def _check_inputs(self) -> Self:
        if self.other_ensembles and not self.forecasts:
            raise QdesnError("`other_ensembles` go beside `forecasts`. Give the first system there")
        if self.weather_forecasts and not self.weather:
            raise QdesnError("`weather_forecasts` need `weather`, from which the model learns")
        if self.system() in (*self.models, *_BASELINES):
            raise QdesnError(f"`system: {self.system()}` is the name of a model; use another")
        return self

    @model_validator(mode="after")
    def _check_the_papers_needs(self) -> Self:
        if "paper" in self.models and not self.is_daily:
            raise QdesnError(
                "the model `paper` forecasts daily means only. Take it out of `models`, or remove "
                f"`{'instantaneous' if self.step == '1d' else 'step'}`"
            )
        if "paper" in self.models and not (self.history and self.forecasts):
            raise QdesnError("the model `paper` needs `history` and `forecasts`")
        return self

    @model_validator(mode="after")
    def _check_versions_and_names(self) -> Self:
        named: tuple[date, ...] = self.origins if isinstance(self.origins, tuple) else ()
        if isinstance(self.origins, OriginRange):
            named = (self.origins.start, self.origins.end or self.origins.start)
        check_versions(self.history, self.forecasts, [day_of(each) for each in named])
        self.checks.check_names([name for name in self.sources() if "reforecasts" not in name])
        if unknown := set(self.delays.upstream) - set(self.upstream):
            raise QdesnError(f"delays: `upstream` has no gauge {min(unknown)!r}. Correct the name")
        return self

    @model_validator(mode="after")
    def _check_quantities(self) -> Self:
        if self.forecasts_stage and (self.history or self.forecasts):
            raise QdesnError(
                "`history` and `forecasts` are flows, and the gauge is a stage. Add its `rating`, "
                "or remove them"
            )
        for name, threshold in self.thresholds.items():
            value = threshold.below if isinstance(threshold, LowWater) else threshold
            if isinstance(value, Stage) and not (self.gauge.is_stage or self.rating):
                raise QdesnError(
                    f"thresholds: {name!r} is a stage, and the gauge is a flow. Add its `rating`, "
                    "or give a flow"
                )
            if isinstance(value, float) and not self.forecasts_stage:
                if isinstance(threshold, LowWater) and value <= 0:
                    raise QdesnError(
                        f"thresholds: no flow is below that of {name!r}. Set it above 0"
                    )
                if value < 0:
                    raise QdesnError(f"thresholds: the flow {name!r} is negative. Set it above 0")
        return self

    @property
    def is_daily(self) -> bool:
        """Whether its steps are calendar days."""
        return self.step == "1d" and not self.gauge.instantaneous

    @property
    def steps_a_day(self) -> int:
        """The number of its steps in a day."""
        return timedelta(days=1) // step_length(self.step)

    @property
    def forecasts_stage(self) -> bool:
        """Whether its models work on water levels. With a rating they work on flows."""
        return self.gauge.is_stage and self.rating is None

    @property
    def is_live(self) -> bool:
        """Whether the origins move on with the data, so that the last is the present forecast."""
        if self.origins is None:
            return not (self.forecasts or self.weather_forecasts)
        if isinstance(self.origins, OriginRange):
            return self.origins.end is None
        return self.origins == "latest"

    def place(self) -> tuple[float, float] | None:
        """The gauge's latitude and longitude, as far as the config tells them."""
        sources = self.sources().values()
        candidates = [self.location, *(getattr(s, "cell", None) or s.service for s in sources)]
        places = (each for each in candidates if isinstance(each, Location))
        return next(((each.latitude, each.longitude) for each in places), None)

    def sources(self) -> dict[str, Source]:
        """The inputs that run along time, by name."""
        names = "gauge", "history", "weather", "forecasts", "weather_forecasts"
        given = {name: getattr(self, name) for name in names}
        given |= {f"{name}/gauge": gauge for name, gauge in self.upstream.items()}
        given["reforecasts"] = self.forecasts and self.forecasts.reforecasts
        for system, other in self.other_ensembles.items():
            given |= {f"{system}/history": other.history, f"{system}/forecasts": other.forecasts}
            given[f"{system}/reforecasts"] = other.forecasts.reforecasts
        return {name: source for name, source in given.items() if source}

    def system(self) -> str:
        """The raw members' name among the models. A folder with a history keeps that of GloFAS."""
        if self.forecasts is None:
            return ""
        if self.forecasts.system:
            return self.forecasts.system
        if self.forecasts.service:
            return self.forecasts.service.title.lower()
        return "glofas" if self.forecasts.directory and self.history else "ensemble"

    def system_title(self) -> str:
        """What the report calls the system: GloFAS only if it is known to be."""
        if self.forecasts and not self.forecasts.system:
            return self.forecasts.service.title if self.forecasts.service else "ensemble"
        return self.system()

    def input_delays(self) -> dict[str, int]:
        """The delay in force for each input besides the gauge, in steps."""
        delays = {f"{name}/gauge": self.delays.upstream.get(name, 0) for name in self.upstream}
        for name, source in self.sources().items():
            kind = name.rpartition("/")[2]
            if kind in ("history", "weather"):
                given = getattr(self.delays, kind)
                delays[name] = getattr(source.service, "delay", 0) if given is None else given
        return {name: delay_in_steps(delay, self.step) for name, delay in delays.items()}
