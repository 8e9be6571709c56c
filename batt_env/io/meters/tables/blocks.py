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


def label_blocks(blocks: list[Block], kinds: list[str], lines: pd.Index) -> tuple[list[str], pd.Series | None]:
    """The columns' names, and each line's label if the blocks hold different things. That makes it a long form."""
    names = list(blocks[0].header)
    numbers = [k for k, kind in enumerate(kinds) if kind == "number"]
    differing = [k for k in numbers if len({block.header[k] for block in blocks}) > 1]
    if len(differing) > 1:
        other = next(block for block in blocks if block.header != names)
        raise ValueError(f"line {other.line} begins a table with other columns; keep one of the tables")
    if differing:
        labels = [block.header[differing[0]] for block in blocks]
        names[differing[0]] = "reading"
    else:
        labels = [next(filter(None, map(role_in, block.titles)), "") for block in blocks]
        if not all(labels) or len(set(labels)) == 1:
            return names, None
    owners = np.searchsorted([block.line for block in blocks], lines) - 1
    return names, pd.Series(np.array(labels, object)[owners], lines, object)
