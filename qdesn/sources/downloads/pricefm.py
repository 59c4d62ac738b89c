"""The PriceFM data set (Yu et al., arXiv 2508.04875; CC BY 4.0)."""

import shutil
from pathlib import Path
from typing import Any, NamedTuple

from qdesn.errors import QdesnError
from qdesn.sources.downloads.asking import web
from qdesn.sources.downloads.keeping.store import locked_folder
from qdesn.sources.services import PriceFm
from qdesn.storage import PathLike, atomic_path, file_digest


class Release(NamedTuple):
    """Where a release's file is, and its SHA-256."""

    url: str
    checksum: str


RELEASES = {
    "v4": Release(
        "https://huggingface.co/datasets/RunyaoYu/PriceFM/resolve/"
        "68b032a923e518bcf88edde906035ea223870aee/FINAL.csv",
        "98f596deba7ffaf0edd21e78e1a779256ab24dda5463d445f081e1ee4ab3a54a",
    )
}


def download_prices(table: PathLike, source: dict[str, Any], store: PathLike) -> None:
    """Put a release at `table`, after checking its checksum."""
    settings = PriceFm.model_validate(source)
    release = RELEASES[settings.release]
    url = settings.url or release.url

    def check(file: Path) -> None:
        if (found := file_digest(file)) != release.checksum:
            raise QdesnError(
                f"{url}: not PriceFM {settings.release}; its SHA-256 checksum is {found}, not "
                f"{release.checksum}. Run again, or give a mirror as `url`."
            )

    with (
        locked_folder(store, f"pricefm_{settings.release}") as folder,
        atomic_path(table) as partial,
    ):
        kept = folder / "FINAL.csv"
        web.fetch_file(url, kept, check)
        shutil.copyfile(kept, partial)


def check_prices(source: dict[str, Any], store: PathLike) -> str:
    """Ask for the file's first bytes, unless it has been fetched."""
    settings = PriceFm.model_validate(source)
    if Path(store, f"pricefm_{settings.release}", "FINAL.csv").exists():
        return f"no key needed; release {settings.release} is already here"
    web.check_file(settings.url or RELEASES[settings.release].url)
    return f"no key needed; release {settings.release} can be fetched, and gains no new days"
