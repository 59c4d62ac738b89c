"""The model of one long series: a readout for each lead, on features at the origin."""

from typing import NamedTuple

import numpy as np

from qdesn.forecasting.data.record import Record
from qdesn.forecasting.guards.calibration import local_spread, track_offsets
from qdesn.forecasting.legacy.features import Columns, FeatureMap
from qdesn.forecasting.legacy.paths import places_among
from qdesn.scoring.paths import DRAWS, error_template
from qdesn.scoring.rearrange import Ordering, interpolate_levels, rearrange
from qdesn.scoring.scores import check_loss

_MEMORY = 600  # rows over which calibration corrects lead 1; it grows as the lead's root
_CALIBRATION_ROWS = 5000  # of the fitting data, on which calibration warms up
_LEAST_SPREAD = 0.02  # in error scales


class Readouts(NamedTuple):
    """Posterior means. They predict the change from the origin, in `error_scale` × volatility."""

    levels: np.ndarray
    error_scale: np.ndarray  # (lead,)
    coefficients: np.ndarray  # (reservoir, lead, level, 1 + feature), the intercept first
    iterations: np.ndarray  # (reservoir, lead, level)
    converged: np.ndarray  # (reservoir, lead, level)
    optimism: np.ndarray  # (lead,): held-out over fitted errors; NaN if not measured

    def at(self, lead: int) -> tuple[np.ndarray, float, float]:
        """Coefficients (reservoir, level, 1 + feature), error scale and widening at a lead."""
        widening = np.fmax(self.optimism[lead - 1], 1)
        return self.coefficients[:, lead - 1], self.error_scale[lead - 1], widening


class Direct(NamedTuple):
    """A fitted feature map and its readouts."""

    feature_map: FeatureMap
    readouts: Readouts

    def diagnose(self, record: Record) -> list[list[dict[str, float]]]:
        """The diagnostics of each reservoir's layers."""
        return self.feature_map.diagnose(record)


class Predictor:
    """A fitted model run over one record. Each origin's result uses no later row."""

    def __init__(
        self, model: Direct, record: Record, calibrate: bool, rearrangement: Ordering
    ) -> None:
        self._feature_map, self._readouts = model
        self._columns: Columns = model.feature_map.apply(record)
        self._calibrate = calibrate
        self._rearrangement = rearrangement
        self._first_row = max(self._columns.washout, model.feature_map.fit_rows - _CALIBRATION_ROWS)
        self._offsets: dict[int, np.ndarray] = {}

    def quantiles(self, rows: np.ndarray, lead: int) -> np.ndarray:
        """Ordered quantiles (row, level)."""
        quantiles = self._uncalibrated(rows, lead)
        if self._calibrate:
            if lead not in self._offsets:
                self._offsets[lead] = self._track(lead)
            spread = local_spread(quantiles, self._readouts.levels, self._least_spread(lead))
            quantiles += self._offsets[lead][np.maximum(rows - self._first_row, 0)] * spread
        cleaner = self._feature_map.summariser.target
        return rearrange(cleaner.invert(quantiles), self._rearrangement)

    def one_step_losses(self, target: np.ndarray) -> np.ndarray:
        """Check losses (row, level) of the forecast of each row from the one before; or NaN."""
        rows = np.arange(self._first_row, len(target) - 1)
        levels = self._readouts.levels
        rows = rows[self._columns.observed[rows]]
        losses = np.full((len(target), len(levels)), np.nan)
        losses[rows + 1] = check_loss(self.quantiles(rows, 1), target[rows + 1], levels)
        return losses

    def template(self, seed: int) -> np.ndarray:
        """How errors at the leads went together on the fitting rows, for `sample_paths`."""
        columns = self._columns
        leads = np.arange(1, len(self._readouts.error_scale) + 1)
        rows = np.arange(self._first_row, self._feature_map.fit_rows - leads[-1])
        rows = rows[columns.observed[rows]]
        rows = rows[:: max(len(rows) // DRAWS, 1)]
        targets = rows[:, None] + leads
        quantiles = np.stack([self._uncalibrated(rows, int(h)) for h in leads], axis=1)
        outcomes = np.where(columns.complete[targets], columns.outcome[targets], np.nan)
        return error_template(places_among(quantiles, outcomes, self._readouts.levels), seed)

    def _uncalibrated(self, rows: np.ndarray, lead: int) -> np.ndarray:
        columns = self._columns
        levels = self._readouts.levels
        coefficients, error_scale, widening = self._readouts.at(lead)
        changes = []
        for reservoir, readout in enumerate(coefficients):
            design, volatility = columns.design(reservoir, rows, lead)
            changes.append(readout[:, 0] + design @ readout[:, 1:].T)
        change = rearrange(np.mean(changes, axis=0), self._rearrangement)
        if self._calibrate and levels[0] <= 0.5 <= levels[-1]:
            median = interpolate_levels(change, levels, [0.5])
            unseen = rows[:, None] + lead >= self._feature_map.fit_rows
            change = median + np.where(unseen, widening, 1) * (change - median)
        return columns.target[rows, None] + error_scale * volatility[:, None] * change

    def _track(self, lead: int) -> np.ndarray:
        columns = self._columns
        rows = np.arange(self._first_row, len(columns.target))
        due = rows[rows + lead < len(columns.target)]
        quantiles = np.full((len(rows), len(self._readouts.levels)), np.nan)
        quantiles[: len(due)] = self._uncalibrated(due, lead)
        outcomes = np.full(len(rows), np.nan)
        checkable = columns.observed[due] & columns.complete[due + lead]
        outcomes[: len(due)] = np.where(checkable, columns.outcome[due + lead], np.nan)
        levels = self._readouts.levels
        spread = local_spread(quantiles, levels, self._least_spread(lead))
        errors = (outcomes[:, None] - quantiles) / spread
        n_known = np.arange(len(rows)) + 1 - lead
        return track_offsets(errors, n_known, levels, _MEMORY * np.sqrt(lead))

    def _least_spread(self, lead: int) -> float:
        # One level has no spread of its own, so its offset is in error scales.
        share = _LEAST_SPREAD if len(self._readouts.levels) > 1 else 1
        return max(share * self._readouts.at(lead)[1], 1e-12)
