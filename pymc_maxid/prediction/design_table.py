"""Depth or intensity by duration and return period at named points, as an engineer reads it."""

import html
import os
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from pymc_maxid.data.geometry import axes
from pymc_maxid.data.writing import atomic_path, refuse_to_overwrite, write_csv
from pymc_maxid.model.structure.status import doubts
from pymc_maxid.prediction.doubts import levels_agree, listed

PERIODS = (2, 5, 10, 25, 50, 100, 200, 500, 1000)
SERIES = {
    "annual": "Annual maximum series: the T-year value is passed in one year in T.",
    "partial": "Partial-duration series: the T-year value is passed once in T years on average, "
    "counting every storm (Langbein's conversion).",
}
LEAST_FACTOR = 1.0005  # for fixed intervals, that is worth a mention
_VALUES = {"median": "estimate", "lower": "lower", "upper": "upper"}
_MOST_PRINTED = 10  # points
_MOST_EXCEL_ROWS = 1_048_575


def annual_periods(periods: np.ndarray, series: str) -> np.ndarray:
    """The return periods of the annual maxima that have the same levels."""
    if series not in SERIES:
        raise ValueError(f"series is 'annual' or 'partial', not {series!r}.")
    with np.errstate(all="ignore"):
        return periods if series == "annual" else -1.0 / np.expm1(-1.0 / periods)


def check_suffix(path: str | os.PathLike[str]) -> None:
    if Path(path).suffix.lower() not in (".csv", ".xlsx"):
        raise ValueError(f"Cannot write {Path(path).name}: end the name in .csv or .xlsx.")


def three_digits(value: float) -> str:
    """With no exponent, and every digit before the point."""
    size = abs(float(f"{value:.3g}"))
    return f"{value:.{max(2 - int(np.floor(np.log10(size))), 0) if 0 < size < np.inf else 0}f}"


