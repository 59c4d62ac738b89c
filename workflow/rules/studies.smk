# Simulation studies: a fit for each case, model and replicate -> scores -> the report's section.
#
# A job simulates its own series from the seed, which is cheaper than reading it.


include: "study_params.smk"


rule fit_study_model:
    output:
        criteria=f"{STUDY}/work/{{case}}/{{model}}/{{replicate}}.nc",
    log:
        "logs/studies/{name}/{case}/{model}/{replicate}.log",
    cache: True
    conda:
        "../../envs/qdesn.yaml"
    threads: 1
    resources:
        mem_mb=study_megabytes,
        runtime=study_minutes,
    params:
        job="qdesn.studies.jobs:fit_model",
        kind=study(lambda s: s.kind),
        case="{case}",
        model="{model}",
        replicate=lambda wildcards: int(wildcards.replicate),
        mcmc=lambda wildcards: as_param(SETTINGS.studies[wildcards.name].mcmc(wildcards.model)),
        seed=study(lambda s: s.seed),
        version=VERSION,
    script:
        "../scripts/run_job.py"


rule fit_study_replicates:
    output:
        criteria=f"{STUDY}/work/{{case}}/replicated.nc",
    log:
        "logs/studies/{name}/{case}/replicated.log",
    cache: True
    conda:
        "../../envs/qdesn.yaml"
    threads: 1
    resources:
        mem_mb=growing(1000),
        runtime=study(lambda s: 10 + s.n_vb_replicates // 10),
    params:
        job="qdesn.studies.jobs:fit_vb_replicates",
        case="{case}",
        replicates=study(lambda s: s.n_vb_replicates),
        seed=study(lambda s: s.seed),
        version=VERSION,
    script:
        "../scripts/run_job.py"


rule score_study:
    input:
        criteria=study_criteria,
    output:
        scores=report(
            f"{STUDY}/scores.csv", caption="../report/study_scores.rst", category="Studies"
        ),
        replicates=f"{STUDY}/replicates.csv",
    log:
        "logs/studies/{name}/score.log",
    conda:
        "../../envs/qdesn.yaml"
    threads: 1
    resources:
        mem_mb=growing(2000),
        runtime=study(lambda s: 10 + s.n_replicates // 10),
    params:
        job="qdesn.studies.jobs:score",
        seed=study(lambda s: s.seed),
        version=VERSION,
    script:
        "../scripts/run_job.py"


rule report_study:
    input:
        replicates=rules.score_study.output.replicates,
        after_scores=rules.score_study.output.scores,
    output:
        section=f"{STUDY}/section.json",
    log:
        "logs/studies/{name}/report.log",
    conda:
        "../../envs/qdesn.yaml"
    threads: 1
    resources:
        mem_mb=growing(1000),
        runtime=10,
    params:
        job="qdesn.report.study:write_section",
        name="{name}",
        settings=study(as_param),
        version=VERSION,
    script:
        "../scripts/run_job.py"
