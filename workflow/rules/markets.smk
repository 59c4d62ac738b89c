# Markets: prices -> supply curves -> features by region -> fits by region, fold and level ->
# forecasts -> scores.
#
# The features grow by a day each day, but a fit depends only on those before its cutoffs. So
# the fits take them as ancient(), and carry in their names a fingerprint of the settings and of
# just the data that they may use. A param would not do: Snakemake does not compare the params of
# a job whose inputs are about to be made again, even if those are ancient.


include: "market_params.smk"


localrules:
    simulate_market,


rule simulate_market:
    output:
        table="data/examples/market.csv",
    log:
        "logs/examples/simulate_market.log",
    conda:
        "../../envs/qdesn.yaml"
    threads: 1
    resources:
        mem_mb=500,
        runtime=5,
    params:
        job="qdesn.markets.simulate:write_market",
        version=VERSION,
    script:
        "../scripts/run_job.py"


checkpoint read_market:
    input:
        prices=lambda wildcards: prices_path(wildcards.name),
    output:
        panel=f"{MARKET_WORK}/panel.nc",
        survey=f"{MARKET_WORK}/survey.json",
    log:
        "logs/markets/{name}/read.log",
    conda:
        "../../envs/qdesn.yaml"
    threads: 1
    resources:
        mem_mb=growing(3000),
        runtime=15,
    params:
        job="qdesn.markets.jobs:read_market",
        options=market(lambda m: table_options(m.prices)),
        regions=market(lambda m: m.regions),
        neighbours=market(lambda m: m.neighbours),
        timezone=market(lambda m: m.timezone),
        digest=market(lambda m: content_stamp(m.prices)),
        version=VERSION,
    script:
        "../scripts/run_job.py"


