"""Reading and writing whole files safely."""

import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

PathLike = str | os.PathLike[str]


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """Yield a scratch path that becomes `path` only if the block finishes."""
    target = Path(path)
    target.parent.mkdir(parents=True, exist_ok=True)
    scratch = target.with_name(f".{uuid.uuid4().hex}.partial{target.suffix}")
    try:
        yield scratch
        os.replace(scratch, target)
    finally:
        scratch.unlink(missing_ok=True)


def write_bytes(path: PathLike, content: bytes) -> None:
    with replacing(path) as scratch:
        scratch.write_bytes(content)


def write_text(path: PathLike, text: str) -> None:
    write_bytes(path, text.encode())


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Keep other commands out, between reading a folder's results and writing them."""
    from filelock import FileLock  # slow to import

    with FileLock(folder / ".battbench.lock"):
        yield


@contextmanager
def naming_folder(variable: str, folder: PathLike) -> Iterator[None]:
    """Set an environment variable for the block, and for the workers that it starts."""
    before = os.environ.get(variable)
    os.environ[variable] = str(folder)
    try:
        yield
    finally:
        del os.environ[variable]
        if before is not None:
            os.environ[variable] = before


def clipped(name: str, most_bytes: int) -> str:
    """For part of a file's name, which may have 255 bytes in all. A character takes up to four."""
    return name.encode()[:most_bytes].decode(errors="ignore")


def read_bytes(path: PathLike, limit_mb: int) -> bytes:
    """The file's content, refused by its size before any of it is read."""
    limit_bytes = limit_mb * 2**20
    if Path(path).stat().st_size <= limit_bytes:
        with open(path, "rb") as file:
            # A pipe reports no size, so the read is capped as well.
            content = file.read() if Path(path).is_file() else file.read(limit_bytes + 1)
        if len(content) <= limit_bytes:
            return content
    raise ValueError(f"{path} is larger than the limit of {limit_mb} MB")
