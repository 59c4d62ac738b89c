# The inputs of the offline examples in config/config.yaml.


localrules:
    extract_fulda,
    simulate_catchment,


rule extract_fulda:
    output:
        gauge="data/examples/fulda/gauge.csv",
        weather="data/examples/fulda/weather.csv",
    log:
        "logs/examples/extract_fulda.log",
    conda:
        "../../envs/qdesn.yaml"
    threads: 1
    resources:
        mem_mb=500,
        runtime=5,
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
        "logs/examples/simulate_catchment.log",
    params:
        job="qdesn.rivers.examples:write_catchment",
