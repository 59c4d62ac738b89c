"""A river's present flow and newest forecast: in sentences, as alerts, and step by step."""

import numpy as np
import pandas as pd
import xarray as xr

from qdesn.report.blocks import Alert, Block, Details, Table, Text, chance_text
from qdesn.report.duty import POSSIBLE
from qdesn.report.outlook import Outlook
from qdesn.report.river_floods import SPELL_STEPS, limits_in, spell_sentences
from qdesn.rivers.lateness import recent_doubts
from qdesn.rivers.observations import TRANSFORM
from qdesn.rivers.units import STEP, STEP_NAME, UNIT, flow_text, steps_text
from qdesn.thresholds import Limit
from qdesn.wording import listed, stamp

MEANS = (
    f"The flows here are means over a {STEP_NAME}. Official flood levels, such as NOAA's, are set "
    f"for instantaneous flow, so a short crest can pass one on a {STEP_NAME} whose mean does not."
)


class RiverOutlook:
    """`latest` holds one model's results from the last origin, and `without` the same had the
    doubtful readings been missing."""

    def __init__(self, latest: xr.Dataset, data: xr.Dataset, without: xr.Dataset | None) -> None:
        self._latest = latest.dropna("lead", subset=["forecast"])
        self._without = without
        self.origin = pd.Timestamp(latest["origin"].item())
        gauge = data["gauge"].to_series()[: self.origin].dropna()
        self.present_time: pd.Timestamp = gauge.index[-1]
        self._present = float(gauge.iloc[-1])
        # As for the forecast itself, a reading older than the horizon says nothing of the present.
        self.is_present_known = self.origin - self.present_time <= latest.sizes["lead"] * STEP
        self.doubts = recent_doubts(data, self.origin)
        self._limits = limits_in(latest)
        self._times = [stamp(time) for time in self._latest["time"].values]
        self._outlook = self._outlook_of(self._latest)
        self._has_paths = bool(self._latest["peak"].notnull().any())

    @staticmethod
    def _outlook_of(results: xr.Dataset) -> Outlook:
        return Outlook(results["forecast"].values, results["quantile"].values, TRANSFORM)

    def present(self) -> str:
        """The present flow in a few words."""
        text = flow_text(self._present)
        if self.present_time in self.doubts:
            text += ", doubtful"
        if self.present_time < self.origin:
            text += f" on {stamp(self.present_time)}"
        return text

    def brief(self) -> str:
        """The course of the median in a few words."""
        middle = self._outlook.middle
        turn = int(middle.argmax())
        if middle[turn] > self._present:
            return f"up to {flow_text(middle[turn])} on {self._times[turn]}"
        trend = "down to" if middle[-1] < self._present else "still"
        return f"{trend} {flow_text(middle[-1])} on {self._times[-1]}"

    def sentences(self) -> list[str]:
        """The present, each threshold, the median, the whole spell, and what is doubtful."""
        sentences = [self._present_sentence()]
        sentences += map(self._threshold_sentence, sorted(self._limits, key=self._urgency))
        sentences.append(f"From {stamp(self.origin)}, {self._course(self._outlook)}.")
        if self._has_paths:
            sentences += spell_sentences(self._latest)
        if self._without is not None:
            readings = "reading" if len(self.doubts) == 1 else "readings"
            text = (
                f"Without the doubtful {readings}, {self._course(self._outlook_of(self._without))}."
            )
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
        table = pd.DataFrame(outlook.quantiles, columns=[f"{100 * p:g}%" for p in outlook.levels])
        table.insert(0, STEP_NAME, self._times)
        for limit in self._limits:
            if self._has_paths:
                own = self._latest.sel(threshold=limit.name)
                table[f"{limit.side} {limit.name}"] = [*map(chance_text, own["chance_on"].values)]
                table[f"{limit.name} by then"] = [*map(chance_text, own["chance_by"].values)]
            else:
                table[f"{limit.side} {limit.name}"] = outlook.chance_texts(limit)
        if self._latest["observed"].notnull().any():
            table["outcome"] = self._latest["observed"].to_numpy()
        quantiles = Table.of(table, f"Quantiles of the flow, in {UNIT}.")
        folded = Details(summary=f"This forecast, {STEP_NAME} by {STEP_NAME}", blocks=[quantiles])
        has_flood_levels = any(not limit.is_low for limit in self._limits)
        return [Text(text=MEANS), folded] if has_flood_levels else [folded]

    def _urgency(self, limit: Limit) -> tuple[bool, bool, int]:
        """Thresholds within reach come first, and the most severe of them before the others."""
        is_remote = self._chance(self._latest, limit) < POSSIBLE
        severity = limit.severity(self._limits)
        return is_remote, limit.is_low, severity if is_remote else -severity

    def _present_sentence(self) -> str:
        text = f"The flow was {flow_text(self._present)} on {stamp(self.present_time)}"
        passed = [limit for limit in self._limits if limit.is_passed_by(self._present)]
        for side in dict.fromkeys(limit.side for limit in passed):
            text += f", {side} {listed([_named(each) for each in passed if each.side == side])}"
        if self.present_time in self.doubts:
            return f"{text}. That reading is doubtful."
        if self.present_time < self.origin:
            return f"{text}. There is no sound reading since."
        return f"{text}."

    def _threshold_sentence(self, limit: Limit) -> str:
        event = f"{limit.passing} ({flow_text(limit.value)})"
        if self.is_present_known and limit.is_passed_by(self._present):
            return self._passed_sentence(limit)
        if not self._has_paths:
            index = self._outlook.likeliest(limit)
            chance = self._outlook.chance_texts(limit)[index]
            return f"The chance of {event} is {chance} on {self._times[index[0]]}, its highest."
        chances = self._latest["chance_by"].sel(threshold=limit.name).values
        steps = min(SPELL_STEPS, len(chances))
        text = (
            f"The chance of {event} is {chance_text(chances[steps - 1])} within {steps_text(steps)}"
        )
        if chance_text(chances[-1]) != chance_text(chances[steps - 1]):
            text += f", and {chance_text(chances[-1])} within {len(chances)}"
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
        ends = sorted({0, min(SPELL_STEPS, len(chances)) - 1})
        told = ", and ".join(f"{chances[lead]} on {self._times[lead]}" for lead in ends)
        return f"The chance of still being {limit.side} {limit.name} is {told}."

    def _course(self, outlook: Outlook) -> str:
        def flow(lead: int) -> str:
            return f"{flow_text(outlook.middle[lead])} on {self._times[lead]}{outlook.band(lead)}"

        text = f"the {outlook.what} forecast is {flow(0)}"
        if highest := int(outlook.middle.argmax()):
            return f"{text}, rising to {flow(highest)}"
        return f"{text}, and {flow(-1)}" if len(self._times) > 1 else text

    def _chance(self, results: xr.Dataset, limit: Limit) -> float:
        """Of passing it within the horizon. Without paths, the highest step's chance stands in."""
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
            limit=limit.value,
            unit=UNIT,
            severity=limit.severity(self._limits),
            present_value=self._present,
            present_time=stamp(self.present_time),
            passed_now=bool(limit.is_passed_by(self._present)) if self.is_present_known else None,
            chance=chance,
            likeliest_time=self._likeliest_time(limit) if chance > 0 else None,
            until=self._times[-1],
            doubtful=bool(self.doubts),
            chance_without=None if self._without is None else self._chance(self._without, limit),
        )


def _named(limit: Limit) -> str:
    return f"{limit.name} ({flow_text(limit.value)})"
