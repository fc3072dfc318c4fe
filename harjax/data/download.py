"""Fetching a public dataset once, into the user's cache."""

import hashlib
import logging
import tarfile
import zipfile
from pathlib import Path

from harjax.cache import cached_path
from harjax.errors import HarjaxError
from harjax.locks import file_lock

log = logging.getLogger("harjax")


def fetch(name: str, url: str) -> Path:
    """Download an archive unless it is cached, and give its path.

    No publisher gives a checksum, so readers compare counts instead.
    """
    import pooch

    suffix = ".tar.gz" if url.endswith((".tar.gz", ".tgz")) else ".zip"
    path = cached_path("data", f"{name}-{hashlib.sha256(url.encode()).hexdigest()[:8]}{suffix}")
    if path.exists():
        return path
    remedy = f"Fetch it yourself and set data.path to the file, or save it as {path}."

    def download(source: str, target: str, _: object) -> None:
        pooch.HTTPDownloader(progressbar=True, timeout=30, chunk_size=2**16)(source, target, None)
        if not (zipfile.is_zipfile(target) if suffix == ".zip" else tarfile.is_tarfile(target)):
            raise ValueError("what arrived is not an archive")

    with file_lock(Path(f"{path}.lock")):
        if not path.exists():
            log.info("Downloading %s from %s", name, url)
            pooch.get_logger().setLevel(logging.WARNING)
            try:
                pooch.retrieve(url, None, path.name, path.parent, downloader=download)
            except (OSError, ValueError) as error:
                raise HarjaxError(f"Could not download {name} from {url}: {error}. {remedy}") from None
    return path
