"""Values that are provably wrong, which a fit leaves out.

A suspect is only unlike its neighbours. Here the evidence must be such that no weather, river or
landscape explains it. What is merely unusual stays in, since it may be the very flood that matters.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import xarray as xr

from pymc_maxid.data.durations import label
from pymc_maxid.data.messages import some
from pymc_maxid.screening.change_points import find_steps
from pymc_maxid.screening.columns import measured
from pymc_maxid.screening.duplicates import find_repeats
from pymc_maxid.screening.network import Network
from pymc_maxid.screening.outliers import ruled_out
from pymc_maxid.screening.statistics import median
from pymc_maxid.screening.wrong_units import LevelGap, find_level_gaps

# No rain gauge keeps to half of its neighbours' or of its own earlier maxima. A summit or a rain
# shadow, which a station column such as elevation can show, may reach the second factor.
_HALF, _LANDSCAPE = np.log(2.0), np.log(5.0)
# No catchment gives so many times the flow of like ones around it. A dry one gives any small share.
_RUNOFF = np.log(15.0)
_FAR_ABOVE = 8.0  # usual gaps between neighbours; wet slopes with no column to show it reach six
# A single rainfall must be so many times its record's median, and so many times the greatest that a
# typical neighbour has seen. The greatest true ones reach about half of each.
_TIMES_THE_MEDIAN, _TIMES_THE_RECORD = 20.0, 5.0
_TEMPERATURE_SPREADS = 10.0  # standard deviations from its median; record heat waves reach five


class Error(NamedTuple):
    """A station's number, which of its values (year,) are wrong, and why."""

    station: int
    years: np.ndarray
    reason: str
    spoils_the_year: bool = False  # at the other durations too


def _misfit(network: Network, station: int, years: np.ndarray) -> float:
    """How far these values lie from what the neighbours saw in the same years."""
    around = median(network.levels[network.neighbours[:, station]])
    expected = around + np.nan_to_num(network.shared[years, station])
    return float(np.nan_to_num(np.mean(np.abs(network.scaled[years, station] - expected))))


def _copies(network: Network) -> Iterator[Error]:
    """Of two copies, the one that suits its place stays. At one place, the longer record does."""
    for first, second, tied, _ in find_repeats(network):
        years, pair = np.isin(network.years, tied), (first, second)
        is_apart = network.size > 2 and second != network.neighbours[0, first]
        kept, copy = sorted(
            pair, key=lambda i: (is_apart and _misfit(network, i, years), -network.lengths[i])
        )
        yield Error(copy, years, f"the same as those of station {network.ids[kept]}, which stay")


def _stands_out(network: Network, station: int) -> bool:
    """Whether a column such as elevation sets the station well apart from its neighbours."""
    for name in (str(name) for name in network.data.data_vars if measured(network, str(name))):
        own, around = (
            network.data[name].values[i] for i in (station, network.neighbours[:, station])
        )
        if np.abs(own - around).min() > np.ptp(around):
            return True
    return False


def _is_a_wrong_unit(network: Network, station: int, gap: LevelGap) -> bool:
    if not network.in_ratios:
        return bool(gap.units)
    if network.quantity == "discharge":  # a main stem is as far from its tributaries
        return bool(gap.column) and (bool(gap.units) or gap.size > _RUNOFF)
    is_rain, size = network.quantity == "rain", abs(gap.size)
    if size > _LANDSCAPE:
        return is_rain or bool(gap.units)
    is_too_low = gap.size < 0 and (bool(gap.units) or (is_rain and size > _HALF))
    is_too_high = gap.size > _FAR_ABOVE * gap.scale and bool(gap.units)
    return (is_too_low or is_too_high) and not _stands_out(network, station)


