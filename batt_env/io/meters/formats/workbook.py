"""An Excel workbook's sheet of readings, as text for the reader of tables."""

import csv
import datetime
import io
import warnings
from collections.abc import Iterable
from typing import Any

from batt_env.io.text import needing_data_extra

_MOST_ROWS = 2**20  # Excel's own limit
_MOST_COLUMNS = 4500


def workbook_text(content: bytes, part: str | None, limit_mb: int) -> tuple[str, str]:
    """The text and the name of the sheet `part`, or else of the one that is far the longest."""
    texts = sheet_texts(content, part, limit_mb)
    found = long_sheets(texts)
    if len(found) != 1 or (part and part not in texts and not part.lower().endswith((".xlsx", ".xlsm"))):
        raise ValueError(f"it has the sheets {', '.join(map(repr, texts))}; name the one to read with --part")
    return texts[found[0]], found[0]


def long_sheets(texts: dict[str, str]) -> list[str]:
    """The names of those that hold data. Notes are far shorter."""
    longest = max(map(len, texts.values()), default=0)
    return [name for name, text in texts.items() if 4 * len(text) >= longest]


def sheet_texts(content: bytes, part: str | None, limit_mb: int) -> dict[str, str]:
    """By name: the sheet `part` if there is one, or else all of them."""
    with needing_data_extra("workbooks"):
        import defusedxml  # noqa: F401  with it, openpyxl refuses XML entities
        import openpyxl
    texts: dict[str, str] = {}
    try:
        with warnings.catch_warnings(action="ignore"):  # of styles and extensions that it skips
            workbook = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            named = [sheet for sheet in workbook.worksheets if sheet.title == part]
            for sheet in named or workbook.worksheets:
                sheet.reset_dimensions()  # the stated ones are often wrong
                room = limit_mb * 2**20 - sum(map(len, texts.values()))
                texts[sheet.title] = _as_text(sheet.iter_rows(values_only=True), room, limit_mb)
    except _PastLimitError:
        raise
    except Exception as error:  # damage raises nearly anything, from zipfile, the XML parser or openpyxl
        raise ValueError(f"the workbook cannot be read: {error.__cause__ or error!r:.200}") from None
    return texts


class _PastLimitError(ValueError):
    pass


def _as_text(rows: Iterable[tuple], room: int, limit_mb: int) -> str:
    text = io.StringIO()
    writer = csv.writer(text, delimiter="\t", lineterminator="\n")
    for number, row in enumerate(rows):
        cells = [_cell_text(cell) for cell in row[:_MOST_COLUMNS]]
        if number >= _MOST_ROWS or any(cell is not None for cell in row[_MOST_COLUMNS:]):
            raise _PastLimitError(f"a sheet is past the limit of {_MOST_ROWS} rows and {_MOST_COLUMNS} columns")
        if text.tell() + sum(map(len, cells)) > room:
            raise _PastLimitError(f"it unpacks to more than the limit of {limit_mb} MB")
        writer.writerow(cells)
    return text.getvalue()


def _cell_text(cell: Any) -> str:
    if isinstance(cell, datetime.datetime) and cell.year <= 1900:  # a time of 24:00
        return "24:00:00"
    if isinstance(cell, datetime.timedelta):
        minutes, seconds = divmod(round(cell.total_seconds()), 60)
        return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"
    return "" if cell is None else str(cell)
