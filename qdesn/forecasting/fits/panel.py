"""A forecaster of many series, after fitting."""

from collections.abc import Hashable, Mapping
from functools import partial
from typing import Any, NamedTuple, Self

import numpy as np

from qdesn.errors import QdesnError, warn
from qdesn.forecasting.calendar.events import choose_events, recurring_dates
from qdesn.forecasting.calendar.seasons import choose_seasons
from qdesn.forecasting.data.collection import Collection
from qdesn.forecasting.data.endings import final_gaps
from qdesn.forecasting.data.history import History, report_spikes
from qdesn.forecasting.data.record import Record
from qdesn.forecasting.engine.model import Engine
from qdesn.forecasting.engine.request import UNSEEN, Request
from qdesn.forecasting.fits.explanation import explain
from qdesn.forecasting.fits.fitted import (
    explainable,
    report_beyond_bounds,
    report_grown,
    report_unused_reservoir,
)
from qdesn.forecasting.fits.predictions import SeriesForecast, forecast_series
from qdesn.forecasting.legacy.forecasts import OldForecast, forecast_many
from qdesn.forecasting.legacy.shared import Shared
from qdesn.forecasting.settings import Forecaster, Season
from qdesn.scoring import transforms

_SEARCHED = 20  # the longest series, in which days that stand out are looked for


class Panel(NamedTuple):
    """The settings, the data so far, and what was fitted to the first part of the `members`."""

    settings: Forecaster
    collection: Collection
    seasons: tuple[Season, ...]
    events: tuple[str, ...]
    members: tuple[Hashable, ...]
    model: Engine | Shared
    gaps: Mapping[Hashable, int] = {}  # the `final_gaps`, once it is `ready`

    @classmethod
    def fit(cls, collection: Collection, settings: Forecaster) -> Self:
        """Fit on whole histories."""
        if settings.strategy != "direct":
            raise QdesnError(f"the strategy {settings.strategy} takes one series at a time.")
        histories = collection.histories.values()
        report_spikes(histories, settings.transform)
        report_beyond_bounds(histories, settings)
        seasons = choose_seasons(settings, None, collection.first.timeline)
        longest = sorted(histories, key=lambda each: -len(each.values))[:_SEARCHED]
        targets = [transforms.forward(own.values, settings.transform) for own in longest]
        timelines = [own.timeline for own in longest]
        found: dict[str, None] = {}
        for target, timeline in zip(targets, timelines, strict=True):
            found |= dict.fromkeys(choose_events(target, timeline, settings.holidays))
        events = *found, *recurring_dates(targets, timelines)
        records = [_record(history, settings, seasons, events) for history in histories]
        engine = Engine.fit(records, settings)
        if not engine.feature_map.long_series:
            report_unused_reservoir(settings, "every series is too short")
        return cls(settings, collection, seasons, events, tuple(collection.histories), engine)

    def extended(self, collection: Collection) -> Self:
        """The same fit, with a collection that has grown."""
        if isinstance(self.model, Engine):
            with_network = {self.members[own.member] for own in self.model.feature_map.long_series}
            earlier = self.collection.histories
            updates = (
                (earlier.get(label, history.until(1)), history)
                for label, history in collection.histories.items()
                if label not in with_network
            )
            report_grown(updates, self.settings.horizon)
        return self._replace(collection=collection)

    def ready(self, future: Any) -> Self:
        """The panel as it forecasts from the latest origins, with more `future` covariates."""
        horizon = self.settings.horizon
        collection = self.collection.with_future(future)
        gaps = dict.fromkeys(collection.histories, 0)
        if isinstance(self.model, Engine):
            gaps = final_gaps(collection, horizon)
        steps = {label: gap + horizon for label, gap in gaps.items()}
        return self._replace(collection=collection.ready(steps), gaps=gaps)

    @property
    def last_rows(self) -> dict[Hashable, np.ndarray]:
        """The row (1,) of each series' last value."""
        return {k: np.array([len(own.values) - 1]) for k, own in self.collection.histories.items()}

    def record(self, label: Hashable, further: int = 0) -> Record:
        """A series as the model reads it, with so many `further` rows after the horizon."""
        history = self.collection.histories[label]
        return _record(history, self.settings, self.seasons, self.events, further)

    def forecast(
        self, origins: Mapping[Hashable, np.ndarray]
    ) -> Mapping[Hashable, SeriesForecast | OldForecast]:
        """The forecasts from some rows of some series. Their sample paths are not joint."""
        requests, histories, gaps = self._requests(origins)
        if not requests:
            return {}
        if isinstance(self.model, Engine):
            forecasts = forecast_series(self.model, requests, histories, self.settings, gaps)
            return dict(zip(origins, forecasts, strict=True))
        late = [label for label in origins if label not in self.members]
        if late and requests[0].record.future.size:
            warn(
                f"series that the fit did not see, such as {late[0]}, go without "
                "the future covariates and holidays. Fit again to use those."
            )
        old = forecast_many(self.model, requests, histories, self.settings)
        return dict(zip(origins, old, strict=True))

    def explain(self) -> dict[str, np.ndarray]:
        """The parts (series, lead) of the latest medians."""
        engine = explainable(self.model)
        requests, histories, gaps = self._requests(self.last_rows)
        forecast = partial(
            forecast_series, engine, histories=histories, settings=self.settings, gaps=gaps
        )
        return explain(
            forecast, engine.feature_map, requests, histories[0], self.seasons, self.events
        )

    def _requests(
        self, origins: Mapping[Hashable, np.ndarray]
    ) -> tuple[list[Request], list[History], list[int]]:
        places = {label: place for place, label in enumerate(self.members)}
        gaps = [self.gaps.get(label, 0) for label in origins]
        longest = max(gaps, default=0)
        requests = [
            Request(self.record(label, longest if gap else 0), places.get(label, UNSEEN), rows)
            for (label, rows), gap in zip(origins.items(), gaps, strict=True)
        ]
        return requests, [self.collection.histories[label] for label in origins], gaps


def _record(
    history: History,
    settings: Forecaster,
    seasons: tuple[Season, ...],
    events: tuple[str, ...],
    further: int = 0,
) -> Record:
    ahead = settings.horizon + further
    return history.record(settings.transform, seasons, ahead, events, shares_phases=True)
