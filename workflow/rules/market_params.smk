# What the market rules look up in the config and in a market's survey.

from datetime import timedelta
from functools import lru_cache

from qdesn.markets import schedule
from qdesn.sources.settings import TableFormat

MARKET = "results/markets/{name}"
MARKET_WORK = f"{MARKET}/work"


wildcard_constraints:
    region="[^/]+",
    period=rf"\d+|{schedule.LATEST}|{schedule.EVERY_PERIOD}",
    levels=r"\d+",
    fingerprint="[0-9a-f]+",


def market(pick):
    """A param or an input, picked from the settings of the job's market."""
    return lambda wildcards: pick(SETTINGS.markets[wildcards.name])


parse_survey = lru_cache(schedule.Survey.model_validate_json)


def survey_of(wildcards):
    return parse_survey(Path(MARKET_WORK.format(name=wildcards.name), "survey.json").read_bytes())


def market_periods(wildcards, model):
    try:
        return schedule.plan(SETTINGS.markets[wildcards.name], survey_of(wildcards), model)
    except QdesnError as error:
        sys.exit(f"Error in markets.{wildcards.name}: {error}")


def scheduled(model, pick):
    """A param, picked from the job's period."""
    return lambda wildcards: pick(market_periods(wildcards, model)[wildcards.period])


def frozen_from(wildcards):
    if wildcards.period == schedule.EVERY_PERIOD:
        return None
    return str(market_periods(wildcards, "qdesn")[wildcards.period].cutoffs[0])


def paper_digest(wildcards):
    last = market_periods(wildcards, "paper")[wildcards.period].last
    return survey_of(wildcards).digest_before(last + timedelta(1))


def market_levels(wildcards):
    groups = schedule.level_groups(SETTINGS.markets[wildcards.name])
    return list(groups[int(wildcards.levels) - 1])


def market_files(wildcards, model, period):
    """Each region's features and then its fits."""
    files = schedule.work_files(
        SETTINGS.markets[wildcards.name], survey_of(wildcards), model, period
    )
    folder = MARKET_WORK.format(name=wildcards.name)
    return {region: [f"{folder}/{file}" for file in own] for region, own in files.items()}


def readout_features(wildcards):
    return ancient(market_files(wildcards, "qdesn", wildcards.period)[wildcards.region][0])


def market_fits(wildcards):
    """Every feature file and fit of a market. Snakemake first brings its survey up to date."""
    checkpoints.read_market.get(name=wildcards.name)
    files = [
        file
        for model in SETTINGS.markets[wildcards.name].models
        for period in market_periods(wildcards, model)
        for own in market_files(wildcards, model, period).values()
        for file in own
    ]
    return list(dict.fromkeys(files))


def forecast_settings(settings):
    """What forecasting reads from the config. The rest reaches it through its input files."""
    wanted = {"prices", "folds", "models", "quantiles", "outside", "levels_per_job", "qdesn"}
    return settings.model_dump(
        mode="json", include=wanted | {"seed", "timezone", "unit", "simulated"}
    )


def table_options(source):
    return source.model_dump(mode="json", include=set(TableFormat.model_fields))


def by_size(least, more):
    """A resource: `more` for each 100,000 steps of data. It doubles with each retry."""

    def amount(wildcards, attempt):
        return int(growing(least + more * survey_of(wildcards).cells / 1e5)(wildcards, attempt))

    return amount


def by_folds(least, more):
    """A resource of a job that is planned before the survey exists: `more` for each test day."""

    def amount(wildcards, attempt):
        folds = SETTINGS.markets[wildcards.name].folds
        days = sum((fold.test[1] - fold.test[0]).days for fold in folds)
        return int(growing(least + more * min(days, 1500))(wildcards, attempt))

    return amount


def by_method(model, minutes):
    """Minutes for a job's fits. Sampling takes about a hundred sweeps for one variational fit."""

    def amount(wildcards, attempt):
        settings = SETTINGS.markets[wildcards.name]
        method = settings.paper.method if model == "paper" else settings.qdesn.readout.method
        sweeps = 0 if method.kind == "vb" else method.warmup + method.draws * method.thin
        factor = 1 + sweeps * getattr(method, "chains", 0) // 100
        return by_size(5, minutes * factor)(wildcards, attempt)

    return amount
