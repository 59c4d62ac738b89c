"""The report's blocks on the paper's river model."""

from collections.abc import Sequence

import xarray as xr

from qdesn.report.blocks import Block


def paper_blocks(details: Sequence[str], results: xr.Dataset, observations: xr.Dataset, ensembles: xr.Dataset) -> list[Block]:
    return []
