"""Figures 1 to 3 of Bopp, Shaby & Huser (2020) and its rectangle tables, which need no data.

    python examples/model_figures.py OUT

The paper's unit length is 100 km here.
"""

import argparse
from itertools import product
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import xarray as xr

import pymc_maxid as mx

ALPHAS, THETAS = (0.1, 0.25), (0.0, 1e-4, 0.1)
LOG_GP = {"n_basis": 15, "variance": 25.0, "length_scale": 75.0}
LAGS = np.linspace(0, 100, 21)


def realizations(out):
    side = np.linspace(0, 100, 50)
    grid, knots = (np.array(list(product(x, x))) for x in (side, np.linspace(0, 100, 5)))
    panels = {}
    for model, basis in (("M2", {"knots": knots, "bandwidth": 100 / 6}), ("M4", LOG_GP)):
        for alpha, theta in product(ALPHAS, (0.0, 0.1)):
            data = mx.simulate(
                model, grid, 2, xi=0, alpha=alpha, theta=theta, random_seed=1, **basis
            )
            kind = "Gaussian" if model == "M2" else "log-GP"
            panels[f"{kind}, alpha {alpha}, theta {theta:g}"] = data["maxima"][0].rename(
                station="site"
            )
    mx.plots.fields(panels, label="Gumbel scale", columns=4).savefig(
        out / "realizations.png", dpi=90
    )


def bases_on_a_line():
    """(draw, site, basis) at LAGS, for each kind of basis."""
    line, knots = np.c_[LAGS, 0 * LAGS], np.c_[np.linspace(0, 100, 25), np.zeros(25)]
    gaussian = [mx.simulate("M1", line, 2, knots=knots, bandwidth=100 / 6)["true_K"]]
    log_gp = [mx.simulate("M3", line, 2, random_seed=i, **LOG_GP)["true_K"] for i in range(1000)]
    return {"Gaussian": np.array(gaussian), "log-GP": np.array(log_gp)}


def dependence_by_level(bases, out):
    levels = np.linspace(0.02, 0.999, 60)
    fig, axes = plt.subplots(2, 2, figsize=(10, 7), layout="constrained")
    for (kind, basis), row in zip(bases.items(), axes, strict=True):
        for (alpha, style), (colour, theta) in product(
            zip(ALPHAS, ("-", "--"), strict=True), enumerate(THETAS)
        ):
            pair = mx.dependence.MaxId(basis[:, [0, 5]], alpha, theta)
            look = {
                "color": f"C{colour}",
                "label": f"alpha {alpha}, theta {theta:g}",
            }
            row[0].plot(levels, pair.chi_bar(levels), style, **look)
            row[1].plot(levels, pair.chi(levels), style, **look)
        for ax, label in zip(row, (r"$\bar\chi_u$", r"$\chi_u$"), strict=True):
            ax.set(title=f"{kind} basis, 25 km apart", xlabel="level u", ylabel=label)
    axes[0, 1].legend(fontsize="small")
    fig.savefig(out / "chi_by_level.png", dpi=100)


def dependence_by_distance(bases, out):
    levels = [0.5, 0.75, 0.9, 0.98]
    fig, axes = plt.subplots(2, 2, figsize=(10, 7), layout="constrained")
    for ((kind, basis), theta), ax in zip(
        product(bases.items(), (0.0, 0.1)), axes.flat, strict=True
    ):
        curves = [
            mx.dependence.MaxId(basis[:, [0, i]], 0.25, theta).chi(levels) for i in range(len(LAGS))
        ]
        chi = xr.Dataset(
            {"chi": (("distance", "level"), curves)}, {"distance": LAGS, "level": levels}
        )
        mx.plots.chi_by_distance(chi, ax=ax).set_title(f"{kind} basis, alpha 0.25, theta {theta:g}")
    fig.savefig(out / "chi_by_distance.png", dpi=100)


def rectangle_tables():
    rng, rows = np.random.default_rng(1), {}
    samples = {
        f"normal {r}": rng.multivariate_normal([0, 0], [[1, r], [r, 1]], 300 * 55)
        for r in (0.9, 0.5, 0.0, -0.5)
    }
    for alpha in (0.1, 0.5, 0.9):
        # Two stations at one place have the logistic distribution.
        data = mx.simulate(
            "M1", [[0, 0], [0, 0]], 300 * 55, alpha=alpha, knots=[[0, 0]], random_seed=rng
        )
        samples[f"logistic {alpha}"] = data["maxima"].to_numpy()
    for name, pairs in samples.items():
        checks = pd.DataFrame(
            mx.dependence.rectangle_check(*p.T, random_seed=i)
            for i, p in enumerate(pairs.reshape(300, 55, 2))
        )
        rows[name] = *checks["share"].quantile([0.025, 0.975]), checks["minimum"].quantile(0.05)
    print(pd.DataFrame(rows, ["share 2.5%", "share 97.5%", "minimum 5%"]).round(2).to_string())


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("out", type=Path)
    out = parser.parse_args().out
    plt.style.use("tableau-colorblind10")
    out.mkdir(parents=True, exist_ok=True)
    realizations(out)
    bases = bases_on_a_line()
    dependence_by_level(bases, out)
    dependence_by_distance(bases, out)
    rectangle_tables()


if __name__ == "__main__":
    main()
