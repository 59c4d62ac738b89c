from datetime import date

import numpy as np
import pytest

from qdesn.forecasting.engine.readout import GRID
from qdesn.markets.curves import supply_curves
from qdesn.markets.features import build_features
from qdesn.markets.models import qdesn
from qdesn.markets.panel import neighbours_of, read_panel
from qdesn.markets.settings import QdesnPrices
from qdesn.markets.simulate import simulate_market
from qdesn.pipeline.view import known_on

LEVELS = (0.1, 0.5, 0.9)


@pytest.fixture
def table():
    """Sixty simulated days from 2024-01-01. The last, 2024-02-29, has no prices."""
    return simulate_market(days=60)


@pytest.fixture
def read(tmp_path):
    """Save a table, and read it as a market."""

    def read(table, **options):
        table.to_csv(tmp_path / "prices.csv")
        return read_panel(tmp_path / "prices.csv", **{"neighbours": {"North": ["South"]}} | options)

    return read


@pytest.fixture
def forecast():
    """North's quantiles at 0.1, 0.5 and 0.9 by the recommended model, from the first cutoff on."""

    def forecast(panel, cutoffs=("2024-02-15",), frozen_from=None):
        options, days = QdesnPrices(), list(panel.indexes["day"].date)
        view = known_on(panel, days[-1])
        curves = [supply_curves(view, r, days) for r in ("North", *neighbours_of(view, "North"))]
        features = build_features(view, curves, options.reservoir, 0, frozen_from, days, None)
        cutoffs = [days.index(date.fromisoformat(cutoff)) for cutoff in cutoffs]
        fits = [
            qdesn.fit_levels(
                known_on(panel, days[row]),
                features.isel(day=slice(row)),
                tuple(GRID),
                options.readout,
                0,
            )
            for row in cutoffs
        ]
        made = qdesn.forecast(view, features, fits, days[cutoffs[0] :], LEVELS, 84, 0)
        quantiles = made["forecast"].values[0, 0].astype(float)
        assert np.isfinite(quantiles).all()
        assert (np.diff(quantiles) >= 0).all()
        return quantiles

    return forecast
