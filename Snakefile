# Bayesian quantile forecasts for the cases in a config: snakemake --cores N [--configfile FILE]
#
# downloads -> plan -> features -> fits -> forecasts -> each case's results -> the report

from snakemake.utils import min_version

min_version("9.27")


include: "workflow/rules/inputs.smk"
include: "workflow/rules/downloads.smk"
include: "workflow/rules/pipeline.smk"
include: "workflow/rules/report.smk"


rule all:
    default_target: True
    input:
        rules.join_report.output.page,
        RUN.published,
        RUN.file("checked"),
