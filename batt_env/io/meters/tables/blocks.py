"""A table that comes in blocks, each under a header of its own: delivered then received, day after day."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from batt_env.io.meters.words import role_in


class Block(NamedTuple):
    """`titles` are the lines above its header, nearest first."""

    line: int
    header: list[str]
    titles: list[str]


def label_blocks(blocks: list[Block], kinds: list[str], cells: pd.DataFrame) -> tuple[list[str], pd.Series | None]:
    """The columns' names, and each line's label if the blocks hold different things. That makes it a long form."""
    names = list(blocks[0].header)
    if len(blocks) == 1:
        return names, None
    owners = np.searchsorted([block.line for block in blocks], cells.index) - 1
    numbers = [k for k, kind in enumerate(kinds) if kind == "number"]
    differing = [k for k in numbers if len({block.header[k].lower() for block in blocks}) > 1]
    if len(differing) > 1:
        other = next(block for block in blocks if block.header != names)
        raise ValueError(f"line {other.line} begins a table with other columns; keep one of the tables")
    if differing:
        labels = [block.header[differing[0]] for block in blocks]
        names[differing[0]] = "reading"
    else:
        labels = [next(filter(None, map(role_in, block.titles)), "") for block in blocks]
        if not all(labels) or len(set(labels)) == 1:
            return names, _unnamed_labels(owners, kinds, cells)
    return names, pd.Series(np.array(labels, object)[owners], cells.index, object)


def _unnamed_labels(owners: np.ndarray, kinds: list[str], cells: pd.DataFrame) -> pd.Series | None:
    """Blocks that begin at the same time hold different things. Of two, one with minus signs throughout is export."""
    clock = [k for k, kind in enumerate(kinds) if kind in ("date", "time", "datetime")]
    if not clock:
        return None
    found, firsts = np.unique(owners, return_index=True)
    turns = cells.iloc[firsts].groupby(clock).cumcount().to_numpy()[np.searchsorted(found, owners)]
    if not turns.any() or cells.duplicated().to_numpy()[turns > 0].all():  # pages, perhaps with one twice
        return None
    labels = [f"block {turn + 1}" for turn in range(turns.max() + 1)]
    readings = cells[kinds.index("number")].str.strip()
    is_negative, is_counting = readings.str.startswith("-"), readings.str.contains("[1-9]")
    signs = [(is_negative[turns == k].any(), (is_counting & ~is_negative)[turns == k].any()) for k in (0, 1)]
    if len(labels) == 2 and sorted(signs) == [(False, True), (True, False)]:
        labels = ["export" if has_negatives else "import" for has_negatives, _ in signs]
    return pd.Series(np.array(labels, object)[turns], cells.index, object)
