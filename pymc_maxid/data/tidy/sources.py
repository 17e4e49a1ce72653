"""From what the user hands over, be it one table or a folder of files, to records."""

import os
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from pymc_maxid.data.formats import open_source
from pymc_maxid.data.messages import option
from pymc_maxid.data.open import paths
from pymc_maxid.data.table.options import Options
from pymc_maxid.data.table.parsed import Table
from pymc_maxid.data.tidy.arrays import from_matrix, labelled
from pymc_maxid.data.tidy.by_duration import label_files
from pymc_maxid.data.tidy.file_ids import known_ids, records_of
from pymc_maxid.data.tidy.folders import read_files
from pymc_maxid.data.tidy.layouts import has_times
from pymc_maxid.data.tidy.records import Records
from pymc_maxid.data.tidy.stations import in_order, open_places


def _same_files(*sources: Any) -> set[Path]:
    named = [s for s in sources if isinstance(s, str | os.PathLike)]
    files = [file for source in sources for file in paths.several(source) or []]
    return {Path(file).expanduser().resolve() for file in named + files}


def read_source(
    source: Any, stations: Any, options: Options, daily: bool, opened: ExitStack
) -> tuple[Records, Table | None]:
    """The records and the station table. Files that are read later stay in `opened`."""
    table = None if stations is None else open_places(stations, "the station table", options)
    # Rows without ids are in the order of the stations.
    positional = isinstance(stations, np.ndarray | list | tuple) and not paths.several(stations)
    unnamed = table is not None and not table.find("station")
    positional |= table is not None and unnamed and table.stated.matrix
    is_path = isinstance(source, str | os.PathLike)
    path = Path(source if is_path else "the data")
    files = paths.several(source)
    if files is None and isinstance(source, np.ndarray | list | tuple):
        source, positional = labelled(source, options.years, None, table), unnamed
        options = replace(options, years=None)
    if files is not None:
        taken = _same_files(stations, options.year_covariates)
        files = [file for file in files if Path(file).resolve() not in taken]
        name = str(source) if is_path else "the list of files"
        records, table = read_files(files, name, table, options, daily, opened)
    else:
        found = opened.enter_context(open_source(source, path.name, options, has_times))
        if isinstance(found, Table) and found.stated.matrix and not daily:
            found = from_matrix(found, table, options)
            if isinstance(found, xr.Dataset):
                positional, options = unnamed, replace(options, years=None)
        if options.years is None:
            records = records_of(found, path, known_ids(table), options, daily, many=False)
            if not daily:
                (records,) = label_files([records], records.name, options, known_ids(table))
    if options.years is not None:
        raise ValueError(f"{option('years')} labels the rows of an array. Tables hold their own.")
    if positional and table is not None:
        table = in_order(table, list(records.values["station"].cat.categories))
    return records, table
