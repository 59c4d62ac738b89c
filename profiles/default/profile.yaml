# Snakemake applies this to every run, so that a killed run resumes with the same command.
rerun-incomplete: true
# The workflow takes its own lock, which ends with the process (qdesn/workflow/locking.py).
nolock: true
# The planner has already shaped the jobs; the default scheduler would start a solver for each.
scheduler: greedy
