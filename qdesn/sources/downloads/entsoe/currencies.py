"""One currency for each zone's prices. Some zones have changed theirs, and nothing is converted."""

import pandas as pd

from qdesn.errors import warn

# qdesn 0.1 kept prices in a column "price", with no currency. These are known not to be in the
# zone's present one: the currency, and its first and last quarter-hour in UTC.
_FORMER = {"PL": ("PLN", "2017-03-01 23:00", "2019-11-19 22:45")}


def in_one_currency(zone: str, prices: pd.DataFrame, unit: str) -> pd.Series:
    """Of a zone's columns such as price_EUR, the one that `unit` names, or else the newest."""
    unlabelled = prices.reindex(columns=["price"])["price"]
    by_currency = prices.filter(like="price_").rename(columns=lambda name: name.partition("_")[2])
    if zone in _FORMER:
        currency, first, last = _FORMER[zone]
        former = unlabelled.loc[first:last]
        by_currency = by_currency.combine_first(former.to_frame(currency))
        by_currency = by_currency.combine_first(unlabelled.drop(former.index).to_frame("EUR"))
        unlabelled = unlabelled.iloc[:0]
    by_currency = by_currency.dropna(axis=1, how="all")
    if by_currency.empty:
        return unlabelled
    newest_first = sorted(by_currency, key=lambda c: by_currency[c].last_valid_index())[::-1]
    stated = [name for name in newest_first if name in unit.upper().replace("€", "EUR")]
    chosen = (stated or newest_first)[0]
    if not stated:
        warn(
            f"ENTSO-E's prices for {zone} are in {chosen}, but the market's `unit` is {unit}. "
            f"Nothing is converted: give {zone} a market with `unit: {chosen}/MWh`."
        )
    for other in newest_first:
        times = by_currency.index[by_currency[other].notna() & by_currency[chosen].isna()]
        if len(times):
            warn(
                f"ENTSO-E's prices for {zone} are in {other} from {times[0]:%Y-%m-%d %H:%M} to "
                f"{times[-1]:%Y-%m-%d %H:%M} UTC, and only those in {chosen} are used. To be rid "
                "of the gap, leave that time out with `start` or `end`."
            )
    return by_currency[chosen].combine_first(unlabelled.where(by_currency.isna().all(axis=1)))