rule trace_market_curves:
    input:
        panel=rules.read_market.output.panel,
    output:
        curves=f"{MARKET_WORK}/curves.nc",
    log:
        "logs/markets/{name}/curves.log",
    cache: True
    conda:
        "../../envs/qdesn.yaml"
    threads: 1
    resources:
        mem_mb=by_size(700, 500),
        runtime=lambda wildcards, attempt: attempt * (5 + len(survey_of(wildcards).starts) // 4),
    params:
        job="qdesn.markets.jobs:trace_curves",
        regions=lambda wildcards: list(survey_of(wildcards).starts),
        version=VERSION,
    script:
        "../scripts/run_job.py"


rule build_market_features:
    input:
        panel=rules.read_market.output.panel,
        curves=rules.trace_market_curves.output.curves,
    output:
        features=f"{MARKET_WORK}/qdesn/{{period}}/{{region}}/features.nc",
    log:
        "logs/markets/{name}/qdesn/{period}/{region}/features.log",
    cache: True
    conda:
        "../../envs/qdesn.yaml"
    threads: 1
    resources:
        mem_mb=by_size(1000, 500),
        runtime=by_size(5, 5),
    params:
        job="qdesn.markets.jobs:build_features",
        region=lambda wildcards: wildcards.region,
        reservoir=market(lambda m: as_param(m.qdesn.reservoir)),
        seed=market(lambda m: m.seed),
        frozen_from=frozen_from,
        version=VERSION,
    script:
        "../scripts/run_job.py"


rule fit_market:
    input:
        features=readout_features,
    output:
        fit=f"{MARKET_WORK}/qdesn/{{period}}/{{region}}/fit-{{levels}}-{{fingerprint}}.nc",
    log:
        "logs/markets/{name}/qdesn/{period}/{region}/fit-{levels}-{fingerprint}.log",
    cache: True
    conda:
        "../../envs/qdesn.yaml"
    threads: 1
    resources:
        mem_mb=growing(700),
        runtime=by_method("qdesn", 10),
    params:
        job="qdesn.markets.jobs:fit_readouts",
        cutoffs=scheduled("qdesn", lambda period: list(map(str, period.cutoffs))),
        levels=market_levels,
        readout=market(lambda m: as_param(m.qdesn.readout)),
        seed=market(lambda m: m.seed),
        version=VERSION,
    script:
        "../scripts/run_job.py"


rule fit_market_paper_candidates:
    input:
        # A plain name: ancient() would flag the checkpoint's own output, for every rule.
        panel=ancient(f"{MARKET_WORK}/panel.nc"),
    output:
        features=f"{MARKET_WORK}/paper/{{period}}/{{region}}/features.nc",
    log:
        "logs/markets/{name}/paper/{period}/{region}/candidates.log",
    cache: True
    conda:
        "../../envs/qdesn.yaml"
    threads: 1
    resources:
        mem_mb=by_size(700, 1000),
        runtime=by_method("paper", 10),
    params:
        job="qdesn.markets.jobs:choose_paper_features",
        region=lambda wildcards: wildcards.region,
        validation=scheduled("paper", lambda period: list(map(str, period.validation))),
        last_day=scheduled("paper", lambda period: str(period.last)),
        options=market(lambda m: as_param(m.paper)),
        seed=market(lambda m: m.seed),
        digest=paper_digest,
        version=VERSION,
    script:
        "../scripts/run_job.py"


rule fit_market_paper:
    input:
        features=rules.fit_market_paper_candidates.output.features,
    output:
        fit=f"{MARKET_WORK}/paper/{{period}}/{{region}}/fit-{{levels}}.nc",
    log:
        "logs/markets/{name}/paper/{period}/{region}/fit-{levels}.log",
    cache: True
    conda:
        "../../envs/qdesn.yaml"
    threads: 1
    resources:
        mem_mb=by_size(700, 500),
        runtime=by_method("paper", 10),
    params:
        job="qdesn.markets.jobs:fit_paper",
        levels=market_levels,
        options=market(lambda m: as_param(m.paper)),
        seed=market(lambda m: m.seed),
        version=VERSION,
    script:
        "../scripts/run_job.py"


rule forecast_market:
    input:
        panel=rules.read_market.output.panel,
        survey=rules.read_market.output.survey,
        outside=market(lambda m: [str(source.file) for source in m.outside.values()]),
        after_fits=market_fits,
    output:
        forecasts=f"{MARKET}/forecasts.nc",
        table=f"{MARKET}/forecasts.csv",
    log:
        "logs/markets/{name}/forecast.log",
    conda:
        "../../envs/qdesn.yaml"
    threads: 1
    resources:
        mem_mb=by_folds(1500, 10),
        runtime=by_folds(10, 0.05),
    params:
        job="qdesn.markets.jobs:forecast_market",
        work=lambda wildcards, input: str(Path(input.panel).parent),
        settings=market(forecast_settings),
        digest=market(lambda m: content_stamp(*m.outside.values())),
        version=VERSION,
    script:
        "../scripts/run_job.py"


rule score_market:
    input:
        forecasts=rules.forecast_market.output.forecasts,
    output:
        scores=report(
            f"{MARKET}/scores.csv", caption="../report/market_scores.rst", category="Markets"
        ),
        comparisons=f"{MARKET}/comparisons.csv",
    log:
        "logs/markets/{name}/score.log",
    conda:
        "../../envs/qdesn.yaml"
    threads: 1
    resources:
        mem_mb=by_folds(1500, 10),
        runtime=10,
    params:
        job="qdesn.markets.jobs:score_market",
        version=VERSION,
    script:
        "../scripts/run_job.py"


rule report_market:
    input:
        forecasts=rules.forecast_market.output.forecasts,
        scores=rules.score_market.output.scores,
        comparisons=rules.score_market.output.comparisons,
    output:
        section=f"{MARKET}/section.json",
    log:
        "logs/markets/{name}/report.log",
    conda:
        "../../envs/qdesn.yaml"
    threads: 1
    resources:
        mem_mb=by_folds(1500, 10),
        runtime=10,
    params:
        job="qdesn.report.market:write_section",
        name=lambda wildcards: wildcards.name,
        thresholds=market(lambda m: m.thresholds),
        version=VERSION,
    script:
        "../scripts/run_job.py"
