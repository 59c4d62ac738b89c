# The config, and the inputs of the offline examples.

from pathlib import Path

from qdesn.workflow.kinds import JOB_NAME, RUN_FOLDER, RUN_NAME
from qdesn.workflow.locking import lock_directory
from qdesn.workflow.run import Run
from qdesn.workflow.slurm import guard_slurm

# A user's config replaces the examples, which Snakemake would otherwise merge with it.
if not config and not workflow.configfiles:

    configfile: Path(workflow.basedir) / "config" / "config.yaml"


RUN = Run(config, workflow, checkpoints)


report: "../report/workflow.rst"


wildcard_constraints:
    run=RUN_NAME,
    job=JOB_NAME,


onstart:
    lock_directory()
    guard_slurm(workflow)


localrules:
    extract_fulda,
    simulate_catchment,
    simulate_market,


rule extract_fulda:
    output:
        gauge="data/examples/fulda/gauge.csv",
        weather="data/examples/fulda/weather.csv",
    log:
        "logs/extract_fulda.log",
    conda:
        "../../envs/qdesn.yaml"
    params:
        job="qdesn.rivers.examples:extract_fulda",
    script:
        "../scripts/run_job.py"


use rule extract_fulda as simulate_catchment with:
    output:
        gauge="data/examples/catchment/gauge.csv",
        history="data/examples/catchment/history.csv",
        weather="data/examples/catchment/weather.csv",
        forecasts=directory("data/examples/catchment/forecasts"),
    log:
        "logs/simulate_catchment.log",
    params:
        job="qdesn.rivers.examples:write_catchment",


use rule extract_fulda as simulate_market with:
    output:
        table="data/examples/market.csv",
    log:
        "logs/simulate_market.log",
    params:
        job="qdesn.markets.simulate:write_market",
