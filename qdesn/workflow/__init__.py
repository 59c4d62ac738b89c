"""What the Snakemake rules look up and call."""
