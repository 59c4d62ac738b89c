"""Sizes beyond which a request is refused before anything is allocated."""

from qdesn.errors import QdesnError

ROWS = 5_000_000
COLUMNS = 10_000
SERIES = 1_000_000
COVARIATES = 500
UNITS = 5_000
LAYERS = 20
LEVELS = 199
HORIZON = 2_000
DRAWS = 1_000_000
CHAINS = 64
MEMBERS = 2_000
CELLS = 1_000_000_000  # of one array: 8 GB in double precision


def check_size(what: str, size: int, limit: int, remedy: str) -> None:
    """Refuse a `size` above `limit`."""
    if size > limit:
        raise QdesnError(f"{what}: {size:,} is above the limit of {limit:,}. {remedy}")
