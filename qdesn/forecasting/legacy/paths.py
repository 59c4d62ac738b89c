"""Sample paths from a quantile curve that is linear in the logit of the level throughout."""

import numpy as np
from scipy.special import logit


def sample_paths(quantiles: np.ndarray, levels: np.ndarray, template: np.ndarray) -> np.ndarray:
    """Paths (draw, lead) with the `quantiles` (lead, level), in the ranks of the `template`."""
    known = logit(levels)
    asked = logit((np.arange(len(template)) + 0.5) / len(template))
    segment = np.clip(np.searchsorted(known, asked) - 1, 0, len(known) - 2)
    share = (asked - known[segment]) / np.diff(known)[segment]
    ordered = (quantiles[:, segment] + share * np.diff(quantiles)[:, segment]).T
    paths = np.empty_like(ordered)
    np.put_along_axis(paths, template.argsort(axis=0), ordered, axis=0)
    return paths


def places_among(quantiles: np.ndarray, outcomes: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """The logit of each outcome's level on that curve."""
    segment = np.clip((quantiles < outcomes[..., None]).sum(axis=-1) - 1, 0, len(levels) - 2)
    lower = np.take_along_axis(quantiles, segment[..., None], -1)[..., 0]
    upper = np.take_along_axis(quantiles, segment[..., None] + 1, -1)[..., 0]
    share = (outcomes - lower) / np.maximum(upper - lower, 1e-12)
    return logit(levels)[segment] + share * np.diff(logit(levels))[segment]
