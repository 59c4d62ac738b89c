"""Every rule runs this script; its `job` param names the library function to call."""

from qdesn.jobs import run_job

run_job(snakemake)  # noqa: F821 (Snakemake defines it)
