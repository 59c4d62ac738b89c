"""What requests count for in Open-Meteo's free quota. The Snakefile imports this module."""

from qdesn.sources.downloads.keeping import schedule
from qdesn.sources.services import OpenMeteo, OpenMeteoEnsemble, OpenMeteoFlood, OpenMeteoWeather

COMPARED_DAYS = 730  # over which cells are compared with the gauge
REVISED_DAYS = 100  # the first release of ERA5 can be revised for two to three months


def cost(variables: int, days: int) -> float:
    """The units that a request for one location costs.

    The service counts one for every ten variables and two weeks. Weather members count as
    variables; flood members do not.
    """
    return max(1, variables / 10 * max(1, days / 14))


def first_and_daily(kind: str, service: OpenMeteo) -> tuple[float, float]:
    """The cost of an input's past, and of a day's news."""
    days = ((service.end or schedule.today()) - (service.start or service.first_day)).days
    if isinstance(service, OpenMeteoWeather):
        return cost(len(service.columns), days), cost(len(service.columns), REVISED_DAYS)
    if isinstance(service, OpenMeteoEnsemble):
        leads, members = service.size
        return 0, 1 + cost(2 * members, leads)
    if isinstance(service, OpenMeteoFlood) and kind == "history":
        cells = (2 * service.search + 1) ** 2 if service.search else 0
        return cost(1, days) + cells * cost(1, COMPARED_DAYS), 1
    return 0, 2
