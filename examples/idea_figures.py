"""The figures of docs/ideas.md, which need no data.

python examples/idea_figures.py docs/images
"""

import argparse
from itertools import product
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from scipy.stats import genextreme

import pymc_maxid as mx

SHAPES = {"bounded, xi = -0.2": -0.2, "Gumbel, xi = 0": 0.0, "heavy, xi = 0.2": 0.2}
GRID = np.array(list(product(np.linspace(0, 100, 41), repeat=2)))


def new_axes(**labels):
    return plt.figure(figsize=(6.4, 3.4), layout="constrained").add_subplot(**labels)


def gev():
    ax, rain = new_axes(xlabel="the year's wettest day (mm)", ylabel="density"), np.arange(20, 131)
    for name, xi in SHAPES.items():
        ax.plot(rain, genextreme.pdf(rain, -xi, 50, 10), label=name)
    ax.legend(title="mu = 50, sigma = 10")
    return ax


def return_level():
    ax = new_axes(xlabel="return period (years)", ylabel="return level (mm)", xscale="log")
    periods = np.geomspace(1.05, 500, 100)
    for name, xi in SHAPES.items():
        (line,) = ax.plot(periods, genextreme.isf(1 / periods, -xi, 50, 10), label=name)
        ax.plot(100, genextreme.isf(0.01, -xi, 50, 10), "o", color=line.get_color())
    ax.xaxis.set_major_formatter("{x:g}")
    ax.legend(title="Dots: the 100-year level")
    return ax


def basis():
    knots = [[20, 25], [50, 80], [85, 30]]
    data = mx.simulate("M1", GRID, 2, knots=knots, bandwidth=25, alpha=0.15, xi=0, random_seed=1)
    panels = {
        f"Function {i + 1}: weight" + f"\nthis year's coefficient {float(a):.2g}": weights
        for i, (a, weights) in enumerate(zip(data["true_A"][0], data["true_K"].T, strict=True))
    }
    panels["That year's maxima"] = data["maxima"][0]
    panels = {title: values.rename(station="site") for title, values in panels.items()}
    return mx.plots.fields(panels, label=" ", columns=2, same_scale=False)


def max_stable():
    ax = new_axes(xlabel="rarity of the event (years)", xscale="log", ylim=(0, 0.75))
    ax.set_ylabel("chance that the other\nstation is hit too")
    periods, pair = np.geomspace(2, 10_000, 100), [[0.6, 0.4], [0.4, 0.6]]
    for name, theta in (("max-stable, theta = 0", 0.0), ("max-id, theta = 0.001", 0.001)):
        ax.plot(periods, mx.dependence.MaxId(pair, 0.5, theta).chi(1 - 1 / periods), label=name)
    ax.plot(periods, 1 / periods, ":", color="0.3", label="independent")
    ax.xaxis.set_major_formatter("{x:g}")
    ax.legend(loc="center right")
    return ax


def tilt():
    ax = new_axes(xlabel="a year's coefficient", ylabel="chance of a larger one")
    for theta in (0.0, 0.001, 0.1):
        data = mx.simulate("M2", 2, 50_000, n_basis=2, theta=theta, random_seed=1)
        sizes = np.sort(data["true_A"].to_numpy(), axis=None)[::-1]
        ax.loglog(sizes, np.arange(1, sizes.size + 1) / sizes.size, label=f"theta = {theta:g}")
    ax.set(xlim=(0.03, 1e6), ylim=(3e-4, 1.3))
    ax.legend(title="alpha = 0.5")
    return ax


def nugget():
    panels = {}
    for share in (0.0, 0.3):
        data = mx.simulate("gev-gp", GRID, 2, xi=0, nugget=share, length_scale=60, random_seed=1)
        panels[f"nugget {share:g}"] = data["maxima"][0].rename(station="site")
    return mx.plots.fields(panels, label="a year's maxima")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("out", type=Path)
    out = parser.parse_args().out
    plt.style.use("tableau-colorblind10")
    out.mkdir(parents=True, exist_ok=True)
    for draw in (gev, return_level, max_stable, basis, tilt, nugget):
        name = draw.__name__.replace("_", "-")
        draw().figure.savefig(out / f"idea-{name}.png", dpi=85, bbox_inches="tight")


if __name__ == "__main__":
    main()
