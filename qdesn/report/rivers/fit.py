"""The diagnostics of a river's default model."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd
import xarray as xr

from qdesn.forecasting.engine.model import Engine
from qdesn.forecasting.settings import Features
from qdesn.report.blocks import Block, Details, Table, Text
from qdesn.rivers.fit_tasks import engines_of
from qdesn.rivers.input_sets import InputSet
from qdesn.steps import Step
from qdesn.wording import counted


def fit_blocks(features: xr.Dataset, fits: Sequence[xr.Dataset], step: Step) -> list[Block]:
    """Convergence of the readouts, the reservoir's diagnostics, and the selection if one ran."""
    readouts = _readouts(engines_of(features, fits[0]))
    cutoff = features.attrs["cutoff"]
    layers = pd.DataFrame(
        {"reservoir": reservoir, "layer": layer} | found
        for reservoir, each in enumerate(features.attrs["diagnostics"], start=1)
        for layer, found in enumerate(each, start=1)
    ).rename(columns=lambda name: name.replace("_", " "))
    blocks: list[Block] = [
        Text(text=f"The fit saw {features.attrs['rows']:,} {step.noun}s, up to {cutoff}."),
        Table.of(
            readouts,
            "The readouts. Each serves the leads around its own.",
        ),
        Table.of(
            layers,
            "The reservoir's layers. Saturated and near-constant are shares; forgetting is the "
            f"number of {step.noun}s until the initial state no longer matters.",
            {
                "saturated": ".1%",
                "near constant": ".1%",
                "forgetting steps": ".0f",
                "condition number": ".2g",
            },
        ),
    ]
    if candidates := features.attrs["selection"]:
        caption = (
            f"Candidates, scored from {candidates[0]['first_origin']} to {cutoff}, "
            "before every origin of this fit. The first was chosen."
        )
        blocks.append(
            Table.of(pd.DataFrame(map(_candidate, candidates)), caption, {"check loss": ".4g"})
        )
    failed = int((readouts["converged"] == "no").sum())
    text = f"{counted(failed, 'readout')} did not converge; see the diagnostics."
    warning = Text(text=text, warning=True)
    return [
        *([warning] if failed else []),
        Details(summary="Fit diagnostics of qdesn", blocks=blocks),
    ]


def _readouts(engines: Mapping[InputSet, Engine]) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "component": inputs.name,
            "lead": lead,
            "iterations": fit.iterations,
            "converged": "yes" if fit.converged else "no",
        }
        for inputs, engine in engines.items()
        for lead, fit in zip(engine.readouts.knots, engine.readouts.fits, strict=True)
    )


def _candidate(result: dict[str, Any]) -> dict[str, object]:
    settings = Features(**result["settings"])
    chosen = settings.reservoir.model_dump(exclude_defaults=True) or {
        "units": settings.reservoir.units
    }
    words = (
        f"{key} {'/'.join(map(str, value)) if isinstance(value, tuple) else value}"
        for key, value in chosen.items()
    )
    return {
        "reservoir": ", ".join(words),
        "seed": settings.seed,
        "check loss": result["check_loss"],
    }
