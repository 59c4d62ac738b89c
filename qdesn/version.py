"""The release number. Workflow jobs take it as a parameter, so a new one reruns them."""

__version__ = "0.1.0"
