"""A simulation study's section of the report."""

from typing import Any

from qdesn.report import study_joint, study_single
from qdesn.report.blocks import Section, Text
from qdesn.report.study_parts import Results
from qdesn.studies.settings import Study
from qdesn.studies.summary import mixing


def write_section(name: str, settings: dict[str, Any], replicates: str, section: str) -> None:
    """Set the study's results beside the published ones."""
    study = Study(**settings)
    part = study_joint if study.kind == "joint" else study_single
    results = Results.read(replicates, study.kind)
    sound, verdict = mixing(results.each)
    title = "joint quantiles" if study.kind == "joint" else "single quantiles"
    Section(
        title=f"{name}: the simulation study of {title}",
        labels=["simulated"],
        answer=[*part.answer(results), verdict],
        blocks=[
            Text(text=f"{_effort(study)} {verdict}", warning=not sound),
            *part.blocks(results, study.case_names),
        ],
    ).save(section)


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
