"""How the models did: the verdict, the mean scores and the paired tests."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from qdesn.report.blocks import Block, Heading, Table, cell_text
from qdesn.wording import counted, listed

_FORMATS = {"n": ",", "acrps": ".4f", "check_loss": ".4f", "crossing_rate": ".2%"}
_FORMATS |= {"coverage": ".1%", "nse": ".2f", "kge": ".2f", "skill": "+.0%"}
_SIGNIFICANCE = 0.05


class Skill:
    """`overall` has each model's mean scores, and `pairs` is what `compare` gave for the `loss`.

    `headers` names the scores to show, and `names` models that are shown under other names.
    The first of the `fitted` models is the one that is judged.
    """

    def __init__(
        self,
        overall: pd.DataFrame,
        pairs: pd.DataFrame,
        fitted: Sequence[str],
        headers: Mapping[str, str],
        loss: str,
        names: Mapping[str, str],
    ) -> None:
        overall, pairs = (
            each.replace({"model": names, "reference": names}) for each in (overall, pairs)
        )
        self.overall = overall
        self.pairs = pairs
        self.model = fitted[0]
        self._headers = headers
        self._loss = headers[loss]
        self._whole = pairs[pairs["by"] == "all"]
        baselines = self._whole[
            (self._whole["model"] == self.model) & ~self._whole["reference"].isin(fitted)
        ]
        # Ratios, since an outside forecast may cover fewer days than the others.
        self._ratios = (baselines["loss"] / baselines["reference_loss"]).fillna(1)

    @property
    def score(self) -> float | None:
        """The share of the best baseline's loss that the model saved."""
        return 1 - self._ratios.max() if np.isfinite(self._ratios.max()) else None

    def verdict(self, origins: int) -> str:
        """What the paired tests can tell of the model and the baselines, over so many `origins`."""
        if self._ratios.empty:
            return "No forecast has an outcome yet."
        tests = self.pairs.loc[self._ratios.index]
        best = self.pairs.loc[self._ratios.idxmax()]
        losses = (
            f"Its {self._loss} is {cell_text(best['loss'])}, against "
            f"{cell_text(best['reference_loss'])} for {best['reference']}, the best baseline."
        )
        is_clear = tests["p_value"] < _SIGNIFICANCE
        outcomes = {
            "beat": tests.loc[is_clear & (self._ratios < 1), "reference"],
            "lost to": tests.loc[is_clear & (self._ratios >= 1), "reference"],
            "cannot be told apart from": tests.loc[~is_clear, "reference"],
        }
        told = [f"{verb} {listed([*names])}" for verb, names in outcomes.items() if len(names)]
        outcome = (
            "beat every baseline" if len(outcomes["beat"]) == len(tests) else "; it ".join(told)
        )
        if tests["p_value"].isna().all():
            outcome = "has too few outcomes for a test against the baselines"
        text = f"Over {counted(origins, 'origin')}, {self.model} {outcome}. {losses}"
        nominal, coverage = self.overall.set_index("model").loc[self.model, ["nominal", "coverage"]]
        if nominal > 0:
            text += f" Its {nominal:.0%} band held {coverage:.0%} of the outcomes."
        return text

    def blocks(self, caption: str) -> list[Block]:
        """The mean scores under `caption`, and every paired test."""
        tests = (
            f"Differences are in {self._loss}, so negative is better. The interval (block "
            "bootstrap) and p (Diebold–Mariano) pair the losses of each origin."
        )
        return [
            Heading(text="Scores"),
            self.scores(self.overall, ["model"], caption),
            self.tests(self._whole, {"model": "model", "reference": "against"}, tests),
        ]

    def scores(self, rows: pd.DataFrame, labels: Sequence[str], caption: str) -> Table:
        """Rows of a score table."""
        formats = {
            header: _FORMATS[name] for name, header in self._headers.items() if name in _FORMATS
        }
        return Table.of(
            rows[[*labels, *self._headers]].rename(columns=self._headers), caption, formats
        )

    def tests(self, rows: pd.DataFrame, labels: Mapping[str, str], caption: str) -> Table:
        """Rows of `pairs`, led by the columns `labels`."""
        names = {"loss": self._loss, "reference_loss": "theirs", "difference": "mean difference"}
        table = rows[[*labels, *names]].rename(columns={**labels, **names})
        table["95% interval"] = [
            f"{cell_text(lower)} to {cell_text(upper)}" if np.isfinite(lower) else None
            for lower, upper in zip(rows["lower"], rows["upper"], strict=True)
        ]
        table["p"] = ["<0.001" if p < 0.001 else cell_text(p, ".3f") for p in rows["p_value"]]
        if self.pairs["cases"].max() > 1:
            counts = ["wins", "near_ties", "losses", "median_difference"]
            table[[name.replace("_", " ") for name in counts]] = rows[counts]
        return Table.of(table, caption)
