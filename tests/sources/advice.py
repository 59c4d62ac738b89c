"""Following a message's advice as a user would."""

import re

import pytest
import yaml

from qdesn import QdesnError, QdesnWarning


def keys_in(message):
    """The first setting that a message spells out for a config, as in `stamps: end`."""
    return yaml.safe_load(re.search(r"`(\w+: [^`]+)`", str(message))[1])


def after_refusal(read, cause):
    """What `read` gives with the keys that its refusal for this `cause` advises."""
    with pytest.raises(QdesnError, match=cause) as refusal:
        read()
    return read(**keys_in(refusal.value))


def after_warning(read, cause):
    """What `read` gives with the keys that its only warning advises."""
    with pytest.warns(QdesnWarning, match=cause) as warned:
        read()
    (message,) = {str(warning.message) for warning in warned}
    return read(**keys_in(message))
