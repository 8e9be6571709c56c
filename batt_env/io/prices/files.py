"""The text of each table among files, folders, zips and workbooks, within limits on their size."""

import html
import os
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

from batt_env.common.files import PathLike
from batt_env.io.archives import is_workbook, read_members, with_suffixes
from batt_env.io.meters.formats.workbook import long_sheets, sheet_texts
from batt_env.io.prices.options import PriceOptions
from batt_env.io.prices.zones import zone_key
from batt_env.io.text import decode, naming

MAX_FILE_MB = 512
MAX_TOTAL_MB = 2048
MAX_FILES = 10_000
_SUFFIXES = (".csv", ".tsv", ".xlsx", ".xls", ".zip")


class Source(NamedTuple):
    """A sheet may be named for its `zone`. A short one `may_be_notes`, so it is no fault if it cannot be read."""

    name: str
    text: str
    zone: str | None = None
    may_be_notes: bool = False


def sources_in(paths: PathLike | Iterable[PathLike], options: PriceOptions) -> Iterator[Source]:
    """One at a time, so that only one zone of each stays in memory."""
    given = [paths] if isinstance(paths, str | os.PathLike) else paths
    files = [file for path in given for file in _files_at(Path(path))]
    _check_limits(len(files), sum(file.stat().st_size for file in files))
    count = total_bytes = 0
    for file in files:
        with naming(file):
            for member, content in read_members(file, MAX_FILE_MB, _SUFFIXES):
                for source in _sources(f"{file}, {member}" if member else str(file), content, options):
                    count += 1
                    total_bytes += len(source.text)
                    _check_limits(count, total_bytes)
                    yield source
    if not count:
        raise ValueError("no price files were given, or the zip is empty")


def _files_at(path: Path) -> list[Path]:
    if not path.is_dir():
        return [path]
    names = [file.name for file in path.iterdir() if file.is_file() and not file.name.startswith((".", "~$"))]
    if not names:
        raise ValueError(f"{path}: the folder holds no files")
    return [path / name for name in sorted(with_suffixes(names, _SUFFIXES))]


def _check_limits(count: int, total_bytes: int) -> None:
    if count > MAX_FILES or total_bytes > MAX_TOTAL_MB * 2**20:
        raise ValueError(f"the prices are past the limit of {MAX_FILES} files and {MAX_TOTAL_MB} MB in all")


def _sources(name: str, content: bytes, options: PriceOptions) -> list[Source]:
    with naming(name):
        if is_workbook(content):
            return _sheets(name, content, options)
        text = decode(content)
        beginning = text[:1000].lstrip()
        if beginning.startswith("<") and "Elspot Prices" in text:
            return [Source(name, _html_rows(text))]
        if re.match(r'<[?!\w]|\{\s*"|\[\s*[{\[]', beginning):
            raise ValueError("this is XML, JSON or a web page; download the prices as CSV")
    return [Source(name, text)]


def _sheets(name: str, content: bytes, options: PriceOptions) -> list[Source]:
    """The one that is asked for by its name or as a zone, or else all: a year may have a sheet for each month."""
    texts = {title: text for title, text in sheet_texts(content, options.part, MAX_FILE_MB).items() if text.strip()}
    if options.part and options.part not in texts:
        raise ValueError(f"it has no sheet {options.part!r}; --price-part can be: {', '.join(map(repr, texts))}")
    of_the_zone = [title for title in texts if options.zone and zone_key(title) == zone_key(options.zone)]
    with_data = of_the_zone or long_sheets(texts)
    return [
        Source(
            f"{name}, sheet {title}",
            decode(texts[title].encode()),
            zone=title if of_the_zone else None,
            may_be_notes=title not in with_data,
        )
        for title in of_the_zone or texts
    ]


def _html_rows(page: str) -> str:
    """Nord Pool's old .xls files are web pages with one table."""
    text = re.sub(r"\s+", " ", page)
    text = re.sub(r"</t[dh]>", "\t", text, flags=re.IGNORECASE)
    text = re.sub(r"\t? ?</tr>", "\n", text, flags=re.IGNORECASE)
    return html.unescape(re.sub(r"<[^<>]*>", "", text))
