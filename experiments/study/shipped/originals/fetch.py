"""Get an original, from a server or a local copy. Only a file with its pinned checksum is ever read."""

import logging
from pathlib import Path

import pooch
import requests

from experiments.study.shipped.originals.sources import Source

RETRIES = 2
_LARGEST_BYTES = 2**23  # four times the largest original


def downloaded(source: Source, name: str, server: str, folder: Path) -> Path:
    """A file that is already whole in `folder` is not fetched again. One that is not whole never gets its name."""
    pooch.get_logger().setLevel(logging.WARNING)
    store = pooch.Pooch(
        folder / source.folder,
        f"{server.rstrip('/')}/{source.address}/",
        source.sha256_by_name,
        retry_if_failed=RETRIES,
    )
    url = store.get_url(name)
    resume = "The files that arrived are kept: run the same command to go on, or give a local copy with --from"
    try:
        return Path(store.fetch(name, downloader=pooch.HTTPDownloader(chunk_size=2**16)))
    except requests.RequestException as error:
        cause = f"status {error.response.status_code}" if error.response is not None else "the connection failed"
        raise OSError(f"could not download {url}: {cause} ({type(error).__name__}). {resume}") from error
    except ValueError as error:
        raise ValueError(f"{url} has the wrong checksum, so it was thrown away. {resume}") from error


def local_copy(source: Source, name: str, folder: Path) -> Path:
    """`folder` holds the source's own folder, as `downloaded` leaves it."""
    path = folder / source.folder / name
    if not path.is_file():
        raise FileNotFoundError(f"--from: there is no {path}. It must be a copy of {source.address}/{name}")
    if path.stat().st_size > _LARGEST_BYTES or pooch.file_hash(path) != source.sha256_by_name[name]:
        raise ValueError(f"--from: {path} has the wrong checksum. It must be a copy of {source.address}/{name}")
    return path
