"""How a warning tells users to overrule a check."""

from qdesn.checks.verdicts import Verdict


def with_advice(finding: str, verdict: Verdict, name: str, time: str) -> str:
    """The sentences of a `finding`, and then the config that overrules its verdict.

    `name` and `time` are the input and the moment as the config takes them. What users have
    dropped themselves needs no advice.
    """
    entry = f"{{{name}: [{time}]}}"
    if verdict == Verdict.DROPPED:
        return finding
    if verdict == Verdict.DOUBTFUL:
        return f"{finding} If it is wrong, set `checks: {{drop: {entry}}}`."
    return f"{finding} If it is right, set `checks: {{trust: {entry}}}`."
