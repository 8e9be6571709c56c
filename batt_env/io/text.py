"""Text and numbers as people and spreadsheets save them."""

import codecs
import csv
import re
import unicodedata
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from batt_env.common.code_pages import from_code_page
from batt_env.common.files import PathLike
from batt_env.io.archives import GZIP_MARK, ZIP_MARK, read_unpacked

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NOT_TEXT = {
    ZIP_MARK: "a workbook other than a meter's .xlsx, or a zip within an archive",
    b"\xd0\xcf\x11\xe0": "an old .xls workbook, or an encrypted one",
    GZIP_MARK: "compressed twice",
    b"PAR1": "Parquet",
    b"%PDF": "a PDF",
}
_DELIMITERS = "\t;|,"
_OPENS_CELL = re.compile(r'(?:^|[\t;|,]) *"(?:[^"]|"")*+$')
_CLOSES_CELL = re.compile(r'(?:[^"]|"")*+" *(?:$|[\t;|,])')
_MOST_LINES_IN_A_CELL = 20


@contextmanager
def naming(path: PathLike) -> Iterator[None]:
    """Put the file's name before the message of any ValueError."""
    try:
        yield
    except (ValueError, csv.Error) as error:
        raise ValueError(str(error) if str(error).startswith(str(path)) else f"{path}: {error}") from None


@contextmanager
def needing_data_extra(kind: str) -> Iterator[None]:
    try:
        yield
    except ImportError:
        raise ImportError(f'{kind} need the data extra; from the checkout: pip install ".[data]"') from None


def read_text(path: PathLike, limit_mb: int, suffixes: tuple[str, ...]) -> str:
    """The file's text, unpacked if need be. In a zip it is the one file with one of the `suffixes`."""
    return decode(read_unpacked(path, limit_mb, suffixes))


def decode(content: bytes) -> str:
    """With newlines as \\n."""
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
        text = from_code_page(content)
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


def join_quoted_lines(text: str) -> str:
    """Put a space for each line break in a quoted cell. Blank lines follow, so that later ones keep their numbers."""
    if '"' not in text:
        return text
    lines = text.split("\n")
    for first in [k for k, line in enumerate(lines) if line.count('"') % 2]:
        if lines[first].count('"') % 2 and _OPENS_CELL.search(lines[first]):
            following = range(first + 1, min(first + _MOST_LINES_IN_A_CELL, len(lines)))
            last = next((k for k in following if lines[k].count('"') % 2), None)
            if last is not None and _CLOSES_CELL.match(lines[last]):
                lines[first : last + 1] = [" ".join(lines[first : last + 1]), *[""] * (last - first)]
    return "\n".join(lines)
