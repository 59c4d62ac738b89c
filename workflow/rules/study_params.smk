# What the study rules look up in the config.

STUDY = "results/studies/{name}"


def study(pick):
    """An input or params function of the study's settings."""
    return lambda wildcards: pick(SETTINGS.studies[wildcards.name])


def study_criteria(wildcards):
    """What the study's fits write."""
    settings = SETTINGS.studies[wildcards.name]
    names = {"name": wildcards.name, "case": settings.case_names}
    fits = expand(
        rules.fit_study_model.output.criteria,
        **names,
        model=settings.model_names,
        replicate=range(settings.n_replicates),
    )
    if settings.n_vb_replicates:
        fits += expand(rules.fit_study_replicates.output.criteria, **names)
    return fits


def study_minutes(wildcards, attempt):
    """Time for a model's chains, at a generous 10 ms a sweep."""
    mcmc = SETTINGS.studies[wildcards.name].mcmc(wildcards.model)
    return attempt * (10 + mcmc.chains * (mcmc.warmup + mcmc.draws * mcmc.thin) // 6000)


def study_megabytes(wildcards, attempt):
    """Memory for a model's draws: the single-quantile study holds each one's whole path."""
    settings = SETTINGS.studies[wildcards.name]
    mcmc = settings.mcmc(wildcards.model)
    draws_a_megabyte = 8 if settings.kind == "single" else 500
    return attempt * (1000 + mcmc.chains * mcmc.draws // draws_a_megabyte)
