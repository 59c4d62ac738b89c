#!/usr/bin/env bash
# Run the example workflow (or CONFIG) on a two-node Slurm, stop one node while it is fitting, and
# compare the results with those of a local run:
#
#   sudo scripts/check_slurm.sh [CONFIG]
set -euo pipefail

root=$(cd "$(dirname "$0")/.." && pwd)
export PATH="$root/.venv/bin:$PATH"
if [ -z "${QDESN_SLURM_STATE:-}" ]; then
  exec "$root/scripts/with_local_slurm.sh" "$0" "$@"
fi
work=$(mktemp -d)
run=(qdesn run --cores "$(nproc)" ${1:+--config "$1"})

"${run[@]}" --directory "$work/slurm" --slurm -- \
  --slurm-no-account --slurm-status-command squeue --slurm-init-seconds-before-status-checks 3 \
  --seconds-between-status-checks 3 &
workflow=$!

fit_on_node2() {
  squeue --noheader --nodelist node2 --states RUNNING --format %k | grep '^rule_fit_'
}
until job=$(fit_on_node2); do
  kill -0 $workflow 2>/dev/null || { echo "Error: node2 ran no fit. See $work." >&2; exit 1; }
  sleep 0.5
done
echo "Stopping node2, which is running $job"
scontrol update NodeName=node2 State=DOWN Reason=check
sleep 1  # for its daemon to end the job's processes, as a real failure would
kill "$(cat "$QDESN_SLURM_STATE/node2.pid")"
wait $workflow
grep --quiet NODE_FAIL "$work/slurm/logs/snakemake.log" ||
  { echo "Error: the job had finished before its node stopped. Run this again." >&2; exit 1; }

"${run[@]}" --directory "$work/local"

diff --recursive --brief --exclude '*.nc' --exclude work "$work"/{local,slurm}/results
python - "$work"/{local,slurm}/results <<'PYTHON'
import sys
from pathlib import Path

import xarray as xr

local, slurm = map(Path, sys.argv[1:])
for path in local.rglob("*.nc"):
    if "work" not in (place := path.relative_to(local)).parts:
        xr.testing.assert_identical(xr.load_dataset(path), xr.load_dataset(slurm / place))
PYTHON
echo "Every table, NetCDF file and the report are the same on Slurm as locally."
rm -r "$work"
