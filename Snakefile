# Bayesian quantile forecasts for the cases in a config: snakemake --cores N [--configfile FILE]

from snakemake.utils import min_version

min_version("9.27")


include: "workflow/rules/common.smk"
include: "workflow/rules/examples.smk"
include: "workflow/rules/downloads.smk"
include: "workflow/rules/rivers.smk"
include: "workflow/rules/river_paper.smk"
include: "workflow/rules/markets.smk"
include: "workflow/rules/studies.smk"
include: "workflow/rules/report.smk"


rule all:
    default_target: True
    input:
        rules.join_report.output.page,
        result_files,
        # Without its plan, a case would pass for up to date whatever had changed.
        expand(rules.await_river_plans.output.planned, batch=sorted(set(BATCH_OF.values()))),
        expand(rules.read_market.output.survey, name=list(SETTINGS.markets)),
