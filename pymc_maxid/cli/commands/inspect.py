"""Read and check the data, and show what was read and which stations are suspect."""

import argparse
import sys

import numpy as np
import xarray as xr

from pymc_maxid.cli import data_arguments
from pymc_maxid.data.durations import describe
from pymc_maxid.data.geometry import axes, diameter, map_coordinates, positions
from pymc_maxid.data.log import CONVERSIONS, DROPPED, FLAGS, TOPICS, YEAR
from pymc_maxid.data.messages import figure, some
from pymc_maxid.screening.suspects import screen

_MOST_SUSPECTS = 100
_UNLESS_APPLIED = {
    YEAR: "as the source labels it",
    FLAGS: "none",
    CONVERSIONS: "none",
    DROPPED: "none",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    data_arguments.add_arguments(parser)


def _covariates(data: xr.Dataset, dim: str) -> str:
    described = []
    for name, values in data.data_vars.items():
        if values.dims == (dim,):
            kind = {"b": "true/false", "i": "number", "f": "number"}.get(values.dtype.kind, "text")
            gaps = int(values.isnull().sum())
            described.append(f"{name} ({kind}, {gaps} missing)" if gaps else f"{name} ({kind})")
    return ", ".join(described) or "none"


def _durations(data: xr.Dataset) -> str:
    if "duration" not in data.dims:
        return describe(data)
    return "\n".join(
        f"{describe(data, length)}: {int(one.count()):,} values at "
        f"{int(one.notnull().any('year').sum()):,} stations, median {figure(float(one.median()))}, "
        f"largest {figure(float(one.max()))}"
        for length, one in data["maxima"].groupby("duration")
    )


def _summary(data: xr.Dataset) -> dict[str, str]:
    values = data["maxima"].to_numpy() * (-1 if data.attrs["extreme"] == "minima" else 1)
    ids, years = data["station"].to_numpy(), data["year"].to_numpy()
    present = np.isfinite(np.atleast_3d(values))
    counts = present.any(axis=2).sum(axis=0)

    def cell(index: np.intp) -> str:
        year, station, *layer = np.unravel_index(index, values.shape)
        over = "".join(f", {describe(data.isel(duration=i, station=[station]))}" for i in layer)
        return f"{values.flat[index]:.10g} (station {ids[station]}, {years[year]}{over})"

    spans = zip(axes(data), map_coordinates(data).T, strict=True)
    return {
        "Quantity": " of ".join(filter(None, [data.attrs["extreme"], data.attrs["long_name"]])),
        "Units": data.attrs["units"] or "unknown (set them with --units)",
        "Stations": f"{len(ids):,}: {some(ids)}",
        "Years": f"{len(years):,}, from {years[0]} to {years[-1]}",
        "Values": f"{present.sum():,}, with {1 - present.mean():.1%} gaps",
        "Duration": _durations(data),
        "Records": f"{counts.min()} to {counts.max()} years, median {np.median(counts):g}",
        "Smallest": cell(np.nanargmin(values)),
        "Median": f"{np.nanmedian(values):.10g}",
        "Largest": cell(np.nanargmax(values)),
        "Extent": ", ".join(f"{name} {span.min():.7g} to {span.max():.7g}" for name, span in spans)
        + f"; {diameter(positions(data)):,.0f} km across",
        "By station": _covariates(data, "station"),
        "By year": _covariates(data, "year"),
    }


def _applied(data: xr.Dataset) -> dict[str, str]:
    """What was done to the values while they were read, a line for each step."""
    lines = [line.partition(": ") for line in data.attrs.get("history", "").splitlines()]
    applied = {
        topic: "\n".join(text for about, _, text in lines if about == topic)
        or _UNLESS_APPLIED.get(topic, "")
        for topic in TOPICS
    }
    return {topic: text for topic, text in applied.items() if text}


def _suspects(data: xr.Dataset) -> dict[str, str]:
    checks = screen(data)
    reasons = checks["reason"][checks["suspect"]]
    if reasons.empty:
        return {"Suspects": "none"}
    lines = [f"{len(reasons):,} of {len(checks):,} stations; none was dropped"]
    lines += [f"{station}: {reason}" for station, reason in reasons.head(_MOST_SUSPECTS).items()]
    if len(reasons) > _MOST_SUSPECTS:
        lines.append(f"and {len(reasons) - _MOST_SUSPECTS:,} more")
    return {"Suspects": "\n".join(lines)}


def run(args: argparse.Namespace) -> int:
    data = data_arguments.read(args)
    facts = (_summary(data) | _applied(data) | _suspects(data)).items()
    text = "\n".join(
        f"{name:<14}" + fact.replace("\n", "\n" + " " * 14) for name, fact in facts if fact
    )
    # Station names must not crash a terminal that cannot show them.
    encoding = sys.stdout.encoding or "utf-8"
    print(text.encode(encoding, "backslashreplace").decode(encoding))
    return 0