def _wrong_units(network: Network) -> Iterator[Error]:
    gaps, stepped = find_level_gaps(network), set()
    for station, step in find_steps(network).items():
        if not (step.units or (network.quantity == "rain" and abs(step.size) > _HALF)):
            continue
        stepped.add(station)
        parts = [step.years, ~step.years & ~np.isnan(network.values[:, station])]
        # The neighbours tell which part is right, unless they are as far from both.
        if len(network.neighbours):
            parts.sort(key=lambda years: _misfit(network, station, years))
            parts = parts[_misfit(network, station, parts[0]) < abs(step.size) / 2 :]
        size = network.in_words(step.size if parts[-1] is step.years else -step.size)
        what = f"about {size} the rest of its record" if len(parts) == 1 else "in two units"
        yield Error(station, np.any(parts, axis=0), what + step.units, abs(step.size) > _LANDSCAPE)
    for station, gap in gaps.items():
        if station not in stepped and _is_a_wrong_unit(network, station, gap):
            what = f"about {network.in_words(gap.size)} its neighbours'{gap.units}"
            yield Error(station, ~np.isnan(network.values[:, station]), what)


def _impossible_values(network: Network) -> Iterator[Error]:
    if network.quantity not in ("rain", "temperature"):
        return  # a river's greatest flood can be any multiple of its others
    odd, values = ruled_out(network), network.values
    if network.quantity == "rain":
        records = np.fmax.reduce(np.where(odd, np.nan, values))
        around = median(records[network.neighbours]) if len(network.neighbours) else records
        wrong = values > np.maximum(_TIMES_THE_MEDIAN * median(values), _TIMES_THE_RECORD * around)
    else:
        wrong = np.abs(network.anomalies) > _TEMPERATURE_SPREADS * network.spread
    # One such value proves the gauge faulty, and then its other odd ones go too.
    for station in np.flatnonzero((wrong & odd).any(axis=0)):
        record = values[:, station]
        listed = some(map(network.amount, record[odd[:, station]]), 3)
        what = f"{listed}, beside a median of {network.amount(np.nanmedian(record))}"
        yield Error(int(station), odd[:, station], what, spoils_the_year=True)


def _in_words(network: Network, error: Error) -> str:
    years = network.years[error.years]
    if len(years) == network.lengths[error.station]:
        return f"all {len(years)} values, {error.reason}"
    when = some(years) if len(years) < 4 else f"{len(years)} values from {years[0]} to {years[-1]}"
    return f"{when}: {error.reason}"


def _of_station(texts: dict[float, list[str]], has_several: bool) -> str:
    """From the errors at each duration in minutes: those of the one nearest to a day."""
    shown = min(texts, key=lambda minutes: abs(np.log(minutes / 1440.0)))
    others = [label(minutes) for minutes in texts if minutes != shown]
    reason = "; ".join(texts[shown]) + f" (and others at {some(others, 20)})" * bool(others)
    return f"at {label(shown)}, {reason}" if has_several else reason


def without_errors(data: xr.Dataset) -> tuple[xr.Dataset, dict[str, str]]:
    """A copy of `data` with gaps for what is provably wrong, and by station id, what that was."""
    has_several = "duration" in data.dims
    wrong = np.zeros(np.atleast_3d(data["maxima"]).shape, bool)
    found: dict[str, dict[float, list[str]]] = {}
    for number, minutes in enumerate(data["duration"].values if has_several else [1.0]):
        network = Network(data.isel(duration=number) if has_several else data)
        checks = (_impossible_values, _copies, _wrong_units) if network.lengths.any() else ()
        own = np.zeros(wrong.shape[:2], bool)
        for error in (error for check in checks for error in check(network)):
            if not own[error.years, error.station].all():
                durations = slice(None) if error.spoils_the_year else number
                own[error.years, error.station] = wrong[error.years, error.station, durations] = (
                    True
                )
                texts = found.setdefault(str(network.ids[error.station]), {})
                texts.setdefault(minutes, []).append(_in_words(network, error))
    values = np.where(wrong.reshape(data["maxima"].shape), np.nan, data["maxima"])
    reasons = {station: _of_station(texts, has_several) for station, texts in found.items()}
    return data.assign(maxima=data["maxima"].copy(data=values)) if found else data, reasons
