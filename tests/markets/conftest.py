import numpy as np
import pytest
from qdesn.markets.forecast import forecast_prices

from qdesn.markets.curves import supply_curves
from qdesn.markets.features import build_features
from qdesn.markets.models.qdesn import fit_readouts
from qdesn.markets.panel import read_panel
from qdesn.markets.settings import QdesnPrices
from qdesn.markets.simulate import simulate_market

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
        options = QdesnPrices()
        curves = supply_curves(panel, ["North"])
        features = build_features(panel, curves, "North", options.reservoir, 0, frozen_from)
        fits = fit_readouts(features, cutoffs, LEVELS, options.readout, 0)
        quantiles = forecast_prices(features, fits, panel.sizes["day"] - 1, calibrated=True)
        assert np.isfinite(quantiles).all()
        assert (np.diff(quantiles) >= 0).all()
        return quantiles

    return forecast
