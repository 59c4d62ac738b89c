# The checked config, and what every rule shares.

import sys
from pathlib import Path

from qdesn.config import EXAMPLES, load_config
from qdesn.errors import QdesnError
from qdesn.locking import lock_directory
from qdesn.storage import file_digest
from qdesn.version import __version__ as VERSION

# A user's config replaces the examples, which Snakemake would otherwise merge with it.
if not config and not workflow.configfiles:

    configfile: Path(workflow.basedir) / "config" / "config.yaml"


report: "../report/workflow.rst"


try:
    SETTINGS = load_config(config, workflow.configfiles)
except QdesnError as error:
    sys.exit(f"Error in {error}")


wildcard_constraints:
    name="[^/]+",


onstart:
    lock_directory()


def as_param(settings):
    """Settings as JSON. Defaults are included, so that a changed one reruns the job."""
    return settings and settings.model_dump(mode="json")


def content_stamp(*sources):
    """Changes with the content of the user's files, even if their dates go back, as on a restore."""
    files = [source.file for source in sources if source and source.file]
    return [file_digest(file)[:16] for file in files if not file.is_relative_to(EXAMPLES)]


def growing(amount):
    """A resource request that doubles with each retry."""
    return lambda wildcards, attempt: amount * 2 ** (attempt - 1)


def result_files(wildcards):
    """What users read. Snakemake makes a deleted file again only if the target names it."""
    tables = ["forecasts.nc", "forecasts.csv", "scores.csv"]
    files = {"rivers": tables, "markets": tables, "studies": ["scores.csv"]}
    return [
        f"results/{kind}/{name}/{file}"
        for kind in files
        for name in getattr(SETTINGS, kind)
        for file in files[kind]
    ]
