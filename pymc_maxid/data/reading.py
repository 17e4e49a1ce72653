"""The one way in for station data, for the library and the command alike."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import xarray as xr
from numpy.typing import ArrayLike

from pymc_maxid.data.annual.coverage import MIN_COVERAGE
from pymc_maxid.data.assembly import assemble
from pymc_maxid.data.messages import option
from pymc_maxid.data.table.options import Options


def read_maxima(
    source: Any,
    stations: Any = None,
    *,
    columns: Mapping[str, str] | None = None,
    names: Sequence[str] | None = None,
    years: ArrayLike | None = None,
    year_covariates: Any = None,
    crs: Any = None,
    units: str | None = None,
    minima: bool | None = None,
    missing: float | str | Iterable[float | str] | None = None,
    valid_range: tuple[float, float] | None = None,
    duplicates: str | None = None,
    exclude: Iterable[str] | None = None,
    drop_unlocated: bool = False,
    min_years: int | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    select: Mapping[str, Any] | None = None,
    months: tuple[int, int] | None = None,
    keep_flags: str | Iterable[str] | None = None,
    drop_flags: str | Iterable[str] | None = None,
    drop_constant: bool = False,
    timezone: str | None = None,
    stamps: str | None = None,
    durations: Any = None,
    duration_units: str | None = None,
    daily_factor: float | str | Mapping[str, float] | None = None,
    reading_step: Any = None,
) -> xr.Dataset:
    """Read and check annual maxima at stations.

    Parameters
    ----------
    source : path, list of paths, DataFrame, GeoDataFrame, xarray object or array (year, station)
        A long or wide table as delimited text, Excel, Parquet or an R file; a NetCDF file; or a
        file of NOAA Atlas 14, ECCC, USGS or the NRFA. ``"book.xlsx#Sheet"`` picks a sheet, layer
        or R object. A folder, a pattern or a list is read as one network. Several durations
        may come in a column of durations, a column for each, or a file for each.
    stations : path, DataFrame, GeoDataFrame or array (station, 2), optional
        Ids, coordinates and covariates; also a GeoPackage, GeoJSON file or shapefile.
        Not needed when `source` holds the coordinates.
    columns : dict, optional
        Names of the columns or variables that are not recognised, under the keys ``station``,
        ``year``, ``month``, ``day``, ``date``, ``value``, ``duration``, ``lon`` and ``lat``.
    names : list of str, optional
        Names for all the columns of a `source` that has no header.
    years : array (year,), optional
        The years of an array's rows; 1, 2, ... by default.
    year_covariates : path or DataFrame, optional
        A table with a year column. Its other columns become variables along ``year``.
    crs : str or pyproj.CRS, optional
        The system of coordinates that do not state theirs, such as ``"EPSG:32633"``;
        ``"local"`` for km on a plane. A unit may follow: ``"EPSG:32633 km"``, ``"local m"``.
    units : str, optional
        A label for the values, in place of the one found. Values are converted to it if they
        come in several units, or from or to a rate of rain. With durations, a unit such as
        ``"mm/h"`` marks intensities.
    minima : bool, optional
        The values are minima, which are stored negated. By default they are maxima, unless the
        ``cell_methods`` or ``long_name`` of a NetCDF variable say otherwise.
    missing : number, str or list of them, optional
        Codes that stand for no value, such as -9999.
    valid_range : (low, high), optional
        Values outside become gaps. Values inside are accepted however odd they look.
    duplicates : {"max", "min", "first", "last"}, optional
        Which value to keep where a station and time are repeated.
    exclude : list of str, optional
        Stations to leave out.
    drop_unlocated : bool
        Leave out stations without coordinates.
    min_years : int, optional
        Leave out stations with fewer values.
    encoding : str, optional
        The code page of text files that are not Unicode.
    decimal : {".", ","}, optional
        The decimal mark in numbers such as 1,234, which can be read in two ways.
    select : dict, optional
        Read only the rows, or the part of a dimension, with these labels:
        ``{"element": "PRCP"}``.
    months : (first, last), optional
        The year that dated values belong to, such as (10, 9) for water years. It is named after
        the year in which it ends. By default it is the format's own, or the calendar year.
    keep_flags, drop_flags : str or list of str, optional
        Quality flags whose values are used, or become gaps, whatever the format says. Besides a
        file's own codes there are ``"multiday"`` for totals over several days, ``"dead"`` for
        years filled with zeros, ``"incomplete"`` for years that lack weeks or readings, and
        for `keep_flags`, ``"all"``.
    drop_constant : bool
        Leave out stations or grid cells that have the same value every year.
    timezone : str, optional
        The zone whose days count, such as ``"Europe/Oslo"`` or ``"+01:00"``, for times that are
        in UTC or state another zone. By default times are taken as they are written.
    stamps : {"start", "end"}, optional
        Which end of its period a time marks. With ``"end"``, 00:00 belongs to the day before.
    durations : duration or list of them, optional
        The duration of each file, in order, where the files do not say: ``["1h", "24h"]``.
    duration_units : {"min", "h", "days"}, optional
        The unit of durations that are bare numbers, in a column, a header or a file's name.
    daily_factor : float, str or dict, optional
        Multiplies the depths of gauges that are read once a day, which miss part of the 24-hour
        peak; Hershfield's is 1.13. Give a number for all stations, the name of a station column of
        factors, or factors by id or by a column's label: ``{"resolution=d": 1.13}``. For n days,
        a factor f becomes 1 / (1 - (1 - 1 / f) / n). A factor of 1 only marks the gauges as daily.
    reading_step : duration, str or dict, optional
        The step of the readings behind the maxima, such as ``"1h"`` or ``"1D"``; ``"sliding"`` or
        ``"corrected"`` if they need no factor. It may differ by station, as `daily_factor` does.

    Returns
    -------
    xarray.Dataset
        ``maxima(year, station)`` with NaN for gaps, ``lon`` and ``lat`` in degrees (or ``x``
        and ``y`` in km), the covariates, and the attributes ``crs``, ``units``, ``long_name``
        and ``extreme``. If anything was applied, such as flags or conversions, ``history``
        has a line for each. Several durations give depths ``maxima(year, station, duration)``,
        with ``duration`` in minutes; one duration is a scalar coordinate. `daily_factor` is kept
        in ``applied_daily_factor``, and a known step in ``reading_step``.

    Examples
    --------
    >>> data = mx.read_maxima("maxima.csv", stations="stations.csv", missing=[-9999])
    """
    given = dict(locals())
    return assemble(given.pop("source"), given.pop("stations"), Options(**given))


def block_maxima(
    source: Any,
    stations: Any = None,
    *,
    months: tuple[int, int] = (1, 12),
    min_coverage: float = MIN_COVERAGE,
    cumulative: bool | None = None,
    durations: Any = None,
    **options: Any,
) -> xr.Dataset:
    """Take the maxima of daily series, or of sliding sums, by calendar year, water year or season.

    Parameters
    ----------
    source, stations
        As for `read_maxima`, with dates in place of years. CF calendars are respected.
        Also GHCN-Daily, ECA&D and the Bureau of Meteorology's files. Large NetCDF files are
        reduced in chunks.
    months : (first, last)
        The block: (10, 9) is a water year, (6, 8) is June to August. A block that spans
        New Year is named after the year in which it ends.
    min_coverage : float
        The share of a block's days that must have a value. Other blocks become gaps.
    cumulative : bool, optional
        The series is a running total, and each day's rise is wanted.
    durations : duration or list of them, optional
        Take the maxima of sliding sums over these, such as ``["15min", "1h", "3D"]``; numbers are
        minutes. Each must be a multiple of the series' step, which is a day or less. A window
        belongs to the block of its last step, and never spans a missing value or step. A block
        needs the share `min_coverage` of each duration's windows.
    **options
        Those of `read_maxima`, such as `daily_factor`. ``minima=True`` takes minima.

    Returns
    -------
    xarray.Dataset
        As from `read_maxima`. Daily rain gets the attribute ``interval="calendar day"``.

    Examples
    --------
    >>> winters = mx.block_maxima("daily/", stations="stations.csv", months=(12, 2), minima=True)
    """
    if not 0 <= min_coverage <= 1:
        raise ValueError(f"{option('min_coverage')} is a share from 0 to 1, not {min_coverage}.")
    if months is None:
        raise ValueError("months must be (first, last), such as (1, 12) for calendar years.")
    chosen = Options(months=months, cumulative=cumulative, durations=durations, **options)
    return assemble(source, stations, chosen, min_coverage)
