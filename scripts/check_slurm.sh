#!/usr/bin/env bash
# Run the example workflow (or CONFIG) on a one-node Slurm and locally, and compare the results:
#
#   sudo scripts/check_slurm.sh [CONFIG]
set -euo pipefail

root=$(cd "$(dirname "$0")/.." && pwd)
export PATH="$root/.venv/bin:$PATH"
work=$(mktemp -d)
run=(qdesn run --cores "$(nproc)" ${1:+--config "$1"})

"$root/scripts/with_local_slurm.sh" "${run[@]}" --directory "$work/slurm" --slurm -- \
  --slurm-no-account --slurm-status-command squeue --slurm-init-seconds-before-status-checks 3 \
  --seconds-between-status-checks 3
"${run[@]}" --directory "$work/local"

diff --recursive --brief --exclude '*.nc' --exclude work "$work"/{local,slurm}/results
echo "Every table and the report are the same on Slurm as locally."
rm -r "$work"
