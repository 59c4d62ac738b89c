"""The config of one market."""

from datetime import date, timedelta
from itertools import pairwise
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, field_validator, model_validator

from qdesn.checks.settings import Checks
from qdesn.errors import QdesnError
from qdesn.inference.settings import (
    VB,
    GammaPrior,
    Horseshoe,
    Likelihood,
    Method,
    Prior,
    Readout,
)
from qdesn.reservoir.settings import Reservoir
from qdesn.scoring.rearrange import Rearrangement
from qdesn.settings import Levels, Name, Seed, Settings, amending, check_own_models, models_beside
from qdesn.sources.formats import LocalFile, TimeZone
from qdesn.sources.settings import FUNDAMENTALS, QUANTITIES, PriceSource, Source
from qdesn.thresholds import Below

Predictors = Literal["own", "neighbours", "neighbour_mean", "neighbour_mean_sd"]
NAIVE_DAYS = {"naive1": 1, "naive2": 3, "naive3": 7}
_RESERVOIR = Reservoir(
    units=(400, 32), leak=(0.9,), spectral_radius=(0.4,), input_scale=(1.6,), bias_scale=(1.0,)
)
_READOUT = Readout(method=VB(tolerance=1e-3))
_AUTHORS_GAMMA_PRIOR = GammaPrior(family="normal", scale=10**0.5)


def _in_order(days: tuple[date, date]) -> tuple[date, date]:
    if days[1] < days[0]:
        raise QdesnError(f"give the first day, then the last; got {days[0]}, {days[1]}")
    return days


Window = Annotated[tuple[date, date], AfterValidator(_in_order)]


class Fold(Settings):
    """A window of days to forecast and score."""

    test: Window
    """First and last day."""
    validation: Window | None = None
    """First and last of the days on which `paper` chooses its specification; it trains on the
    days before them. Default: the 120 days before `test`, or a quarter of a shorter history."""

    @model_validator(mode="after")
    def _validation_comes_first(self) -> Self:
        if self.validation and self.validation[1] >= self.test[0]:
            latest = self.test[0] - timedelta(days=1)
            raise QdesnError(f"`validation` must end before `test` starts: by {latest}")
        return self


class QdesnPrices(Settings):
    """Options of the recommended price model."""

    reservoir: Annotated[Reservoir, amending(_RESERVOIR)] = _RESERVOIR
    """The reservoir, which runs hour by hour through the target day."""
    readout: Annotated[Readout, amending(_READOUT)] = _READOUT
    """The Bayesian quantile regression."""
    refit_every: int | None = Field(28, ge=1, le=3660)
    """Days between fits, which fall on fixed dates. With null, each fold is fitted once."""
    calibrate: bool = True
    """Adjust each level daily, by how often recent prices passed it."""


def _authors_reservoir(units: tuple[int, ...], leak: float, input_scale: float) -> Reservoir:
    return Reservoir(
        units=units, leak=(leak,), input_scale=(input_scale,), density=(0.05,), bias_scale=(0,)
    )


class PaperPrices(Settings):
    """The candidates from which the article's price model is chosen, on the validation days."""

    reservoirs: tuple[Reservoir, ...] = Field(
        (
            _authors_reservoir((120,), 0.5, 0.5),
            _authors_reservoir((120,), 0.5, 0.25),
            _authors_reservoir((80, 80), 0.4, 0.35),
        ),
        min_length=1,
    )
    """Reservoirs. Default: the authors' three standard ones."""
    predictors: tuple[Predictors, ...] = Field(("own", "neighbours"), min_length=1)
    """Predictor sets: the region's own series alone, or with its neighbours' series, their mean,
    or their mean and standard deviation."""
    likelihoods: tuple[Likelihood, ...] = Field(("al", "exal"), min_length=1)
    """Working likelihoods."""
    prior: Prior = Horseshoe(global_scale=0.001)
    """Prior on the slopes. Default: the authors' horseshoe, with τ₀ = 0.001."""
    gamma_prior: Annotated[GammaPrior, amending(_AUTHORS_GAMMA_PRIOR)] = _AUTHORS_GAMMA_PRIOR
    """Prior on the shape of the `exal` likelihood. Default: the authors' normal, of variance 10."""
    method: Method = VB(tolerance=1e-3)
    """Inference method. With so many rows, a tighter tolerance costs time and gains nothing."""


