"""The shared model after fitting to many series."""

from collections.abc import Hashable, Mapping
from typing import NamedTuple, Self

import numpy as np

from qdesn.errors import QdesnError, warn
from qdesn.forecasting.collection import Collection
from qdesn.forecasting.events import choose_events
from qdesn.forecasting.fitted import in_own_unit
from qdesn.forecasting.history import report_spikes
from qdesn.forecasting.record import Record
from qdesn.forecasting.seasons import choose_seasons
from qdesn.forecasting.settings import Forecaster, Season
from qdesn.forecasting.shared.model import Shared
from qdesn.scoring import transforms
from qdesn.scoring.paths import sample_paths
from qdesn.scoring.rearrange import rearrange

_SEARCHED = 20  # the longest series, in which days of the month are looked for


class Panel(NamedTuple):
    """The settings, the data so far, and what was fitted to the first part of the `members`."""

    settings: Forecaster
    collection: Collection
    seasons: tuple[Season, ...]
    events: tuple[str, ...]
    members: tuple[Hashable, ...]
    model: Shared

    @classmethod
    def fit(cls, collection: Collection, settings: Forecaster) -> Self:
        """Fit on whole histories."""
        if settings.strategy != "direct":
            raise QdesnError(f"the strategy {settings.strategy} takes one series at a time.")
        timeline, histories = collection.first.timeline, collection.histories.values()
        report_spikes(histories, settings.transform)
        seasons = choose_seasons(settings, None, timeline)
        events: dict[str, None] = {}
        for history in sorted(histories, key=lambda each: -len(each.values))[:_SEARCHED]:
            target = transforms.forward(history.values, settings.transform)
            events |= dict.fromkeys(choose_events(target, history.timeline, settings.holidays))
        blank = Shared.unfitted(settings.quantiles, settings.horizon)
        panel = cls(settings, collection, seasons, tuple(events), (*collection.histories,), blank)
        return panel._replace(model=Shared.fit([*map(panel.record, panel.members)], settings))

    def record(self, label: Hashable) -> Record:
        """A series as the model reads it."""
        settings, history = self.settings, self.collection.histories[label]
        record = history.record(settings.transform, self.seasons, settings.horizon, self.events)
        return record._replace(
            phases=history.timeline.phases(len(record.phases), self.seasons, shared=True)
        )

    def forecast(self, origins: Mapping[Hashable, np.ndarray]) -> dict[Hashable, np.ndarray]:
        """Quantiles (origin, lead, level) from some rows of some series, each in its own unit."""
        wanted = np.isin(self.model.levels, self.settings.quantiles)
        return {
            label: in_own_unit(
                own[..., wanted], self.collection.histories[label], origins[label], self.settings
            )
            for label, own in self._curves(origins).items()
        }

    def sample_paths(self, origins: Mapping[Hashable, np.ndarray]) -> dict[Hashable, np.ndarray]:
        """Futures (1, draw, lead) from one row of each. They are not joint across the series."""
        return {
            label: in_own_unit(
                sample_paths(own[0], self.model.levels, self.model.template)[None],
                self.collection.histories[label],
                origins[label],
                self.settings,
            )
            for label, own in self._curves(origins).items()
        }

    def _curves(self, origins: Mapping[Hashable, np.ndarray]) -> dict[Hashable, np.ndarray]:
        places = {label: place for place, label in enumerate(self.members)}
        members = [places.get(label, -1) for label in origins]
        if self.model.effects.slopes.any() and -1 in members:
            late = [*origins][members.index(-1)]
            warn(
                f"series that the fit did not see, such as {late}, go without "
                "the future covariates and holidays. Fit again to use those."
            )
        curves = self.model.quantiles([*map(self.record, origins)], [*origins.values()], members)
        ordered = (rearrange(own, self.settings.rearrangement) for own in curves)
        return dict(zip(origins, ordered, strict=True))
