"""Which columns of an ensemble's table are members, and which members can be used."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from qdesn import limits
from qdesn.errors import QdesnError, warn
from qdesn.sources.names import split_unit, stem, words
from qdesn.sources.parsing.grid import listed
from qdesn.storage import PathLike

_SUMMARY = re.compile(r"(ens(emble)?)?(mean|median|min|max|spread|std|sd)|obs(erved)?")
_STRAY_WORD = re.compile(
    r"q?obs(erved|ervations?)?|measured|actual|horizon|lead(time)?|hours?|size|count|unnamed"
)
_STRAY_UNLESS_NUMBERED = re.compile(r"number|(p|q|pct|percentile|quantile)\d+")
_CONTROL = re.compile(r".*(control|ctrl|hres|deterministic).*|(c|cf|ctl|det)\d*")
_NUMBERED = re.compile(r"(.*?)(\d{1,9})(\D*)")


def member_columns(names: Sequence[str], path: PathLike) -> list[str]:
    """Those of a table's columns of measurements that are members."""
    names = [name for name in names if not _SUMMARY.fullmatch(stem(name))] or list(names)
    kept = [n for n in names if not any(map(_STRAY_WORD.fullmatch, words(split_unit(n)[0])))]
    numbered = _numbered(kept)
    kept = [n for n in kept if n in numbered or not _STRAY_UNLESS_NUMBERED.fullmatch(stem(n))]
    # A control has a name of its own, or that of the others without their number.
    bare = {"", *(re.sub(r"(member)?\d+$", "", stem(name)) for name in numbered)}
    fitting = [n for n in kept if n in numbered or stem(n) in bare or _CONTROL.fullmatch(stem(n))]
    kept = (fitting if 2 * len(numbered) >= len(kept) else kept) or names
    if strays := [name for name in names if name not in kept]:
        warn(
            f"{path}: {listed(strays)} are not named like members, and are left out. If one is a "
            f"member, name it like {kept[0]!r}."
        )
    limits.check_size(f"{path}: members", len(kept), limits.MEMBERS, "Keep fewer.")
    return kept


def _numbered(names: Sequence[str]) -> set[str]:
    """The names in families that count up, as m1 and m2 do, and p10 and p90 do not."""
    families: dict[tuple[str, str], dict[str, int]] = {}
    for name in names:
        if match := _NUMBERED.fullmatch(stem(name)):
            families.setdefault((match[1], match[3]), {})[name] = int(match[2])
    counting = [own for own in families.values() if 1 in np.diff(sorted(own.values()))]
    return {name for own in counting for name in own}


def have_gaps(flows: np.ndarray, origin: pd.Timestamp, path: PathLike) -> np.ndarray:
    """Whether each member of (lead, member) lacks a day that another has, and so is left out."""
    given = np.isfinite(flows)
    gaps = ~given & given.any(axis=1, keepdims=True)
    if gaps.any(axis=0).all():
        day = origin + pd.Timedelta(days=1 + gaps[:, given.any(axis=0)].any(axis=1).argmax())
        raise QdesnError(
            f"{path}: every member has gaps, first on {day:%Y-%m-%d} from origin "
            f"{origin:%Y-%m-%d}. Give a value for each day."
        )
    return gaps.any(axis=0)
