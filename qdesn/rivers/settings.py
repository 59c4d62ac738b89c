"""The config of a river."""

from datetime import date, timedelta
from typing import Annotated, Any, Literal, Self

from pydantic import (
    BeforeValidator,
    Discriminator,
    Field,
    NonNegativeFloat,
    Tag,
    model_validator,
)

from qdesn.errors import QdesnError
from qdesn.forecasting.settings import DEFAULT_LEVELS, Features, FeaturesAndReadout
from qdesn.inference.settings import Readout
from qdesn.reservoir.settings import Reservoir
from qdesn.rivers.paper.settings import PaperModel
from qdesn.settings import Levels, Seed, Settings, check_order, models_beside, part
from qdesn.sources.settings import (
    ForecastSource,
    GaugeSource,
    HistorySource,
    Source,
    WeatherForecastSource,
    WeatherSource,
    check_versions,
)

Refit = Literal["yearly", "quarterly", "monthly"]

_SERVICE_DELAY = 5
_MEMBER_LEVELS = (0.05, 0.5, 0.95)


class OriginRange(Settings):
    """Regularly spaced origins. With an ensemble, only those that have a forecast are kept."""

    start: date
    """First origin."""
    end: date | None = None
    """Last origin. Default: the latest there is."""
    step: int = Field(1, ge=1)
    """Days between origins."""

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        check_order(self.start, self.end)
        return self

    def days(self, latest: date) -> list[date]:
        """The origins, for data that ends on `latest`."""
        span = (min(self.end or latest, latest) - self.start).days
        return [self.start + timedelta(offset) for offset in range(0, span + 1, self.step)]


def _form(origins: Any) -> str:
    if isinstance(origins, dict | OriginRange):
        return "range"
    return "latest" if origins == "latest" else "dates"


def _listed(origins: Any) -> Any:
    return [origins] if isinstance(origins, date | str) else origins


Origins = Annotated[
    Annotated[tuple[date, ...], Field(min_length=1), BeforeValidator(_listed), Tag("dates")]
    | Annotated[OriginRange, Tag("range")]
    | Annotated[Literal["latest"], Tag("latest")],
    Discriminator(_form),
]


class Delays(Settings):
    """Days by which inputs trail the origin in real time. Newer values are never used."""

    history: int | None = Field(None, ge=0, le=30)
    """For the GloFAS history. Default: 5 for a download, 0 for a file."""
    weather: int | None = Field(None, ge=0, le=30)
    """For the weather. Default: 5 for a download, 0 for a file."""


class Selection(Settings):
    """Candidates for the feature map, compared on the last days before each fit's cutoff."""

    candidates: tuple[Reservoir, ...] = ()
    """Reservoirs to try beside the model's own."""
    seeds: tuple[Seed, ...] = ()
    """Seeds to try beside the model's own, with every reservoir."""
    validation_days: int = Field(730, ge=60)
    """Length of the validation period."""


class RiverModel(FeaturesAndReadout):
    """The default river model."""

    calibrate: bool = True
    """Calibrate on errors known at the origin, and on past ensembles where there are any."""
    selection: Selection | None = None
    """Choose the reservoir and the seed on validation data. Default: no search."""

    def features(self) -> Features:
        """The options of the feature map alone."""
        return part(Features, self)

    def readout(self) -> Readout:
        """The options of the readouts alone."""
        return part(Readout, self)

    def candidates(self) -> list[Features]:
        """Every feature map that the selection compares; none without a selection."""
        if self.selection is None:
            return []
        return [
            self.features().model_copy(update={"reservoir": reservoir, "seed": seed})
            for reservoir in dict.fromkeys([self.reservoir, *self.selection.candidates])
            for seed in dict.fromkeys([self.seed, *self.selection.seeds])
        ]


class River(Settings):
    """One gauge, and what is known about its river."""

    gauge: GaugeSource
    """The measured flow: `{file: ...}` or `{usgs: ...}`."""
    history: HistorySource | None = None
    """GloFAS's simulation of the past: `{file: ...}` or `{glofas: ...}`. Forecasts need it."""
    forecasts: ForecastSource | None = None
    """GloFAS's ensemble forecasts: `{directory: ...}` or `{glofas: ...}`."""
    weather: WeatherSource | None = None
    """Past weather: `{file: ...}` or `{era5_land: ...}`."""
    weather_forecasts: WeatherForecastSource | None = None
    """Forecasts of that weather, for `qdesn`: `{file: ...}` or `{directory: ...}`."""
    origins: Origins | None = None
    """A list of dates, a range, or `latest`. Default: every forecast; without any, `latest`."""
    models: Annotated[tuple[str, ...], models_beside(__file__)] = ("qdesn",)
    """Models to fit. The baselines are always scored."""
    horizon: int = Field(28, ge=1, le=366)
    """Days to forecast; at most as many as the ensemble has."""
    quantiles: Levels = DEFAULT_LEVELS
    """Quantile levels."""
    refit: Refit = "yearly"
    """How often `qdesn` is fitted again. A fit sees data up to two weeks before its period."""
    delays: Delays = Delays()
    """How late the history and the weather arrive."""
    thresholds: dict[str, NonNegativeFloat] = Field(default_factory=dict)
    """Flows in m³/s by name, such as `{flood stage: 150}`. The report gives their chances."""
    simulated: bool = False
    """Label the river as simulated in every output."""
    qdesn: RiverModel = RiverModel()
    """Options of the `qdesn` model."""
    paper: PaperModel = PaperModel()
    """Options of the `paper` model."""

    @model_validator(mode="after")
    def _check_inputs(self) -> Self:
        if self.forecasts and not self.history:
            raise QdesnError(
                "`forecasts` needs `history`, from which the model learns GloFAS's errors"
            )
        if "paper" in self.models and not self.forecasts:
            raise QdesnError("the model `paper` needs `history` and `forecasts`")
        named: tuple[date, ...] = self.origins if isinstance(self.origins, tuple) else ()
        if isinstance(self.origins, OriginRange):
            named = (self.origins.start, self.origins.end or self.origins.start)
        check_versions(self.history, self.forecasts, named)
        return self

    def sources(self) -> dict[str, Source]:
        """The inputs that are given, by name."""
        names = "gauge", "history", "weather", "forecasts", "weather_forecasts"
        given = {name: getattr(self, name) for name in names}
        given["reforecasts"] = self.forecasts and self.forecasts.reforecasts
        return {name: source for name, source in given.items() if source}

    def input_delays(self) -> dict[str, int]:
        """The delay in force for each input besides the gauge."""
        delays = {}
        for name in ("history", "weather"):
            if source := getattr(self, name):
                given = getattr(self.delays, name)
                delays[name] = (0 if source.file else _SERVICE_DELAY) if given is None else given
        return delays

    def fitted_levels(self) -> tuple[float, ...]:
        """The levels that `qdesn` fits: a mixture over members needs each member's whole curve."""
        return tuple(sorted({*self.quantiles, *(_MEMBER_LEVELS if self.forecasts else ())}))
