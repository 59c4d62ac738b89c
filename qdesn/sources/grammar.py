"""Verbs that agree with a count, for messages."""


def is_or_are(count: int) -> str:
    """The form of "to be" for so many things."""
    return "is" if count == 1 else "are"
