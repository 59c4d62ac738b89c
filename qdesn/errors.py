"""The one error and the one warning that users are meant to see."""

import warnings


class QdesnError(ValueError):
    """Bad input. The message names the file or argument, the place and the remedy."""


class QdesnWarning(UserWarning):
    """The result stands, but something about it needs the user's attention."""


def warn(message: str) -> None:
    """Issue a `QdesnWarning`."""
    warnings.warn(message, QdesnWarning, stacklevel=3)