@dataclass(frozen=True, repr=False)
class DesignTable:
    """What `Fit.design_table` gives. Print it, `save` it, or draw it with `plots.design_curves`.

    Attributes
    ----------
    summary : xarray.Dataset
        As from `summarize`, along (site, duration, period). The coordinates ``name`` and ``label``
        hold the words for each site and duration, ``interval_factor`` (duration,) the factor for
        fixed intervals that the numbers include, and ``doubts`` (site, duration) those that bear on
        each row. The attributes hold the ``units``, the interval's ``prob``, the fit's verdict and
        the `notes`.
    """

    summary: xr.Dataset

    @property
    def attrs(self) -> dict:
        return self.summary.attrs

    @property
    def heading(self) -> str:
        """What the numbers are."""
        marks = self.attrs
        units = f" ({marks['units']})" if marks["units"] else ""
        doubt = "".join(f" ({words.upper()})" for words in doubts(marks))
        what = f"{marks['long_name']}{units}{', corrected for fixed intervals' * self.is_corrected}"
        return f"{what}, with {100 * marks['prob']:g}% intervals{doubt}"

    @property
    def is_corrected(self) -> bool:
        """Whether the numbers include a factor for fixed intervals."""
        return bool((self.summary["interval_factor"] >= LEAST_FACTOR).any())

    def doubts_at(self, index: int) -> list[str]:
        """A sentence for each doubt on the point of this number, with the rows that it bears on."""
        cells, labels = self.summary["doubts"][index].to_numpy(), self.summary["label"].to_numpy()
        lines = []
        for doubt in listed(cells):
            rows = [x for x, cell in zip(labels, cells, strict=True) if doubt in listed(cell)]
            is_plain = len(rows) == len(labels) or doubt.endswith(f" at {', '.join(rows)}")
            where = "" if is_plain else f", for {', '.join(rows)}"
            lines.append(f"{doubt[0].upper()}{doubt[1:]}{where}.")
        return lines

    @property
    def notes(self) -> list[str]:
        """What a reader must know beside the numbers."""
        return self.attrs["notes"].splitlines()

    def to_dataframe(self) -> pd.DataFrame:
        """By (site, duration, value), where ``value`` is "estimate", "lower" or "upper".

        The columns are the return periods in years, and durations are in minutes.
        """
        values = self.summary[list(_VALUES)].rename(_VALUES).to_dataarray("value")
        values = values.transpose("site", "duration", "value", "period")
        labels = [values.indexes[dim] for dim in values.dims]
        rows = values.to_numpy().reshape(-1, len(labels[3]))
        return pd.DataFrame(rows, pd.MultiIndex.from_product(labels[:3]), labels[3])

    def points(self, most: int | None = None) -> Iterator[tuple[str, pd.DataFrame]]:
        """For each point, its name and place, and its table of (estimate, interval) as text."""
        east, north = axes(self.summary)
        for index in range(self.summary.sizes["site"])[:most]:
            one = self.summary.isel(site=index)
            cells = [
                [(three_digits(x), f"{three_digits(a)} to {three_digits(b)}") for x, a, b in row]
                for row in np.stack([one[name] for name in _VALUES], axis=-1)
            ]
            columns = [f"{period:g}-year" for period in one["period"].to_numpy()]
            place = f"{east} {float(one[east]):.6g}, {north} {float(one[north]):.6g}"
            yield (
                f"{one['name'].item()} ({place})",
                pd.DataFrame(cells, one["label"].values, columns),
            )

    def _printed(self) -> list[str | pd.DataFrame]:
        parts: list[str | pd.DataFrame] = [self.heading]
        for index, (name, cells) in enumerate(self.points(_MOST_PRINTED)):
            rows = (
                cells.map(lambda x: x[0]),
                cells.map(lambda x: x[1].replace(" to ", "-", x[1][0] != "-")),
            )
            both = pd.concat([rows[0], rows[1].rename(lambda _: "")])
            parts += [name, both.iloc[np.arange(len(both)).reshape(2, -1).T.ravel()]]
            if lines := self.doubts_at(index):
                parts.append(f"Doubts on this point: {' '.join(lines)}\n")
        if (more := self.summary.sizes["site"] - _MOST_PRINTED) > 0:
            doubted = int((self.summary["doubts"][_MOST_PRINTED:] != "").any("duration").sum())
            hidden = f"{more:,} more points{f' ({doubted:,} with doubts)' * bool(doubted)}"
            parts.append(f"{hidden} are not shown: save the table to see them.")
        return parts + self.notes

    def __repr__(self) -> str:
        return "\n".join(x if isinstance(x, str) else f"{x.to_string()}\n" for x in self._printed())

    def _repr_html_(self) -> str:
        parts = self._printed()
        return "".join(
            f"<p>{html.escape(x)}</p>" if isinstance(x, str) else x.to_html() for x in parts
        )

    def _rows(self) -> pd.DataFrame:
        table = self.to_dataframe().map(lambda x: float(f"{x:.5g}"))
        table = table.rename(columns=lambda period: f"{period:g}-year").reset_index()
        for position, name in enumerate(("name", *axes(self.summary)), start=1):
            table.insert(position, name, table["site"].map(self.summary[name].to_series()))
        labels, factors, cells = (
            np.resize(self.summary[name].to_numpy().repeat(len(_VALUES)), len(table))
            for name in ("label", "interval_factor", "doubts")
        )
        table.insert(5, "minutes", table["duration"])
        marks = {name: self.attrs[name] for name in ("units", "prob", "series", "status")}
        marks["levels_agree"] = levels_agree(pd.Series(cells))
        return table.assign(
            duration=labels, **marks, interval_factor=factors.round(4), doubts=cells
        )

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write a ``.csv`` or ``.xlsx`` file, with durations down and return periods across.

        Every row states its units, the interval's probability, the fit's status, its
        ``interval_factor`` and its own ``doubts``. The heading and the `notes` are in the column
        ``note``, or on a sheet of their own.
        """
        check_suffix(path)
        refuse_to_overwrite(path, overwrite)
        rows, notes = self._rows(), [f"{self.heading}.", *self.notes]
        if Path(path).suffix.lower() == ".csv":
            return write_csv(rows.assign(note=pd.Series([" ".join(notes)])), path)
        if len(rows) > _MOST_EXCEL_ROWS:
            raise ValueError(f"{len(rows):,} rows are too many for Excel. Write a .csv file.")
        from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE  # slow to import

        sheets = {"Table": rows, "Notes": pd.DataFrame({"note": notes})}
        with atomic_path(path) as temporary, pd.ExcelWriter(temporary, engine="openpyxl") as book:
            for name, frame in sheets.items():
                frame = frame.replace(ILLEGAL_CHARACTERS_RE, " ", regex=True)
                frame.to_excel(book, sheet_name=name, index=False, freeze_panes=(1, 0))
                for column in book.sheets[name].columns:
                    width = min(max(len(str(cell.value)) for cell in column[:200]), 250)
                    book.sheets[name].column_dimensions[column[0].column_letter].width = width + 2
                    for cell in column:  # a name that starts with = must stay text
                        cell.data_type = "s" if isinstance(cell.value, str) else cell.data_type