class Market(Settings):
    """Day-ahead prices of a set of regions."""

    prices: PriceSource
    """Prices, from one file or several, at steps of 15, 30 or 60 minutes."""
    regions: tuple[Name, ...] | None = Field(None, min_length=1)
    """Regions to forecast. Default: all. The file's other regions still serve as inputs."""
    neighbours: dict[str, tuple[str, ...]] | None = None
    """Each region's neighbours; a border need be listed once. Default: the borders of Europe's
    38 bidding zones."""
    timezone: TimeZone | None = None
    """Zone whose midnights divide the auction days, such as Europe/Berlin. Default: UTC+1 all
    year, with a warning, since in summer that shows the model an hour of the coming auction."""
    covariates: dict[Name, Annotated[int, Field(ge=0, le=366)]] = Field(
        default_factory=dict, max_length=50
    )
    """Further inputs, each with its delay in days, as in `{generation: 0, gas: 2, wind: 1}`. A name
    stands for the column `<region>-<name>` or `<name>`. Load, solar and wind default to 0."""
    holidays: dict[str, str] = Field(default_factory=dict)
    """Each region's country, or part of one, as in `{North: US-TX}`. Default: the European country
    that a region's name starts with, as DE_LU and NO_1 do."""
    folds: tuple[Fold, ...] = ()
    """Windows to forecast and score. Without any, only tomorrow is forecast."""
    own_models: tuple[Path, ...] = ()
    """Python files with [models of your own](own-models.md). `models` names each, less .py."""
    models: Annotated[tuple[str, ...], models_beside(__file__)] = ("qdesn",)
    """Models to fit. The three naive baselines are always scored."""
    quantiles: Levels = (0.1, 0.25, 0.45, 0.5, 0.55, 0.75, 0.9)
    """Quantile levels."""
    rearrangement: Rearrangement | None = None
    """How every model orders levels that cross. Default: `sort` for `qdesn`, while `paper` leaves
    them crossed. The baselines never cross, and `outside` forecasts are scored as given."""
    outside: dict[Name, LocalFile] = Field(default_factory=dict)
    """Other people's forecasts to score, by name: tables with a time column and columns such as
    FR-0.1 and FR-0.25."""
    thresholds: dict[str, float | Below] = Field(default_factory=dict)
    """Prices by name, such as `{cap: 200, negative: {below: 0}}`. The report gives the chance of
    passing each."""
    checks: Checks = Checks()
    """Overrule the checks on `price`, `load`, `solar`, `wind` or a covariate, in all regions."""
    unit: str = Field("EUR/MWh", max_length=40)
    """Unit of the prices, for labels."""
    simulated: bool = False
    """Label the results as coming from simulated data."""
    levels_per_job: int | None = Field(None, ge=1)
    """Levels that one job fits, for one region. Default: the planner shares them out."""
    seed: Seed = 0
    """Seed of the reservoirs and of any sampling."""
    qdesn: QdesnPrices = QdesnPrices()
    """Options of the `qdesn` model."""
    paper: PaperPrices = PaperPrices()
    """Options of the `paper` model."""

    def sources(self) -> dict[str, Source]:
        """The inputs that can be downloaded, by name."""
        return {"prices": self.prices}

    @field_validator("regions")
    @classmethod
    def _once_each(cls, names: tuple[str, ...] | None) -> tuple[str, ...] | None:
        return names and tuple(dict.fromkeys(names))

    @model_validator(mode="after")
    def _check_own_models(self) -> Self:
        check_own_models(self.own_models, self.models, taken=NAIVE_DAYS)
        return self

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        for earlier, later in pairwise(self.folds):
            if later.test[0] <= earlier.test[1]:
                raise QdesnError(
                    f"list folds in order of time, without overlap: one starts on "
                    f"{later.test[0]}, and the one before it ends on {earlier.test[1]}"
                )
        for name in self.covariates:
            if (name.lower() in QUANTITIES and name not in FUNDAMENTALS) or ".late" in name:
                raise QdesnError(
                    f"covariates: {name!r} is taken; write it in lower case, or rename it"
                )
        self.checks.check_names([*dict.fromkeys([*QUANTITIES, *self.covariates])])
        for name in self.outside:
            if name in ("qdesn", "paper", *self.models, *NAIVE_DAYS):
                raise QdesnError(f"outside: {name!r} is the name of a built-in model; use another")
        if self.qdesn.readout.joint and self.levels_per_job is not None:
            raise QdesnError("joint levels are fitted in one job; remove `levels_per_job`")
        return self
