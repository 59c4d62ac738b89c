"""The shared model: one quantile readout a lead, which corrects every series' first forecast.

A row is one origin of one series, in units of that forecast's own error. So all series lend each
other rows, and a series with a dozen values is forecast as well as the others teach. The prior is
centred on no correction, which is all that a lone short series has to go by. A long series then
departs from the shared readout by a readout of its own, under a tighter prior.
"""

from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.special import stdtrit
from tqdm import tqdm

from qdesn.forecasting.direct.model import with_curve
from qdesn.forecasting.direct.readouts import is_batched, solve
from qdesn.forecasting.record import Record
from qdesn.forecasting.settings import Forecaster
from qdesn.forecasting.shared.covariates import Effects
from qdesn.forecasting.shared.cycles import common_shapes
from qdesn.forecasting.shared.rows import Rows, Series, batches, features
from qdesn.inference.linalg import blas
from qdesn.inference.vb.batched import fit_batch
from qdesn.scoring.paths import DRAWS, error_template
from qdesn.scoring.rearrange import rearrange

_MOST_ROWS, _MOST_CELLS = 20_000, 1_000_000  # rows, and rows × leads, that a fit learns from
_VARIANCE, _HALF_TRUSTED = 0.005, 1000  # the slopes' prior, and the rows at which it is halved
_OWN_ROWS, _OWN_VARIANCE = 40, 0.001  # that a series needs for a departure; its prior


