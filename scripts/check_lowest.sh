#!/usr/bin/env bash
# Install the lowest versions that pyproject.toml allows, and run a selection of the tests on them:
#
#   scripts/check_lowest.sh [TESTS...]
#
# The environment is temporary, unless VENV names a folder to keep it in.
set -euo pipefail
cd "$(dirname "$0")/.."

work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
venv=${VENV:-$work/venv}
"${PYTHON:-python3}" -m venv "$venv"

# The SLURM plugin is left out: its floor is the version that the usual tests run on, and it would
# pull numpy and pandas above theirs.
"$venv/bin/python" - >"$work/lowest.txt" <<'PYTHON'
import tomllib

with open("pyproject.toml", "rb") as file:
    project = tomllib.load(file)["project"]
for requirement in project["dependencies"] + project["optional-dependencies"]["workflow"]:
    if "slurm" not in requirement:
        print(requirement.partition(",")[0].replace(">=", "=="))
PYTHON
"$venv/bin/pip" install --quiet --requirement "$work/lowest.txt" \
  pytest hypothesis odfpy scikit-learn xlwt

selection=(
  tests/test_storage.py tests/test_cli.py tests/sources tests/scoring tests/reservoir
  tests/rivers/test_model.py tests/markets/test_panel.py tests/markets/test_tasks.py
)
PYTHONPATH=$PWD NUMBA_CACHE_DIR=$venv/numba "$venv/bin/pytest" --quiet \
  --ignore tests/sources/test_workflow.py "${@:-${selection[@]}}"
