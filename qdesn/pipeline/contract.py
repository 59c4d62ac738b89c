"""What every model and every case does, and the planner that expands them into tasks."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from datetime import date
from importlib import import_module
from typing import Any, Generic, NamedTuple, TypeVar

from qdesn.pipeline.tasks import Task

Levels = tuple[float, ...]


class Period(NamedTuple):
    """Days to forecast from, and the fits that serve them. Both are dates of views."""

    cutoffs: tuple[date, ...]
    days: tuple[date, ...]
    validation: tuple[date, date] | None = None


class Case(ABC):
    """A river, a market or a study, made from its name, its settings and its work folder."""

    series: Sequence[str] = ("",)

    @abstractmethod
    def results(self) -> dict[str, Any]:
        """The arguments of the task that writes the case's files and its section of the report."""


Application = TypeVar("Application", bound=Case)


class Model(ABC, Generic[Application]):
    """Builds features from a view, fits levels on them, and predicts from origins.

    Each step returns its `Task`. A model that needs no features, or no fit, leaves that step out.
    """

    def __init__(self, case: Application) -> None:
        self.case = case

    @abstractmethod
    def periods(self) -> Sequence[Period]:
        """The schedule."""

    @abstractmethod
    def level_groups(self) -> Sequence[Levels]:
        """The levels of each fit."""

    def features(self, series: str, period: Period) -> Task | None:
        """What the period's fits share."""
        return None

    def fit(self, features: Any, cutoff: date, levels: Levels) -> Task | None:
        """Some levels, fitted on the view of `cutoff`."""
        return None

    @abstractmethod
    def predict(self, series: str, period: Period, features: Any, fits: list[Task]) -> Task:
        """Forecasts for the period's days, in the form of `export.labelled`."""


class Steps(NamedTuple):
    """A model's tasks for one series and period."""

    period: Period
    features: Task | None
    fits: list[Task]
    forecast: Task


def model_of(case: Case, package: str, name: str) -> Model:
    """The class `MODEL` in the module of that name under an application's `models`, for a case."""
    module = f"{package}.{name}" if name == "baselines" else f"{package}.models.{name}"
    return import_module(module).MODEL(case)


def expand(case: Case, package: str, names: Sequence[str]) -> dict[str, list[Steps]]:
    """Model × series × cutoff × levels, for an application's models `names` and its baselines."""
    planned: dict[str, list[Steps]] = {}
    for name in (*names, "baselines"):
        model = model_of(case, package, name)
        for period in model.periods():
            for series in case.series:
                features = model.features(series, period)
                fits = [
                    fit
                    for cutoff in period.cutoffs
                    for levels in model.level_groups()
                    if (fit := model.fit(features, cutoff, levels))
                ]
                forecast = model.predict(series, period, features, fits)
                planned.setdefault(name, []).append(Steps(period, features, fits, forecast))
    return planned
