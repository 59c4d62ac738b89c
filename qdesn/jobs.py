"""How a workflow rule calls the library."""

import pkgutil
import sys
import time
import traceback
import warnings
from pathlib import Path
from typing import Any

from qdesn.errors import QdesnError, QdesnWarning
from qdesn.start_up import spare_the_collector


def run_job(snakemake: Any) -> None:
    """Call the function that `params.job` names, with the rule's inputs, outputs and params.

    The params `version` and `digest` are not passed on: they are there to make Snakemake rerun
    the job when the library or the data changes. Nor are inputs whose name starts with `after`,
    which only order the jobs. Warnings and errors go to the log and to the terminal. Snakemake
    itself holds BLAS to the rule's threads, through the environment.
    """
    spare_the_collector()
    arguments = {**snakemake.params, **snakemake.input, **snakemake.output}
    job = arguments.pop("job")
    arguments = {
        name: list(value) if isinstance(value, list) else value
        for name, value in arguments.items()
        if name not in ("version", "digest") and not name.startswith("after")
    }
    label = " ".join([snakemake.rule, *snakemake.wildcards])
    with Path(snakemake.log[0]).open("w", encoding="utf-8", buffering=1) as log:

        def tell(message: str) -> None:
            print(message, file=log)
            print(f"{label}: {message}", file=sys.stderr)

        def show(message: Any, category: type[Warning], *_: Any, **__: Any) -> None:
            if issubclass(category, QdesnWarning):
                tell(f"warning: {message}")
            else:
                print(f"{category.__name__}: {message}", file=log)

        warnings.showwarning = show
        started = time.perf_counter()
        try:
            pkgutil.resolve_name(job)(**arguments)
        except QdesnError as error:
            tell(f"error: {error}")
            sys.exit(1)
        except Exception:
            traceback.print_exc(file=log)
            raise
        seconds = time.perf_counter() - started
        print(f"{label}: done in {seconds:.1f} s, {time.process_time():.1f} s of CPU", file=log)
