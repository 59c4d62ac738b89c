"""The plan of the default river model: which tasks it needs, and what each is given."""

from collections.abc import Sequence
from datetime import date
from itertools import groupby

from qdesn.forecasting.engine.readout import GRID
from qdesn.pipeline.contract import Levels, Period, Steps
from qdesn.pipeline.tasks import Cost, Task
from qdesn.rivers.archive import first_forecasts
from qdesn.rivers.case import FlowModel, RiverCase
from qdesn.rivers.fit_tasks import (
    build_features,
    fit_readouts,
    labelled_features,
    labelled_fit,
    validate,
)
from qdesn.rivers.forecast_tasks import components, forecast, forecast_without
from qdesn.rivers.forecasting import MOST_PAST
from qdesn.rivers.input_sets import InputSet

# These serve only the guesses at a task's `Cost`, and change no forecast.
_MOST_ROWS_HELD = 30_000  # whose states a fit holds in memory, however long the record
_MOST_ROWS_FITTED = 20_000  # beyond which a fit takes no longer
_FORECAST_SECONDS = 0.12  # of one component from one origin, as measured on eight gauges


class Qdesn(FlowModel):
    """An engine for each `InputSet`, whose forecasts are combined with the raw members."""

    def __init__(self, case: RiverCase) -> None:
        super().__init__(case)
        self.options = case.settings.qdesn
        self.rearrangement = case.settings.rearrangement or "sort"
        data = case.data.dataset
        self._histories = [system for system in case.systems if f"history{system}" in data]
        self._component_count = 1 + len(self._histories)
        self._first_forecast = first_forecasts(data)
        dims = [f"origin{system}" for system in case.systems]
        if self._first_forecast:
            dims.append("issued")
        self._archived_origins = sorted({day for dim in dims for day in data.indexes[dim]})

    def periods(self) -> Sequence[Period]:
        """A new period also starts when a column of the weather is first forecast."""
        return [
            period._replace(days=tuple(days))
            for period in self.case.periods
            for _, days in groupby(period.days, self._weather_ahead)
        ]

    def _weather_ahead(self, origin: date) -> tuple[str, ...]:
        """The columns that any run up to the origin has forecast."""
        return tuple(name for name, first in self._first_forecast.items() if first <= origin)

    def _input_sets(self, period: Period) -> list[InputSet]:
        """The gauge's input set, and then one for each system that has a history."""
        horizon = self.case.horizon
        weather = self._weather_ahead(period.days[0])
        input_sets = [InputSet("", history_ahead=False, weather_ahead=weather, horizon=horizon)]
        for system in self._histories:
            input_sets.append(
                InputSet(system, history_ahead=True, weather_ahead=(), horizon=horizon)
            )
        return input_sets

    def level_groups(self) -> Sequence[Levels]:
        return [tuple(GRID.tolist())]

    def features(self, series: str, period: Period) -> Task:
        view = self.observed(period.cutoffs[0])
        selection = self.options.selection
        input_sets = self._input_sets(period)
        # Candidates are compared on one engine: the first system's with a history, or the gauge's.
        compared_on = input_sets[1] if self._histories else input_sets[0]
        candidates = [
            Task(
                "fit_river_candidate",
                validate,
                self._fit_cost(len(GRID)),
                settings=settings,
                view=view,
                inputs=compared_on,
                readout=self.options.readout(),
                levels=self.case.settings.quantiles,
                rearrangement=self.rearrangement,
                validation_days=selection.validation_days if selection else None,
            )
            for settings in self.options.candidates()
        ]
        return Task(
            "build_river_features",
            build_features,
            self._fit_cost(levels=0),
            view=view,
            input_sets=input_sets,
            settings=self.options.features(),
            candidates=candidates,
        ).labelled_by(labelled_features)

    def fit(self, features: Task, cutoff: date, levels: Levels) -> Task:
        return Task(
            "fit_river",
            fit_readouts,
            self._fit_cost(len(levels)),
            view=self.observed(cutoff),
            features=features,
            readout=self.options.readout(),
        ).labelled_by(labelled_fit)

    def predict(self, series: str, period: Period, features: Task, fits: list[Task]) -> Task:
        all_components = None
        if self._archived_origins:
            all_components = self._components_with_past(period, features, fits)
        return Task(
            "forecast_river",
            forecast,
            self._forecast_cost(seconds_a_day=0.005),
            **self.from_origins(period),
            features=features,
            fits=[] if self._archived_origins else fits,  # only the components need them
            calibrate=self.options.calibrate,
            rearrangement=self.rearrangement,
            all_components=all_components,
            thresholds=self.case.thresholds,
            kept_paths=self.case.settings.paths,
        )

    def _components_with_past(self, period: Period, features: Task, fits: list[Task]) -> Task:
        """The task of the components from the period's origins, and from the archived origins on
        which their combination is learnt."""
        case = self.case
        cutoff = period.cutoffs[0]
        origins = set(period.days)
        if self.options.calibrate:
            # Counting back from the cutoff keeps the first origin fixed throughout the period.
            archived = self._archived_origins
            origins.update([day for day in archived if case.first_day < day <= cutoff][-MOST_PAST:])
            origins.update(day for day in archived if cutoff < day <= period.days[-1])
        return Task(
            "forecast_river",
            components,
            self._forecast_cost(seconds_a_day=0.02),
            view=case.data.daily(sorted(origins), [*case.observed, *case.archives]),
            features=features,
            fits=fits,
            calibrate=self.options.calibrate,
            rearrangement=self.rearrangement,
        )

    def predict_without(self, doubtful: Sequence[date], steps: Steps) -> Task:
        case = self.case
        return Task(
            "forecast_river",
            forecast_without,
            self._forecast_cost(seconds_a_day=0),
            view=case.data.on(steps.period.days[-1], [*case.observed, *case.archives]),
            doubtful=doubtful,
            features=steps.features,
            fits=steps.fits,
            all_components=next(
                (task for task in steps.forecast.upstream if task.daily_view), None
            ),
            calibrate=self.options.calibrate,
            rearrangement=self.rearrangement,
            horizon=case.horizon,
            levels=case.settings.quantiles,
            thresholds=case.thresholds,
        )

    def _forecast_cost(self, seconds_a_day: float) -> Cost:
        megabytes = min(self.case.days, _MOST_ROWS_HELD) / 30
        return Cost(_FORECAST_SECONDS * self._component_count, megabytes, seconds_a_day)

    def _fit_cost(self, levels: int) -> Cost:
        """A rough guess at the cost of fitting so many levels, or with none, of the features."""
        options = self.options
        units = sum(options.reservoir.units)
        rows = min(self.case.days, _MOST_ROWS_FITTED)
        megabytes = min(self.case.days, _MOST_ROWS_HELD) * (units + 1000) / 25_000
        network_work = (options.reservoirs or 3) * units * (self.case.horizon + 10) / 600
        work = network_work + 4 * levels * options.method.effort
        if self.case.settings.upstream or self.case.step.per_day > 1:
            work *= 2  # for the routing, and for its thorough readouts
        return Cost(self._component_count * work * rows / 5e5, megabytes)


MODEL = Qdesn
