"""Finding the table in a grid of cells, among titles, notes and empty rows."""

import re

import numpy as np
import pandas as pd

from pymc_maxid.data.messages import option, some, warn
from pymc_maxid.data.table.names import key, known_unit, roles_in, split_units, usual
from pymc_maxid.data.table.options import Options

_SUMMARIES = {"total", "totals", "grandtotal", "sum", "mean", "average"}


def _has_number(cells: np.ndarray) -> bool:
    return any(cell and re.match(r"[-+\u2212(]?[.,]?\d", cell) for cell in cells)


def _header_row(cells: np.ndarray, filled: np.ndarray, options: Options) -> int:
    """Among the first rows that are about as full as the rest, the one richest in known names."""
    counts = filled.sum(axis=1)
    typical = np.median(counts[len(counts) // 2 :])
    if options.names:
        return int(np.argmax(counts >= min(typical, len(options.names))))
    named = {key(name) for name in (options.columns or {}).values()}
    scores: dict[int, tuple[int, int]] = {}
    for i in np.flatnonzero(counts >= max(typical - 1, min(2, typical)))[:100]:
        row = list(cells[i][filled[i]])
        known = len(roles_in(row)) + len(named & set(map(key, row)))
        # An empty corner is how pandas and R head a table with row labels.
        corner = int(not scores and not filled[i, 0] and filled[i, 1:].all())
        scores[int(i)] = (known or corner, counts[i] + corner if known or corner else 0)
    return max(scores, key=scores.__getitem__)


def _is_units_row(row: np.ndarray) -> bool:
    has_unit = any(cell and (known_unit(cell) or cell[0] in "([") for cell in row)
    return not _has_number(row) and (has_unit or not row[0])


def _without_notes(body: pd.DataFrame, name: str) -> pd.DataFrame:
    """Leave out comments, and the notes and totals that follow a table."""
    if body.shape[1] == 1:
        return body
    alone = ~body.iloc[:, 1:].to_numpy().astype(bool).any(axis=1)
    comments = [cell.startswith(("#", "```")) for cell in body.iloc[alone, 0]]
    body = body.drop(body.index[alone][comments]) if any(comments) else body
    cells, end = body.to_numpy(), len(body)
    for i in reversed(range(1, len(body))):
        label, *more = filter(None, cells[i])
        worded = not _has_number(cells[i]) and _has_number(cells[0])
        after_blank = body.index[i] > body.index[i - 1] + 1
        sentence = " " in label and cells[i, 0] and not more
        # A note may hold the separator, but is not as wide as the table.
        note = cells[i, -1] is None and label not in cells[:i, 0] and not _has_number(cells[i, :1])
        note = note and (not more or (after_blank and " " in label))
        if key(label) in _SUMMARIES or sentence or note or (worded and after_blank):
            end = i
        elif not worded or (more and label in cells[:i, 0]):
            break
    if end < len(body):
        label = next(filter(None, cells[end]))
        warn(f"{name}, row {body.index[end]} ({label!r}) and any below: not data, and left out.")
    return body[:end]


def find_table(grid: pd.DataFrame, name: str, options: Options) -> pd.DataFrame:
    """The table in `grid`, with named columns; an unnamed first column is called ``""``."""
    filled = grid.to_numpy().astype(bool)
    if not filled.any():
        raise ValueError(f"{name} is empty.")
    grid, filled = grid[filled.any(axis=1)], filled[filled.any(axis=1)]
    top = _header_row(grid.to_numpy()[:1000], filled[:1000], options)
    grid = grid.iloc[top:, filled[top:].any(axis=0)] if not options.names else grid.iloc[top:]
    if options.names:
        header, body = list(options.names), grid
        if (width := filled[top:].any(axis=0).nonzero()[0][-1] + 1) != len(header):
            raise ValueError(
                f"{name} has {width} columns, but {option('names')} has {len(header)}."
            )
        body = body.iloc[:, :width]
    else:
        header, body = [(cell or "").lstrip("# ") for cell in grid.iloc[0]], grid.iloc[1:]
    if len(body) > 1 and _is_units_row(units := body.iloc[0].to_numpy()):
        for i, column in enumerate(header):
            cell = units[i] or ""
            stated = known_unit(cell) or (key(cell) and usual("value", [column]))
            if stated and column and not split_units(column)[1]:
                header[i] = f"{column} ({units[i].strip('()[]')})"
        body = body.iloc[1:]
    body = _without_notes(body, name)
    if body.empty:
        raise ValueError(f"{name} has no rows of data below its header, row {grid.index[0]}.")
    cells = body.to_numpy()
    unnamed = np.array([i > 0 and not column for i, column in enumerate(header)])
    if (extra := cells[:, unnamed].astype(bool).any(axis=1)).any():
        raise ValueError(
            f"{name}, row {some(body.index[extra])}: there are cells that the header (row "
            f"{grid.index[0]}) does not name. Name every column, and quote cells that hold the "
            f"separator, such as decimal commas. Without a header, give {option('names')}."
        )
    if (short := pd.isna(cells[:, ~unnamed]).any(axis=1)).any():
        warn(
            f"{name}, row {some(body.index[short])}: fewer cells than the header has. The last "
            "ones were taken as empty. If the gap is elsewhere, mark it with NA."
        )
    return body.set_axis(header, axis=1).loc[:, ~unnamed]
