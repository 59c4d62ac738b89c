"""The scores that the paper reports for the San Lorenzo River, to be shown beside ours."""

import pandas as pd
import xarray as xr

ORIGIN = "2022-12-25"
LEVELS = (0.05, 0.15, 0.35, 0.5, 0.65, 0.8, 0.95)
_NAMES = ("n", "check_loss", "interval_score", "acrps", "coverage")
_RAW = dict(zip(_NAMES, (28, 0.7639, 25.2028, 1.4424, 0.0), strict=True))
FORECAST = {
    "published Q-DESN": dict(zip(_NAMES, (28, 0.5654, 10.8032, 1.1319, 0.357), strict=True)),
    "published raw GloFAS": _RAW,
}
IN_SAMPLE = {"published Q-DESN": {"n": 12_495, "acrps": 0.0445, "coverage": 0.906}}


def is_the_case(results: xr.Dataset, by_origin: pd.DataFrame) -> bool:
    """Whether a river is the paper's: raw GloFAS then has the published scores at that origin."""
    if tuple(results["quantile"].to_numpy()) != LEVELS or (ORIGIN, "glofas") not in by_origin.index:
        return False
    raw = by_origin.loc[(ORIGIN, "glofas")]
    return all(abs(raw[name] - value) <= 1e-3 * value for name, value in _RAW.items())
