"""The figures of the rainfall analysis in Bopp, Shaby & Huser (2020) and its supplement.

    python examples/northeast_figures.py NORTHEAST_FOLDER FIT OUT

FIT is a saved fit to the training stations, such as stations/M4-15.nc from table1.py. With
M3-15.nc, M4-10.nc or M4-20.nc, the same call gives the supplement's variants.
"""

import argparse
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import pymc_maxid as mx

KM_PER_MILE = 1.609344


def chi_figure(fit, test):
    levels = [0.1, 0.25, 0.4, 0.5, 0.6, 0.75, 0.85, 0.9, 0.95, 0.98]
    chi = fit.chi(test, levels=levels, bins=KM_PER_MILE * np.arange(0, 441, 40))
    fig, (left, right) = plt.subplots(1, 2, figsize=(11, 4.2), layout="constrained")
    mx.plots.chi_by_level(chi, KM_PER_MILE * np.array([20, 100, 180, 260]), ax=left)
    mx.plots.chi_by_distance(chi, [0.25, 0.5, 0.75, 0.9, 0.98], ax=right)
    return fig


def rectangle_figure(data):
    """The check of max-infinite divisibility, for a sample of pairs up to 100 miles apart."""
    rng, values = np.random.default_rng(1), data["maxima"].to_numpy()
    lon, lat = np.radians(data["lon"].to_numpy()), np.radians(data["lat"].to_numpy())
    i, j = rng.integers(len(lon), size=(2, 10_000))
    miles = 3959 * np.hypot(lat[i] - lat[j], np.cos((lat[i] + lat[j]) / 2) * (lon[i] - lon[j]))
    near = (miles <= 100) & (i != j)
    checks = pd.DataFrame(
        mx.dependence.rectangle_check(values[:, a], values[:, b])
        for a, b in zip(i[near], j[near], strict=True)
    )
    fig, axes = plt.subplots(1, 2, figsize=(10, 3.8), layout="constrained")
    for band, group in checks.groupby(pd.cut(miles[near], range(0, 101, 25))):
        for ax, column in zip(axes, checks, strict=True):
            group[column].plot.density(ax=ax, label=f"{band.left}-{band.right} miles")
    axes[0].set(xlabel="share of rectangles that pass", xlim=(0.3, 1))
    axes[0].legend()
    axes[1].set(xlabel="least difference", xlim=(-0.08, 0))
    return fig


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    for name in ("data", "fit", "out"):
        parser.add_argument(name, type=Path)
    parser.add_argument("--boundary", help="vector file of outlines for the maps")
    args = parser.parse_args()
    plt.style.use("tableau-colorblind10")
    args.out.mkdir(parents=True, exist_ok=True)
    data = mx.read_maxima(args.data / "maxima.csv", stations=args.data / "stations.csv")
    (train, test), fit = mx.split(data, "holdout"), mx.load(args.fit)
    grid, outline = args.data / "grid.csv", {"boundary": args.boundary}
    station = train["station"].item(0)
    curve = fit.return_level(np.geomspace(1.02, 500, 30)).sel(site=station)

    figures = {
        "stations": lambda: mx.plots.stations(
            train, test=test, knots=args.data / "knots.csv", **outline
        ),
        "chi": lambda: chi_figure(fit, test),
        "qq_holdout": lambda: mx.plots.group_qq(fit.group_quantiles(test)),
        "qq_training": lambda: mx.plots.group_qq(fit.group_quantiles()),
        "return_level": lambda: mx.plots.return_level_maps(fit.return_level(100, grid), **outline),
        "year_2012": lambda: mx.plots.year_maps(
            data["maxima"].sel(year=2012), fit.predict(grid, year=2012, draws=400), **outline
        ),
        "basis": lambda: mx.plots.basis_functions(fit.basis_functions(grid), **outline),
        "curve": lambda: mx.plots.return_level_curve(curve, train["maxima"].sel(station=station)),
        "rectangles": lambda: rectangle_figure(data),
    }
    for name, draw in figures.items():
        draw().figure.savefig(args.out / f"{name}.png", dpi=100, bbox_inches="tight")
        print(f"Wrote {name}.png")
    print("Share of stations that pass KPSS:", mx.dependence.kpss_screen(data)["stationary"].mean())


if __name__ == "__main__":
    main()
