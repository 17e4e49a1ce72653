"""Delimited text, which is what a file is if it is in no other format."""

import re

from pymc_maxid.data.open.file import File
from pymc_maxid.data.open.header import find_table
from pymc_maxid.data.open.text import split_cells
from pymc_maxid.data.table.parsed import Table
from pymc_maxid.data.table.stated import Stated

_TITLE = re.compile(
    r'[#" ]*(?:station|site|gauge|gage)[ _]?(?:id|no\.?|number|code)? ?[:=][ ,;"]*([^,;"]+)[ ,;"]*',
    re.IGNORECASE,
)


def table(file: File) -> Table:
    frame = find_table(split_cells(file.text, file.name), file.name, file.options)
    titles = [found[1].strip() for found in map(_TITLE.fullmatch, file.head) if found]
    stated = Stated(station=titles[0] if len(set(titles)) == 1 else "")
    return Table(frame, file.name, file.options, stated=stated)
