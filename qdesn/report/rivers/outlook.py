"""A river's present value and newest forecast: in sentences, as alerts, and step by step."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from qdesn.report.blocks import Alert, Block, Details, Table, Text, chance_text
from qdesn.report.outlook import Outlook
from qdesn.report.overview.duty import POSSIBLE
from qdesn.report.rivers.floods import band_of, limits_in, spell_sentences, spell_steps
from qdesn.rivers.lateness import recent_doubts
from qdesn.rivers.observations import transform_of
from qdesn.rivers.units import Quantity, Units
from qdesn.thresholds import Limit
from qdesn.wording import listed


class RiverOutlook:
    """`latest` holds one model's results from the last origin, and `without` the same had the
    doubtful readings been missing."""

    def __init__(
        self, latest: xr.Dataset, data: xr.Dataset, without: xr.Dataset | None, units: Units
    ) -> None:
        self._units = units
        self._step = units.step
        self._transform = transform_of(data["gauge"])
        self._latest = latest.dropna("lead", subset=["forecast"])
        self._without = without
        self.origin = pd.Timestamp(latest["origin"].item())
        gauge = data["gauge"].to_series()[: self.origin].dropna()
        self.present_time: pd.Timestamp = gauge.index[-1]
        self._present = float(gauge.iloc[-1])
        # As for the forecast itself, a reading older than the horizon says nothing of the present.
        age = self._step.rows(self.origin, self.present_time)
        self.is_present_known = age <= latest.sizes["lead"]
        self.doubts = recent_doubts(data, self.origin)
        self._is_in_utc = "clock" in data.attrs
        self._limits = limits_in(latest)
        self._times = [units.time(time) for time in self._latest["time"].values]
        self._outlook = self._outlook_of(self._latest)
        self._has_paths = bool(self._latest["peak"].notnull().any())

    def _outlook_of(self, results: xr.Dataset) -> Outlook:
        return Outlook(results["forecast"].values, results["quantile"].values, self._transform)

    def present(self) -> str:
        """The present value in a few words."""
        text = self._units.text(self._present)
        if self.present_time in self.doubts:
            text += ", doubtful"
        if self.present_time < self.origin:
            text += f" on {self._units.time(self.present_time)}"
        return text

    def brief(self) -> str:
        """Where the median goes, in a few words."""
        middle = self._outlook.middle
        highest = int(middle.argmax())
        if self._is_above(middle[highest], self._present):
            return f"up to {self._units.text(middle[highest])} on {self._times[highest]}"
        trend = "down to" if self._is_above(self._present, middle[-1]) else "still"
        return f"{trend} {self._units.text(middle[-1])} on {self._times[-1]}"

    def _is_above(self, value: float, other: float) -> bool:
        """Whether a value is higher than another, by enough to show in a sentence."""
        return value > other and self._units.text(value) != self._units.text(other)

    def sentences(self) -> list[str]:
        """The present, each threshold, the median, the whole spell, and what is doubtful."""
        sentences = [self._present_sentence()]
        sentences += map(self._threshold_sentence, sorted(self._limits, key=self._urgency))
        sentences.append(
            f"From {self._units.time(self.origin)}, {self._median_in_words(self._outlook)}."
        )
        if self._has_paths:
            sentences += spell_sentences(self._latest, self._units)
        sentences += self._beyond_the_rating()
        if self._without is not None:
            readings = "reading" if len(self.doubts) == 1 else "readings"
            median = self._median_in_words(self._outlook_of(self._without))
            text = f"Without the doubtful {readings}, {median}."
            for limit in self._limits:
                chance = chance_text(self._chance(self._without, limit))
                text += f" The chance of {limit.passing} is then {chance}."
            sentences.append(text)
        return sentences

    def alerts(self) -> list[Alert]:
        """One for each threshold, over the whole horizon."""
        return [self._alert(limit) for limit in self._limits]

    def blocks(self) -> list[Block]:
        """The forecast as a table."""
        outlook = self._outlook
        first, *others = self._units.quantities
        table = self._quantile_table(first)
        for limit in self._limits:
            if self._has_paths:
                own = self._latest.sel(threshold=limit.name)
                table[f"{limit.side} {limit.name}"] = [*map(chance_text, own["chance_on"].values)]
                table[f"{limit.name} by then"] = [*map(chance_text, own["chance_by"].values)]
            else:
                table[f"{limit.side} {limit.name}"] = outlook.chance_texts(limit)
        if self._latest["observed"].notnull().any():
            table["outcome"] = self._cells(self._latest["observed"].values, first)
        tables = {first: table} | {each: self._quantile_table(each) for each in others}
        folded: list[Block] = [
            Table.of(table, f"Quantiles of the {quantity.name}, in {quantity.symbol}.")
            for quantity, table in tables.items()
        ]
        noun = self._step.noun
        return [
            *self._remarks(),
            Details(summary=f"This forecast, {noun} by {noun}", blocks=folded),
        ]

    def _quantile_table(self, quantity: Quantity) -> pd.DataFrame:
        columns = {"day" if self._step.is_calendar_day else "time": self._times}
        for level, values in zip(self._outlook.levels, self._outlook.quantiles.T, strict=True):
            columns[f"{100 * level:g}%"] = self._cells(values, quantity)
        return pd.DataFrame(columns)

    def _cells(self, values: np.ndarray, quantity: Quantity) -> list[Any]:
        shown = self._units.shown(values, quantity).tolist()
        if quantity.name == "flow":
            return shown
        return [None if np.isnan(value) else quantity.number(value) for value in shown]

    def _remarks(self) -> list[Block]:
        """What a value stands for, where a reader could mistake that."""
        step = self._step
        name = self._units.first.name
        one_step = {"day": "a day", "hour": "an hour"}.get(step.noun, step.text(1))
        sentences = []
        if step.instantaneous:
            sentences.append(
                f"The {name}s here are readings {step.text(1)} apart, so a crest between two of "
                "them is not seen."
            )
        elif any(not limit.is_low for limit in self._limits):
            sentences.append(
                f"The {name}s here are means over {one_step}. Official flood levels, such as "
                f"NOAA's, are set for instantaneous {name}, so a short crest can pass one "
                f"{'on a day' if step.is_calendar_day else 'in a step'} whose mean does not."
            )
        if not step.is_calendar_day:
            clock = "in UTC" if self._is_in_utc else "on the clock of the gauge's file"
            starts = "" if step.instantaneous else f", and each starts its {step.noun}"
            sentences.append(f"Times are {clock}{starts}.")
        return [Text(text=" ".join(sentences))] if sentences else []

    def _beyond_the_rating(self) -> list[str]:
        """A sentence for each end of the rating's table that the forecast passes."""
        rating = self._units.rating
        if rating is None:
            return []
        sentences = []
        outlook = self._outlook
        for limit in (
            Limit("top", rating.flows[-1]),
            Limit("bottom", rating.flows[0], is_low=True),
        ):
            is_beyond = limit.is_passed_by(outlook.quantiles)
            if is_beyond.any():
                # Of the levels that pass it, the one nearest to the middle says most.
                passing = np.flatnonzero(is_beyond.any(axis=0))
                level = passing[np.abs(outlook.levels[passing] - 0.5).argmin()]
                other = self._units.quantities[1].name
                sentences.append(
                    f"The forecast goes beyond the rating's range: its {outlook.levels[level]:.0%} "
                    f"quantile passes the {limit.name}, {self._units.text(limit.value)}, on "
                    f"{self._times[is_beyond[:, level].argmax()]}. There the {other} comes from "
                    "carrying the curve on."
                )
        return sentences

    def _urgency(self, limit: Limit) -> tuple[bool, bool, int]:
        """Thresholds within reach come first, and the most severe of them before the others."""
        is_remote = self._chance(self._latest, limit) < POSSIBLE
        severity = limit.severity(self._limits)
        return is_remote, limit.is_low, severity if is_remote else -severity

    def _present_sentence(self) -> str:
        text = f"The {self._units.first.name} was {self._units.text(self._present)}"
        text += f" on {self._units.time(self.present_time)}"
        passed = [limit for limit in self._limits if limit.is_passed_by(self._present)]
        for side in dict.fromkeys(limit.side for limit in passed):
            text += (
                f", {side} {listed([self._named(each) for each in passed if each.side == side])}"
            )
        if self.present_time in self.doubts:
            return f"{text}. That reading is doubtful."
        if self.present_time < self.origin:
            return f"{text}. There is no sound reading since."
        return f"{text}."

    def _threshold_sentence(self, limit: Limit) -> str:
        event = f"{limit.passing} ({self._units.text(limit.value)})"
        if self.is_present_known and limit.is_passed_by(self._present):
            return self._passed_sentence(limit)
        if not self._has_paths:
            index = self._outlook.likeliest(limit)
            chance = self._outlook.chance_texts(limit)[index]
            return f"The chance of {event} is {chance} on {self._times[index[0]]}, its highest."
        chances = self._latest["chance_by"].sel(threshold=limit.name).values
        steps = spell_steps(self._step, len(chances))
        text = f"The chance of {event} is {chance_text(chances[steps - 1])}"
        text += f" within {self._step.text(steps)}"
        if chance_text(chances[-1]) != chance_text(chances[steps - 1]):
            whole = len(chances) if self._step.per_day == 1 else self._step.text(len(chances))
            text += f", and {chance_text(chances[-1])} within {whole}"
        if chances[-1] >= 0.01:
            text += f", most likely on {self._likeliest_time(limit)}"
        return f"{text}."

    def _passed_sentence(self, limit: Limit) -> str:
        """Of a threshold that is passed already, what matters is how long that lasts."""
        chances = self._outlook.chance_texts(limit).tolist()
        if self._has_paths:
            chances = [
                *map(chance_text, self._latest["chance_on"].sel(threshold=limit.name).values)
            ]
        last = spell_steps(self._step, len(chances)) - 1
        told = f"{chances[0]} on {self._times[0]}"
        if chances[last] != chances[0]:
            told += f", and {chances[last]} on {self._times[last]}"
        elif last:
            told += f" and on {self._times[last]}"
        return f"The chance of still being {limit.side} {limit.name} is {told}."

    def _median_in_words(self, outlook: Outlook) -> str:
        def value(lead: int) -> str:
            band = band_of(outlook, lead, self._units)
            return f"{self._units.text(outlook.middle[lead])} on {self._times[lead]}{band}"

        text = f"the {outlook.what} forecast is {value(0)}"
        highest = int(outlook.middle.argmax())
        if self._is_above(outlook.middle[highest], outlook.middle[0]):
            return f"{text}, rising to {value(highest)}"
        if len(self._times) == 1:
            return text
        if self._is_above(outlook.middle[0], outlook.middle[-1]):
            return f"{text}, and {value(-1)}"
        band = band_of(outlook, -1, self._units)
        return f"{text}, and the same on {self._times[-1]}{band}"

    def _chance(self, results: xr.Dataset, limit: Limit) -> float:
        """The chance of passing it within the horizon. Without paths, it is the highest step's."""
        if self._has_paths:
            return float(results["chance_by"].sel(threshold=limit.name).values[-1])
        return self._outlook.least_chance(limit, self._outlook.likeliest(limit))

    def _likeliest_time(self, limit: Limit) -> str:
        if self._has_paths:
            chances = self._latest["chance_on"].sel(threshold=limit.name).values
            return self._times[int(np.argmax(chances))]
        return self._times[self._outlook.likeliest(limit)[0]]

    def _alert(self, limit: Limit) -> Alert:
        chance = self._chance(self._latest, limit)
        return Alert(
            threshold=limit.name,
            side=limit.side,
            limit=self._in_alerts(limit.value),
            unit=self._units.first.symbol,
            severity=limit.severity(self._limits),
            present_value=self._in_alerts(self._present),
            present_time=self._step.stamp(self.present_time),
            passed_now=bool(limit.is_passed_by(self._present)) if self.is_present_known else None,
            chance=chance,
            likeliest_time=_iso(self._likeliest_time(limit)) if chance > 0 else None,
            until=_iso(self._times[-1]),
            doubtful=bool(self.doubts),
            chance_without=None if self._without is None else self._chance(self._without, limit),
        )

    def _in_alerts(self, value: float) -> float:
        return float(self._units.shown(value))

    def _named(self, limit: Limit) -> str:
        return f"{limit.name} ({self._units.text(limit.value)})"


def _iso(time: str) -> str:
    return time.replace(" ", "T")
