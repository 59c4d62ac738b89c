# What the river rules look up in the config and in a river's plan.

import hashlib

from qdesn.rivers.plan import read_plan

RIVER = "results/rivers/{name}"
WORK = f"{RIVER}/work"
PERIOD = f"{WORK}/qdesn/{{cutoff}}"

# Snakemake goes over the whole graph after every checkpoint, so many rivers share at most 20.
BATCH_OF = {name: str(number % 20) for number, name in enumerate(SETTINGS.rivers)}
PLANNED = "results/rivers/.planned-{batch}"

# A checkpoint would not ask for a plan that has been deleted.
for river_name, batch in BATCH_OF.items():
    if not Path(WORK.format(name=river_name), "plan.json").exists():
        Path(PLANNED.format(batch=batch)).unlink(missing_ok=True)


wildcard_constraints:
    cutoff=r"\d{4}-\d\d-\d\d",


def river(pick):
    """A param or an input, picked from the settings of the job's river."""
    return lambda wildcards: pick(SETTINGS.rivers[wildcards.name])


def planned(pick):
    """A param, picked from the plan of the job's river and from the job's wildcards."""
    return lambda wildcards: pick(
        read_plan(f"{WORK}/plan.json".format(name=wildcards.name)), wildcards
    )


def await_plan(wildcards):
    """The river's plan. Snakemake first brings it up to date."""
    checkpoints.await_river_plans.get(batch=BATCH_OF[wildcards.name])
    return read_plan(f"{WORK}/plan.json".format(name=wildcards.name))


def plans_in_batch(wildcards):
    names = [name for name, batch in BATCH_OF.items() if batch == wildcards.batch]
    return expand(f"{WORK}/plan.json", name=names)


def reading_options(settings):
    """How to read the inputs, but not where they are: the cache then follows their content."""
    sources = {kind: getattr(settings, kind) for kind in ("gauge", "history", "weather")}
    services = {"usgs", "glofas", "era5_land"}
    return {
        kind: source.model_dump(mode="json", exclude=services) | {"file": kind}
        for kind, source in sources.items()
        if source
    }


def ensemble_inputs(wildcards):
    return forecasts_path(wildcards.name) + forecasts_path(wildcards.name, "reforecasts")


def ensembles_stamp(wildcards):
    """Changes with any file in the user's folders; a thousand files as inputs would be slow."""
    folders = [Path(path) for path in ensemble_inputs(wildcards)]
    files = [
        (file.name, file.stat().st_size, file.stat().st_mtime_ns)
        for folder in folders
        if folder.is_dir() and not folder.is_relative_to(EXAMPLES)
        for file in sorted(folder.iterdir())
        if file.is_file()
    ]
    return hashlib.sha256(repr(files).encode()).hexdigest()[:16]


def ensemble_directories(wildcards):
    return {
        kind: ensembles_directory(wildcards.name, kind) for kind in ("forecasts", "reforecasts")
    }


def validation_files(wildcards):
    count = len(SETTINGS.rivers[wildcards.name].qdesn.candidates())
    return expand(rules.fit_river_candidate.output.validation, candidate=range(count), **wildcards)


def candidate_settings(wildcards):
    return as_param(SETTINGS.rivers[wildcards.name].qdesn.candidates()[int(wildcards.candidate)])


def fit_files(name, cutoff):
    levels = SETTINGS.rivers[name].level_groups()
    return expand(rules.fit_river.output.fit, name=name, cutoff=cutoff, level=list(levels))


def job_levels(wildcards):
    return list(SETTINGS.rivers[wildcards.name].level_groups()[wildcards.level])


def measures_optimism(wildcards):
    """One job of each fit does: that of the level nearest the median."""
    settings = SETTINGS.rivers[wildcards.name]
    middle = min(settings.fitted_levels(), key=lambda level: abs(level - 0.5))
    return settings.qdesn.calibrate and middle in job_levels(wildcards)


def fit_minutes(wildcards, attempt):
    """Generous for a century of days. It grows with the work that the settings ask for."""
    settings = SETTINGS.rivers[wildcards.name]
    model, method = settings.qdesn, settings.qdesn.method
    sweeps = (
        50 if method.kind == "vb" else method.chains * (method.warmup + method.draws * method.thin)
    )
    levels = len(settings.fitted_levels()) if model.joint or "level" not in wildcards.keys() else 1
    return attempt * (5 + levels * model.reservoirs * settings.horizon * sweeps // 1000)


def forecast_parts(wildcards):
    plan, name = await_plan(wildcards), wildcards.name
    parts = []
    if "qdesn" in SETTINGS.rivers[name].models:
        parts += expand(rules.forecast_river.output.forecasts, name=name, cutoff=list(plan.periods))
    if "paper" in SETTINGS.rivers[name].models:
        parts += paper_forecasts(wildcards)
    return [*parts, rules.forecast_river_baselines.output.forecasts.format(name=name)]


def latest_fit(wildcards):
    """The features and the fits behind the latest `qdesn` forecast."""
    if "qdesn" not in SETTINGS.rivers[wildcards.name].models:
        return []
    cutoff = max(await_plan(wildcards).periods)
    features = rules.build_river_features.output.features.format(name=wildcards.name, cutoff=cutoff)
    return [features, *fit_files(wildcards.name, cutoff)]