class Shared(NamedTuple):
    """Coefficients have the intercept first."""

    levels: np.ndarray
    effects: Effects
    shapes: np.ndarray  # (cycle, slot): the seasons that the series have in common
    readouts: np.ndarray  # (lead, level, 1 + feature); with no feature, nothing is corrected
    departing: np.ndarray  # the series that have a departure
    departures: np.ndarray  # (those series, level, 1 + the first features)
    template: np.ndarray  # (draw, lead), for sample paths

    @classmethod
    def unfitted(cls, levels: Sequence[float], horizon: int) -> Self:
        """The first forecast alone, without the covariates."""
        none = np.zeros((0, len(levels), 1))
        readouts = np.zeros((horizon, len(levels), 1))
        empty = np.zeros(0)
        return cls(
            np.array(levels), Effects.none(), empty, readouts, empty.astype(int), none, empty
        )

    @classmethod
    def fit(cls, records: Sequence[Record], settings: Forecaster) -> Self:
        """Fit on whole records."""
        horizon, levels = settings.horizon, np.array(with_curve(settings.quantiles))
        records = [record.without_spikes() for record in records]
        model = cls.unfitted([*levels], horizon)
        model = model._replace(effects=Effects.fit(records), shapes=common_shapes(records))
        series = model._series(records, range(len(records)))
        origins = _sampled_origins(records, horizon, settings.seed)
        parts = _in_parallel(
            lambda b: features(series, b, horizon, model.shapes), batches(origins), "series"
        )
        errors, quantiles = np.empty((0, horizon)), np.empty((0, horizon, len(levels)))
        if parts:
            rows = Rows.joined(parts)
            model = model._with_readouts(rows, settings)._with_departures(rows, len(records))
            some = rows.at(np.arange(0, len(rows.series), 1 + len(rows.series) // DRAWS))
            errors, quantiles = some.errors, np.sort(model._corrected(some))
        return model._replace(template=error_template(quantiles, errors, levels, settings.seed))

    def quantiles(
        self, records: Sequence[Record], origins: Sequence[np.ndarray], members: Iterable[int]
    ) -> list[np.ndarray]:
        """For each record, (origin, lead, level) from rows that have a value; they may cross.

        `members` gives each record's place among those of the fit, or −1.
        """
        series = self._series([record.without_spikes() for record in records], members)
        horizon = len(self.readouts)

        def predict(batch: np.ndarray) -> np.ndarray:
            rows = features(series, batch, horizon, self.shapes)
            return rows.centre[..., None] + rows.scale[..., None] * self._corrected(rows)

        parts = _in_parallel(predict, batches(origins), "forecasts")
        whole = np.concatenate([np.empty((0, horizon, len(self.levels))), *parts])
        return np.split(whole, np.cumsum([*map(len, origins)])[:-1])

    def _series(self, records: Sequence[Record], members: Iterable[int]) -> list[Series]:
        pairs = zip(records, members, strict=True)
        return [
            Series(record, member, *self.effects.of(record, member)) for record, member in pairs
        ]

    @property
    def _prior_mean(self) -> np.ndarray:
        """Quantiles of Student's t, for errors of a mean size a little over 1."""
        return 1.1 * stdtrit(5, self.levels)

    def _with_readouts(self, rows: Rows, settings: Forecaster) -> Self:
        def fit(index: int) -> np.ndarray:
            own = np.flatnonzero(np.isfinite(rows.errors[:, index]))
            design, errors = rows.design(index)[own], rows.errors[own, index].clip(-50, 50)
            worth = (index + 1) ** -0.5  # neighbouring rows' targets overlap
            if len(own) < 3 or (len(own) < 50 and not is_batched(settings)):
                return np.zeros((len(self.levels), 1 + design.shape[1]))
            if not is_batched(settings):
                worth = worth if settings.method.kind == "vb" else 1
                solved = solve(design, errors, [*self.levels], worth, settings, settings.seed)[0]
                return solved.coefficients - np.outer(
                    self._prior_mean, np.eye(1 + design.shape[1])[0]
                )
            trust = 1 / (1 + _HALF_TRUSTED / (worth * len(own)))
            variance = getattr(settings.prior, "variance", None) or _VARIANCE * trust
            # Series count by how large their errors are for their size, but not by their unit.
            weights = (rows.scale[own, index] / rows.size[own]) ** 0.7
            weights = weights.clip(None, np.quantile(weights, 0.97))
            weights /= np.sqrt(np.mean(weights**2))
            targets = errors - self._prior_mean[:, None]
            readout = fit_batch(
                design, targets, self.levels, worth, variance, 0.05 * trust, weights=weights
            )[0]
            missed = targets - readout[:, :1] - readout[:, 1:] @ design.T
            readout[:, 0] += trust * _band_offsets(missed, self.levels)
            return readout

        return self._replace(
            readouts=np.array(_in_parallel(fit, range(settings.horizon), "readouts"))
        )

    def _with_departures(self, rows: Rows, count: int) -> Self:
        """Each is shared by the leads, so all of a row's leads count as one observation."""

        def fit(member: int) -> np.ndarray:
            own = rows.at(np.flatnonzero(rows.series == member))
            known = np.isfinite(own.errors)
            targets = (own.errors.clip(-50, 50)[..., None] - self._corrected(own))[known].T
            worth = 1 / known.shape[1]
            return fit_batch(own.plain[known], targets, self.levels, worth, _OWN_VARIANCE, 0.02)[0]

        usable = np.bincount(rows.series[np.isfinite(rows.errors[:, 0])])
        if count == 1 or not len(departing := np.flatnonzero(usable >= _OWN_ROWS)):
            return self
        departures = np.array(_in_parallel(fit, departing, "departures"))
        return self._replace(departing=departing, departures=departures)

    def _corrected(self, rows: Rows) -> np.ndarray:
        """Quantiles (row, lead, level) of the first forecast's error, in its scale."""
        result = np.tile(self._prior_mean, (*rows.scale.shape, 1))
        for index, readout in enumerate(self.readouts if self.readouts.shape[-1] > 1 else ()):
            result[:, index] += readout[:, 0] + rows.design(index) @ readout[:, 1:].T
        for place in np.flatnonzero(np.isin(self.departing, rows.series)):
            own, departure = rows.series == self.departing[place], self.departures[place]
            result[own] += departure[:, 0] + rows.plain[own] @ departure[:, 1:].T
        return result

    def forecast(self, record: Record, origins: np.ndarray, settings: Forecaster) -> np.ndarray:
        """Ordered quantiles of a lone series, at all of `levels`."""
        return rearrange(self.quantiles([record], [origins], [0])[0], settings.rearrangement)


def _sampled_origins(records: Sequence[Record], horizon: int, seed: int) -> list[np.ndarray]:
    """Each series' share of the rows to learn from, leaning to its later ones."""
    rng, chosen = np.random.default_rng(seed), []
    share = min(_MOST_ROWS, _MOST_CELLS // horizon) / len(records)
    for record in records:
        rows = np.flatnonzero(np.isfinite(record.target))[3:-1]
        if len(rows) > share:
            places = np.arange(rng.random(), share) / share
            rows = rows[np.unique((len(rows) * places ** (2 / 3)).astype(int))]
        chosen.append(rows)
    return chosen


def _band_offsets(missed: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """What gives each level its share of the errors (level, row), with the median held.

    The weights and the prior leave the bands short of that.
    """
    offsets = np.array([*map(np.quantile, missed, levels)])
    return offsets - offsets[levels == 0.5]


def _in_parallel(work: Callable[[Any], Any], items: Iterable[Any], noun: str) -> list[Any]:
    """On the threads that BLAS may use, with a progress bar if it takes a while."""
    items, threads = list(items), blas.thread_count()
    if len(items) < 2:
        return [*map(work, items)]
    with blas.one_thread(), ThreadPoolExecutor(threads) as pool:
        done = pool.map(work, items) if threads > 1 else map(work, items)
        return [*tqdm(done, noun, len(items), leave=False, disable=None, delay=2)]
