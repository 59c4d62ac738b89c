"""What the names in an ensemble say: which are numbered members, and which are summaries."""

import re
from collections.abc import Sequence

import numpy as np

from qdesn.sources.names import split_unit, stem, words

_SUMMARY_WORD = re.compile(
    r"(ens(emble)?|q|flow)?(mean|median|avg|average|min|max|minimum|maximum|spread|std|sd)"
    r"|upper|lower|bound|uncertainty|quantile|percentile"
)
_QUANTILE = re.compile(r"(p|q|pct|percentile|quantile)\d+|\d+(p|pct|th)")
_CENTRAL = re.compile(r"med|mean|av|50")
_NUMBERED = re.compile(r"(.*?)(\d{1,9})(\D*)")


def numbered_families(names: Sequence[str]) -> dict[str, list[str]]:
    """The names that count up, as m1 and m2 do and p10 and p90 do not, by what they share."""
    numbers: dict[str, dict[str, int]] = {}
    for name in names:
        if match := _NUMBERED.fullmatch(split_unit(name)[0]):
            shared = "_".join(filter(None, (part.strip(" _.-") for part in match.group(1, 3))))
            numbers.setdefault(shared, {})[name] = int(match[2])
    families = {
        shared: list(own) for shared, own in numbers.items() if 1 in np.diff(sorted(own.values()))
    }
    for shared, family in families.items():  # pandas writes a repeated name as A, A.1, A.2
        if shared in names:
            family.insert(0, shared)
    return families


def ensemble_summaries(names: Sequence[str]) -> list[str]:
    """The names of means, bounds and quantiles, in their order."""
    numbered = {name for family in numbered_families(names).values() for name in family}
    return [name for name in names if name not in numbered and _is_summary(name)]


def most_central(summaries: Sequence[str]) -> str:
    """The summary that would best serve as a single forecast."""
    return next((name for name in summaries if _CENTRAL.search(stem(name))), summaries[0])


def _is_summary(name: str) -> bool:
    parts = [stem(name), *words(split_unit(name)[0])]
    is_quantile = "%" in split_unit(name)[0] or any(map(_QUANTILE.fullmatch, parts))
    return is_quantile or any(map(_SUMMARY_WORD.fullmatch, parts))
