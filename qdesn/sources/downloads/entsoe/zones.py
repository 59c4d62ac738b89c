"""Bidding zones, in any of the usual spellings."""

import difflib

from entsoe import Area

from qdesn.errors import QdesnError
from qdesn.sources.names import key

# Countries and control areas that ENTSO-E knows, but that hold no auction of their own
_NOT_ZONES = {
    **dict.fromkeys(["DE", "LU", "DE_50HZ", "DE_AMPRION", "DE_TENNET", "DE_TRANSNET"], "DE_LU"),
    **dict.fromkeys(["DK", "DK_CA"], "DK_1 or DK_2"),
    **dict.fromkeys(["IE", "NIE", "GB_NIR"], "IE_SEM"),
    "DE_AMP_LU": "DE_LU",
    "IT": "IT_NORD, IT_CNOR, IT_CSUD, IT_SUD, IT_CALA, IT_SICI or IT_SARD",
    "NO": "NO_1 to NO_5",
    "SE": "SE_1 to SE_4",
    "UK": "GB",
}


def zone_names(zones: tuple[str, ...]) -> list[str]:
    """The zones as the client spells them, such as DE_LU for ENTSO-E's own DE-LU."""
    areas = Area.__members__
    # An area's description starts with ENTSO-E's name for it, as in "IT-North BZ".
    spellings = {
        key(area.meaning.removesuffix(" BZ")): name
        for name, area in areas.items()
        if area.meaning.endswith(" BZ")
    }
    spellings |= {key(name): name for name in areas}
    names = []
    for zone in zones:
        name = spellings.get(key(zone))
        if name is None:
            near = difflib.get_close_matches(zone.upper(), areas.keys() - _NOT_ZONES.keys())
            advice = " or ".join(near or ["DE_LU", "DK_1"])
            raise QdesnError(f"`zones`: ENTSO-E has no zone {zone}. Try {advice}.")
        if name in _NOT_ZONES:
            raise QdesnError(
                f"`zones`: {zone} is no bidding zone, so it has no prices. Use {_NOT_ZONES[name]}."
            )
        names.append(name)
    return list(dict.fromkeys(names))
