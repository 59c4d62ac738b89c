"""Which regions trade with which."""

from collections.abc import Mapping, Sequence

# Europe's 38 bidding zones, as in the PriceFM benchmark. Each border stands once.
EUROPE = {
    "AT": ("CZ", "DE_LU", "HU", "IT_NORD", "SI"),
    "BE": ("DE_LU", "FR", "NL"),
    "BG": ("GR", "RO"),
    "CZ": ("DE_LU", "PL", "SK"),
    "DE_LU": ("DK_1", "DK_2", "FR", "NL", "NO_2", "PL", "SE_4"),
    "DK_1": ("DK_2", "NL", "NO_2", "SE_3"),
    "DK_2": ("SE_4",),
    "EE": ("FI", "LV"),
    "ES": ("FR", "PT"),
    "FI": ("NO_4", "SE_1", "SE_3"),
    "FR": ("IT_NORD",),
    "GR": ("IT_SUD",),
    "HR": ("HU", "SI"),
    "HU": ("RO", "SI", "SK"),
    "IT_CALA": ("IT_SICI", "IT_SUD"),
    "IT_CNOR": ("IT_CSUD", "IT_NORD"),
    "IT_CSUD": ("IT_SARD", "IT_SUD"),
    "IT_NORD": ("SI",),
    "LT": ("LV", "PL", "SE_4"),
    "NL": ("NO_2",),
    "NO_1": ("NO_2", "NO_3", "NO_5", "SE_3"),
    "NO_2": ("NO_5",),
    "NO_3": ("NO_4", "NO_5", "SE_2"),
    "NO_4": ("SE_1", "SE_2"),
    "PL": ("SE_4", "SK"),
    "SE_1": ("SE_2",),
    "SE_2": ("SE_3",),
    "SE_3": ("SE_4",),
}

Borders = Mapping[str, Sequence[str]]


def named_regions(borders: Borders) -> list[str]:
    """Every region that `borders` mentions, sorted."""
    return sorted({*borders, *(other for others in borders.values() for other in others)})


def borders_crossed(borders: Borders, start: str) -> dict[str, int]:
    """The fewest borders between `start` and each region that can be reached from it."""
    pairs = {(one, other) for one, others in borders.items() for other in others}
    pairs |= {(other, one) for one, other in pairs}
    crossed: dict[str, int] = {}
    ring = {start}
    count = 0
    while ring:
        crossed.update(dict.fromkeys(ring, count))
        ring = {other for one, other in pairs if one in ring and other not in crossed}
        count += 1
    return crossed
