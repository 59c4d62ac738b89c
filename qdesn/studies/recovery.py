"""The paper's signed measures of how well a known quantile path is recovered."""

import numpy as np


def bias_and_correlation(window: str, path: np.ndarray, truth: np.ndarray) -> dict[str, np.ndarray]:
    """The mean of a point `path` less the `truth` (μ), and their Pearson correlation over time."""
    return {
        f"point_{window}_bias": np.mean(path - truth),
        f"point_{window}_correlation": np.corrcoef(path, truth)[0, 1],
    }
