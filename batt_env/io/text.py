"""Text and numbers as people and spreadsheets save them."""

import codecs
import csv
import gzip
import io
import re
import unicodedata
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from batt_env.files import PathLike, read_bytes

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_GZIP_MARK = b"\x1f\x8b"
_NOT_TEXT = {
    b"PK\x03\x04": "a workbook or zip archive",
    b"\xd0\xcf\x11\xe0": "a workbook",
    _GZIP_MARK: "compressed twice",
    b"%PDF": "a PDF",
}
_DELIMITERS = "\t;|,"


@contextmanager
def naming(path: PathLike) -> Iterator[None]:
    """Put the file's name before the message of any ValueError."""
    try:
        yield
    except (ValueError, csv.Error) as error:
        raise ValueError(str(error) if str(error).startswith(str(path)) else f"{path}: {error}") from None


def _unpacked(content: bytes, limit_mb: int) -> bytes:
    """It is measured first, a megabyte at a time, so that one past the limit takes no memory."""
    try:
        with gzip.open(io.BytesIO(content)) as file:
            for _ in range(limit_mb):
                file.read(2**20)
            if file.read(1):
                raise ValueError(f"it unpacks to more than the limit of {limit_mb} MB")
        return gzip.decompress(content)
    except (OSError, EOFError, zlib.error) as error:
        raise ValueError(f"the gzip file is damaged or cut short: {error}") from None


def read_text(path: PathLike, limit_mb: int) -> str:
    """The file's text, unpacked if it is gzip, with newlines as \\n."""
    content = read_bytes(path, limit_mb)
    if content.startswith(_GZIP_MARK):
        content = _unpacked(content, limit_mb)
    for mark, kind in _NOT_TEXT.items():
        if content.startswith(mark):
            raise ValueError(f"this file is {kind}; save it as plain text first")
    encoding = next((name for mark, name in _MARKS if content.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and content[:200].count(0) > len(content[:200]) / 4:
        encoding = "utf-16-le" if content[1:200:2].count(0) > content[:200:2].count(0) else "utf-16-be"
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError:
        if encoding != "utf-8-sig":
            raise ValueError(f"the file is damaged: it is not valid {encoding}") from None
        text = content.decode("cp1252", errors="replace")  # digits and units are the same in every code page
    if "\0" in text:
        raise ValueError("this is not a text file")
    if not text.isascii():  # no-break spaces, full-width digits and the typographic minus
        text = unicodedata.normalize("NFKC", text).replace("\u2212", "-")
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    if not (text := text.rstrip("\x1a")).strip():
        raise ValueError("the file is empty")
    return text


def find_delimiter(lines: Sequence[str]) -> str | None:
    """The character that splits most of these lines. A comma comes last, since it may be a decimal one."""
    unquoted = [re.sub(r'"[^"]*"', "", line) for line in lines if line.strip()]
    return next((mark for mark in _DELIMITERS if 2 * sum(mark in line for line in unquoted) > len(unquoted)), None)


def split_row(line: str, delimiter: str) -> list[str]:
    return [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])]
