#!/usr/bin/env bash
# Build the wheel, install it outside the checkout, and run the starter config to a report.
# With --git, install from this repository's git URL instead.
set -euo pipefail

root=$(cd "$(dirname "$0")/.." && pwd)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$work"

if [ "${1:-}" = --git ]; then
  source="git+file://localhost$root"
else
  "$root/.venv/bin/python" -m build --outdir dist "$root" >build.log 2>&1 || { cat build.log; exit 1; }
  source="file://$(echo "$work"/dist/*.whl)"
fi
"$root/.venv/bin/python" -m venv venv
unset PYTHONDONTWRITEBYTECODE  # so that only the modules in use are compiled, and only once
venv/bin/pip install --quiet --no-compile "qdesn[workflow] @ $source"

venv/bin/qdesn init project
venv/bin/qdesn run --directory project >run.log 2>&1 || { cat run.log; exit 1; }
grep --quiet "River my_river" project/results/report.html
echo "The installed package ran its starter config to a report."
