"""Simulated years written as they come, to CSV or Parquet."""

import json
import os
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import csv, parquet

from pymc_maxid.data.writing import atomic_path

_WRITERS = {".csv": csv.CSVWriter, ".parquet": parquet.ParquetWriter}


def check_suffix(path: str | os.PathLike[str]) -> None:
    if Path(path).suffix.lower() not in _WRITERS:
        raise ValueError(f"Cannot write {Path(path).name}: end the name in .csv or .parquet.")


@contextmanager
def year_file(
    path: str | os.PathLike[str], sites: np.ndarray | None, attrs: Mapping[str, Any]
) -> Iterator[Callable[[pd.DataFrame, np.ndarray], None]]:
    """Yields a function that adds rows, with their values (year, site) if `sites` names them.

    Every row has the fit's status. The first has a ``note`` of what else the `attrs` say.
    """
    check_suffix(path)
    units = f"Values are in {attrs['units']}." if sites is not None and attrs["units"] else ""
    level = f"A site is hit when it passes its {attrs['level']}."
    doubts = attrs["doubts"] and f"Doubts: {attrs['doubts']}."
    note = " ".join(filter(None, [level, attrs["together"], units, attrs["caution"], doubts]))
    with atomic_path(path) as temporary, ExitStack() as stack:
        writers: list[Any] = []

        def write(rows: pd.DataFrame, values: np.ndarray) -> None:
            columns: dict[str, Any] = dict(rows.reset_index().items())
            if sites is not None:
                columns |= {f"value_{site}": x for site, x in zip(sites, values.T, strict=True)}
            columns["status"] = [attrs["status"]] * len(rows)
            columns["note"] = [None if writers else note] + [None] * (len(rows) - 1)
            table = pa.table(columns, metadata={"pymc-maxid": json.dumps(dict(attrs))})
            if not writers:
                writer = _WRITERS[temporary.suffix.lower()](str(temporary), table.schema)
                writers.extend([stack.enter_context(writer), table.schema])
            writers[0].write_table(table.cast(writers[1]))

        yield write
