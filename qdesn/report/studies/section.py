"""A simulation study's section of the report."""

from pathlib import Path

import xarray as xr

from qdesn.errors import warn
from qdesn.report.blocks import Overview, Section, Text
from qdesn.report.studies import joint as study_joint
from qdesn.report.studies import single as study_single
from qdesn.report.studies.parts import Results
from qdesn.storage import write_csv
from qdesn.studies.records import unpacked
from qdesn.studies.settings import Study
from qdesn.studies.summary import mixing, over_replicates, with_contrasts


def write(name: str, study: Study, criteria: list[xr.Dataset], folder: Path) -> None:
    """Write the study's tables, and a section that sets them beside the published results."""
    table = with_contrasts([each for fit in criteria for each in unpacked(fit)], study.seed)
    write_csv(table, folder / "replicates.csv")
    write_csv(over_replicates(table), folder / "scores.csv")
    part = study_joint if study.kind == "joint" else study_single
    results = Results.read(folder / "replicates.csv", study.kind)
    sound, verdict = mixing(results.each)
    if not sound:
        warn(verdict)
    title = "joint quantiles" if study.kind == "joint" else "single quantiles"
    Section(
        title=f"{name}: the simulation study of {title}",
        labels=["simulated"],
        overview=Overview(outlook=part.answer(results)[0]),
        answer=[*part.answer(results), verdict],
        blocks=[
            Text(text=f"{_effort(study)} {verdict}", warning=not sound),
            *part.blocks(results, study.case_names),
        ],
    ).save(folder)


def _effort(study: Study) -> str:
    al, exal = (
        f"{mcmc.chains} chains of {mcmc.draws * mcmc.thin:,} sweeps after {mcmc.warmup:,}"
        for mcmc in map(study.mcmc, ("qdesn_al", "qdesn_exal"))
    )
    chains = al if al == exal else f"{al} for AL, and {exal} for exAL"
    text = f"This run has {chains}, on {study.n_replicates} series of each case"
    if study.n_replicates > 1:
        text += (
            "; means and intervals are averaged over them, and ± is the means' standard deviation"
        )
    if study.n_vb_replicates:
        text += f". VB alone fits {study.n_vb_replicates} more"
    return f"{text}."
