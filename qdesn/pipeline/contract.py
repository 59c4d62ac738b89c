"""What every model and every case does, and the planner that expands them into tasks."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from datetime import date
from importlib import import_module
from pathlib import Path
from typing import Any, Generic, NamedTuple, TypeVar

from qdesn.errors import QdesnError
from qdesn.pipeline.code import own_module
from qdesn.pipeline.subjects import Subject, file_stem
from qdesn.pipeline.tasks import Task, upstream_first
from qdesn.pipeline.view import View
from qdesn.wording import stamp

Levels = tuple[float, ...]
EVERYTHING = date.max  # the cutoff of a fit that sees all the data


class Period(NamedTuple):
    """The `days` to forecast from, and the `cutoffs` of the fits that serve them.

    Both may be times as well as dates.
    """

    cutoffs: tuple[date, ...]
    days: tuple[date, ...]
    validation: tuple[date, date] | None = None
    label: str = ""  # tells apart periods that have no dates


class Case(ABC):
    """A river, a market, a table or a study, made from its name, settings and work folder."""

    series: Sequence[str] = ("",)  # each has tasks of its own, such as a market's regions
    own_models: Sequence[Path] = ()  # the user's files

    @abstractmethod
    def results(self) -> dict[str, Any]:
        """The arguments of the task that writes the case's files and its section of the report."""

    def model(self, name: str) -> "Model":
        """This case's instance of `MODEL`, from the user's or the application's file `name`."""
        for path in self.own_models:
            if path.stem == name:
                return _own_model(path)(self)
        package = type(self).__module__.rpartition(".")[0]
        module = f"{package}.{name}" if name == "baselines" else f"{package}.models.{name}"
        return import_module(module).MODEL(self)


Application = TypeVar("Application", bound=Case)


class Model(ABC, Generic[Application]):
    """Builds features from a view, fits levels on them, and predicts from origins.

    Each step returns its `Task`. A model that needs no features, or no fit, leaves that step out.
    """

    def __init__(self, case: Application) -> None:
        self.case = case

    @abstractmethod
    def periods(self) -> Sequence[Period]:
        """The periods in which the model forecasts, each with the cutoffs of its fits."""

    @abstractmethod
    def level_groups(self) -> Sequence[Levels]:
        """The quantile levels, in groups that are fitted together."""

    def features(self, series: str, period: Period) -> Task | View | None:
        """What the period's fits share: a task's result, or the data itself."""
        return None

    def fit(self, features: Any, cutoff: date, levels: Levels) -> Task | None:
        """The task that fits some `levels` on the view of `cutoff`."""
        return None

    @abstractmethod
    def predict(self, series: str, period: Period, features: Any, fits: list[Task]) -> Task:
        """The task that forecasts from the period's days, in the form of `export.labelled`."""


class Steps(NamedTuple):
    """A model's tasks for one series and period."""

    series: str
    period: Period
    features: Task | View | None
    fits: list[Task]
    forecast: Task


def expand(case: Case, names: Sequence[str]) -> dict[str, list[Steps]]:
    """The tasks of each of the models `names`, as one `Steps` for each period and series."""
    planned: dict[str, list[Steps]] = {}
    for name in names:
        model = case.model(name)
        for period in model.periods():
            for series in case.series:
                planned.setdefault(name, []).append(_steps(model, name, series, period))
    return planned


def _steps(model: Model, name: str, series: str, period: Period) -> Steps:
    series_label = "_".join(filter(None, [series, period.label]))
    last_cutoff = _cutoff_text(period.cutoffs[-1]) if period.cutoffs else ""
    period_subject = Subject(name, series_label, last_cutoff)

    features = model.features(series, period)
    if isinstance(features, Task):
        _describe(features, period_subject)
        features.public_stems = [f"features/{file_stem(features.subject or period_subject)}"]

    fits = []
    level_groups = model.level_groups()
    for cutoff in period.cutoffs:
        for levels in level_groups:
            if fit := model.fit(features, cutoff, levels):
                subject = Subject(name, series_label, _cutoff_text(cutoff), levels)
                _describe(fit, subject)
                # A file's name gives its levels only where that tells it from another's.
                stem = file_stem(subject if len(level_groups) > 1 else subject._replace(levels=()))
                folders = ["fits", "features"] if fit.labels_features else ["fits"]
                fit.public_stems = [f"{folder}/{stem}" for folder in folders]
                fits.append(fit)

    forecast = model.predict(series, period, features, fits)
    _describe(forecast, period_subject)
    _refuse_look_ahead(forecast, name, period)
    return Steps(series, period, features, fits, forecast)


def _cutoff_text(cutoff: date) -> str:
    return "" if cutoff == EVERYTHING else stamp(cutoff)


def _describe(task: Task, subject: Subject) -> None:
    """Give the subject to a task and to those upstream, where they have none."""
    if task.subject is None:
        task.subject = subject
        for each in task.upstream:
            _describe(each, subject)


def _refuse_look_ahead(forecast: Task, name: str, period: Period) -> None:
    """A view that is not daily serves all the period's days, so it may reach only the first."""
    if forecast.looks_only_back or not period.days:
        return
    for task in upstream_first(forecast):
        for view in task.views:
            sees_later = not view.days or stamp(view.days[-1]) > stamp(period.days[0])
            if sees_later and not view.daily:
                raise QdesnError(
                    f"the model `{name}` could look ahead: `{task.function}` sees data from after "
                    f"{stamp(period.days[0])}, for which it serves a forecast. Give it the view of "
                    "a cutoff, or a daily view."
                )


def _own_model(path: Path) -> type[Model]:
    found = getattr(own_module(path), "MODEL", None)
    if not (isinstance(found, type) and issubclass(found, Model)):
        raise QdesnError(
            f"{path}: it has no `MODEL`. Set that to a subclass of `FlowModel` or `PriceModel`."
        )
    return found
