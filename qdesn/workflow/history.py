"""Forgetting old runs, so that a project that runs every day does not fill the disk."""

import re
from base64 import urlsafe_b64decode
from pathlib import Path

from qdesn.pipeline.layout import remove
from qdesn.workflow.kinds import RUN_NAME, RUNS

KEPT_LOGS = 30  # runs
_SNAKEMAKE = RUNS.parent


def forget_old_runs(current: Path) -> None:
    """Delete the plans of all runs but the `current` one, their records, and the oldest logs."""
    for other in set(current.parent.iterdir()) - {current}:
        remove(other)
    job_logs = [path for path in Path("logs").glob("*") if re.fullmatch(RUN_NAME, path.name)]
    for logs in (job_logs, _SNAKEMAKE.glob("log/*.snakemake.log")):
        for old in sorted(logs)[:-KEPT_LOGS]:
            remove(old)
    for folder in ("publish_features", "publish_fits"):
        remove(Path("logs", folder))
    records = _SNAKEMAKE / "metadata"
    for record in records.rglob("*"):
        output = _output_of(record.relative_to(records))
        is_ours = output.startswith((f"{RUNS}/", "results/"))
        if is_ours and record.is_file() and not Path(output).exists():
            record.unlink()


def _output_of(record: Path) -> str:
    """The output that a record is about. Its path is that output in base64, cut into folders."""
    try:
        return urlsafe_b64decode("".join(part.lstrip("@") for part in record.parts)).decode()
    except ValueError:
        return ""
