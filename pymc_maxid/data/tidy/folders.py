"""Reading the files of a folder, a pattern or a list as one network."""

import re
from contextlib import ExitStack
from pathlib import Path

import xarray as xr

from pymc_maxid.data.formats import open_source
from pymc_maxid.data.log import SOURCE
from pymc_maxid.data.messages import some
from pymc_maxid.data.table.options import Options
from pymc_maxid.data.table.parsed import AbsentError, Table
from pymc_maxid.data.tidy.by_duration import label_files
from pymc_maxid.data.tidy.coordinates import has_coordinates
from pymc_maxid.data.tidy.file_ids import known_ids, records_of
from pymc_maxid.data.tidy.layouts import has_times
from pymc_maxid.data.tidy.merging import merged
from pymc_maxid.data.tidy.records import Records
from pymc_maxid.data.tidy.stations import one_table
from pymc_maxid.system.progress import tracked

# What archives ship beside their data.
_NOT_DATA = re.compile(
    r"(readme|licen[cs]e|citation).*|(sources|elements|metadata|date_timestamp)\.txt"
    r"|ghcnd-(?!stations).*|.*\.(md|pdf|html?|docx?|png|jpe?g|cd[23]|pt|xml|dbf|shx|prj|cpg|py|r)",
    re.IGNORECASE,
)
_ABOUT_STATIONS = re.compile("station|site|gauge", re.IGNORECASE)


def _lists_stations(table: Table) -> bool:
    if has_times(table) or not has_coordinates(table):
        return False
    # A series whose dates were not recognised repeats its id.
    column = table.find("station")
    return column is not None and len(table.distinct(column)[1]) >= len(table.frame) / 2


def _about(path: Path, found: Table | xr.Dataset, error: ValueError) -> ValueError:
    """An error that names its file."""
    message = str(error) if path.name in str(error) else f"{path.name}: {error}"
    if isinstance(found, Table) and not has_times(found):
        message += " If the file is not data, leave it out with a pattern such as 'folder/*.csv'."
    return ValueError(message)


def read_files(
    files: list[str],
    name: str,
    table: Table | None,
    options: Options,
    daily: bool,
    opened: ExitStack,
) -> tuple[Records, Table | None]:
    """Read each file. Those that only list stations stand in for an absent station table."""
    read: dict[Path, Records] = {}
    lists: list[Table] = []
    absent: dict[str, AbsentError] = {}
    # A station table must be read before the files whose names it explains.
    paths = sorted(map(Path, files), key=lambda path: not _ABOUT_STATIONS.search(path.stem))
    skipped = [path.name for path in paths if _NOT_DATA.fullmatch(path.name)]
    paths, known = [path for path in paths if path.name not in skipped], known_ids(table)
    for path in tracked(paths, "Reading files", True):
        # Tables are let go one by one. A Dataset must stay open until its values are read.
        with ExitStack() as one:
            found = one.enter_context(open_source(path, name, options, has_times))
            if isinstance(found, xr.Dataset):
                opened.enter_context(one.pop_all())
        if isinstance(found, Table) and _lists_stations(found):
            lists.append(found)
            known |= set() if table else known_ids(found)
            continue
        try:
            read[path] = records_of(found, path, known, options, daily, many=True)
        except AbsentError as error:
            absent[path.name] = error
        except ValueError as error:
            raise _about(path, found, error) from error
    # The user's durations are in the order of the files.
    order = map(Path, files) if options.durations else paths
    if not (parts := [read[path] for path in order if path in read]):
        raise next(iter(absent.values()), ValueError(f"No file in {name} holds a series."))
    options.log.count(SOURCE, len(parts), "file(s) were read")
    if lists and table is None:
        table = one_table(lists)
        options.log.note(SOURCE, f"the stations are those of {table.name}")
    else:
        skipped += [listed.name for listed in lists]
    if skipped:
        options.log.note(SOURCE, f"not data, and left out: {some(skipped)}")
    if absent:
        text = f"{len(absent)} file(s) lack what was chosen, and were left out: {some(absent)}"
        options.log.note(SOURCE, text, "Check the choice, or leave them out with a pattern.")
    labelled = parts if daily else label_files(parts, name, options, known)
    return merged(labelled, name, options), table
