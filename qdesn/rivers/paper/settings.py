"""The config of the paper's river model."""

from qdesn.settings import Settings


class PaperModel(Settings):
    """The paper's GloFAS discrepancy model."""
