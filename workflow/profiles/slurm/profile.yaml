# snakemake --profile workflow/profiles/slurm, or qdesn run --slurm
#
# Each job asks for its own memory and time, scaled to its data and settings, and for more after
# a kill. Downloads and planning stay on the submitting host. Add your site's settings on the
# command line: --default-resources slurm_partition=NAME slurm_account=NAME
executor: slurm
jobs: 200
latency-wait: 60
keep-going: true
local-cores: 2
