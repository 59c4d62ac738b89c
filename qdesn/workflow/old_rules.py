"""The rules of release 0.1 whose work another rule now does."""

import re
from collections.abc import Iterable

from qdesn.errors import QdesnError, warn

REPLACED = {
    "await_river_plans": "plan",
    "plan_river": "plan",
    "plan_river_paper": "plan",
    "prepare_river": "plan",
    "read_market": "plan",
    "forecast_river_baselines": "forecast_river",
    "forecast_river_paper": "forecast_river",
    "score_market": "report_market",
    "score_river": "report_river",
    "score_study": "report_study",
}
# Alone, after "--until=", or before a value as in "score_river:mem_mb=4000".
_OLD_NAME = re.compile(rf"^(--[\w-]+=)?({'|'.join(REPLACED)})(?=$|[:=])")


def with_new_names(options: Iterable[str]) -> list[str]:
    """Snakemake's options, with today's name for each old rule."""

    def renamed(found: re.Match[str]) -> str:
        warn(f"{_replacement(found[2])}, so this run uses that.")
        return (found[1] or "") + REPLACED[found[2]]

    return [_OLD_NAME.sub(renamed, option) for option in options]


def refuse_old_names(names: Iterable[object]) -> None:
    """Snakemake would take an unknown rule for a file, and pass over it."""
    for name in map(str, names):
        if name in REPLACED:
            raise QdesnError(f"{_replacement(name)}. Name that instead.")


def _replacement(old: str) -> str:
    return f"the rule `{old}` is now part of `{REPLACED[old]}`"
