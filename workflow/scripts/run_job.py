"""Every rule runs this script; its `job` param names the library function to call."""

from qdesn.workflow.jobs import run_job

if __name__ == "__main__":
    run_job(snakemake)  # noqa: F821 (Snakemake defines it)
