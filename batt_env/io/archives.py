"""A file's content, unpacked within a size limit."""

import gzip
import io
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import PurePosixPath
from typing import IO

from batt_env.common.files import PathLike, read_bytes

GZIP_MARK = b"\x1f\x8b"
ZIP_MARK = b"PK\x03\x04"
_WORKBOOK_MEMBER = "xl/workbook.xml"
_OTHER_UTILITY = re.compile(r"(?<![a-z])(gas|water)(?![a-z])", re.IGNORECASE)
_MOST_MEMBERS = 10_000


def read_unpacked(path: PathLike, limit_mb: int, suffixes: tuple[str, ...], part: str | None = None) -> bytes:
    """From gzip, or the one file in a zip that has one of the `suffixes` or is the `part`. A workbook stays a zip."""
    content = read_bytes(path, limit_mb)
    if content.startswith(ZIP_MARK) and not is_workbook(content):
        with _opened_zip(content) as archive:
            member = _choose_member(archive, suffixes, part)
            _measure(archive, [member], limit_mb)
            content = archive.read(member)
    return _unpacked(content, limit_mb)


def read_members(path: PathLike, limit_mb: int, suffixes: tuple[str, ...]) -> Iterator[tuple[str | None, bytes]]:
    """The name and content of each file in a zip that has one of the `suffixes`. Any other file comes with no name."""
    content = read_bytes(path, limit_mb)
    if not content.startswith(ZIP_MARK) or is_workbook(content):
        yield None, _unpacked(content, limit_mb)
        return
    with _opened_zip(content) as archive:
        members = [archive.getinfo(name) for name in sorted(with_suffixes(_file_names(archive), suffixes))]
        _measure(archive, members, limit_mb)
        for member in members:
            yield member.filename, _unpacked(archive.read(member), limit_mb)


def with_suffixes(names: list[str], suffixes: tuple[str, ...]) -> list[str]:
    """Those that have one, perhaps before .gz. If none has, all of them."""
    return [name for name in names if name.lower().removesuffix(".gz").endswith(suffixes)] or names


def _unpacked(content: bytes, limit_mb: int) -> bytes:
    if content.startswith(GZIP_MARK):
        try:
            with gzip.open(io.BytesIO(content)) as file:
                _read_through(file, limit_mb)
            content = gzip.decompress(content)
        except (OSError, EOFError, zlib.error) as error:
            raise ValueError(f"the gzip file is damaged or cut short: {error}") from None
    if is_workbook(content):
        with _opened_zip(content) as archive:
            _measure(archive, archive.infolist(), limit_mb)
    return content


def is_workbook(content: bytes) -> bool:
    if not content.startswith(ZIP_MARK):
        return False
    with _opened_zip(content) as archive:
        return _WORKBOOK_MEMBER in archive.namelist()


@contextmanager
def _opened_zip(content: bytes) -> Iterator[zipfile.ZipFile]:
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            if len(archive.infolist()) > _MOST_MEMBERS:
                raise ValueError(f"the zip holds more than {_MOST_MEMBERS} files")
            yield archive
    except (zipfile.BadZipFile, EOFError, zlib.error, NotImplementedError) as error:
        raise ValueError(f"the zip file is damaged or cut short: {error}") from None


def _file_names(archive: zipfile.ZipFile) -> list[str]:
    names = dict.fromkeys(each.filename for each in archive.infolist() if not each.is_dir())
    return [name for name in names if not PurePosixPath(name).name.startswith(".")]


def _choose_member(archive: zipfile.ZipFile, suffixes: tuple[str, ...], part: str | None) -> zipfile.ZipInfo:
    names = _file_names(archive)
    found = with_suffixes(names, suffixes)
    found = [name for name in found if not _OTHER_UTILITY.search(name)] or found
    if part:  # it may name a sheet of the one workbook instead
        workbooks = [name for name in found if name.lower().endswith(".xlsx")]
        found = [name for name in names if part in (name, PurePosixPath(name).name)] or workbooks
    if len(found) != 1:
        listing = ", ".join(repr(name) for name in (found or names)[:10]) or "nothing"
        raise ValueError(f"the zip holds {listing}; unpack the one to read, or for a meter name it with --part")
    return archive.getinfo(found[0])


def _measure(archive: zipfile.ZipFile, members: list[zipfile.ZipInfo], limit_mb: int) -> None:
    """A member that is larger than it states fails its checksum when read through."""
    if sum(member.file_size for member in members) > limit_mb * 2**20:
        raise _too_large(limit_mb)
    for member in members:
        # Python unpacks the other methods with no bound on memory.
        if member.flag_bits & 1 or member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise ValueError(f"{member.filename!r} is encrypted, or packed by an unusual method; unpack it first")
        with archive.open(member) as file:
            _read_through(file, limit_mb)


def _read_through(file: IO[bytes] | gzip.GzipFile, limit_mb: int) -> None:
    """A megabyte at a time, so that one past the limit takes no memory."""
    for _ in range(limit_mb + 1):
        if not file.read(2**20):
            return
    raise _too_large(limit_mb)


def _too_large(limit_mb: int) -> ValueError:
    return ValueError(f"it unpacks to more than the limit of {limit_mb} MB")
