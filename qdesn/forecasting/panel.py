"""A forecaster of many series, after fitting."""

from collections.abc import Hashable, Mapping
from typing import NamedTuple, Self

import numpy as np

from qdesn.errors import QdesnError, warn
from qdesn.forecasting.collection import Collection
from qdesn.forecasting.engine.features import Request
from qdesn.forecasting.engine.model import Engine
from qdesn.forecasting.events import choose_events
from qdesn.forecasting.fitted import report_grown, report_unused_reservoir
from qdesn.forecasting.history import History, report_spikes
from qdesn.forecasting.legacy.forecasts import OldForecast, forecast_many
from qdesn.forecasting.legacy.shared import Shared
from qdesn.forecasting.predictions import SeriesForecast, forecast_series
from qdesn.forecasting.record import Record
from qdesn.forecasting.seasons import choose_seasons
from qdesn.forecasting.settings import Forecaster, Season
from qdesn.scoring import transforms

_SEARCHED = 20  # the longest series, in which days of the month are looked for


class Panel(NamedTuple):
    """The settings, the data so far, and what was fitted to the first part of the `members`."""

    settings: Forecaster
    collection: Collection
    seasons: tuple[Season, ...]
    events: tuple[str, ...]
    members: tuple[Hashable, ...]
    model: Engine | Shared

    @classmethod
    def fit(cls, collection: Collection, settings: Forecaster) -> Self:
        """Fit on whole histories."""
        if settings.strategy != "direct":
            raise QdesnError(f"the strategy {settings.strategy} takes one series at a time.")
        histories = collection.histories.values()
        report_spikes(histories, settings.transform)
        seasons = choose_seasons(settings, None, collection.first.timeline)
        found: dict[str, None] = {}
        for history in sorted(histories, key=lambda each: -len(each.values))[:_SEARCHED]:
            target = transforms.forward(history.values, settings.transform)
            found |= dict.fromkeys(choose_events(target, history.timeline, settings.holidays))
        events = tuple(found)
        records = [_record(history, settings, seasons, events) for history in histories]
        engine = Engine.fit(records, settings)
        if not engine.feature_map.long_series:
            report_unused_reservoir(settings, "every series is too short")
        return cls(settings, collection, seasons, events, tuple(collection.histories), engine)

    def extended(self, collection: Collection) -> Self:
        """With the same fit, and a collection that has grown."""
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

    def record(self, label: Hashable) -> Record:
        """A series as the model reads it."""
        return _record(self.collection.histories[label], self.settings, self.seasons, self.events)

    def forecast(
        self, origins: Mapping[Hashable, np.ndarray]
    ) -> Mapping[Hashable, SeriesForecast | OldForecast]:
        """From some rows of some series. Sample paths are not joint across the series."""
        places = {label: place for place, label in enumerate(self.members)}
        late = [label for label in origins if label not in places]
        if late and self.record(late[0]).future.size:
            warn(
                f"series that the fit did not see, such as {late[0]}, go without "
                "the future covariates and holidays. Fit again to use those."
            )
        requests = [Request(self.record(k), places.get(k, -1), own) for k, own in origins.items()]
        histories = [self.collection.histories[label] for label in origins]
        if not requests:
            return {}
        if isinstance(self.model, Engine):
            forecasts = forecast_series(self.model, requests, histories, self.settings)
            return dict(zip(origins, forecasts, strict=True))
        old = forecast_many(self.model, requests, histories, self.settings)
        return dict(zip(origins, old, strict=True))


def _record(
    history: History, settings: Forecaster, seasons: tuple[Season, ...], events: tuple[str, ...]
) -> Record:
    record = history.record(settings.transform, seasons, settings.horizon, events)
    return record._replace(phases=history.timeline.phases(len(record.phases), seasons, shared=True))
