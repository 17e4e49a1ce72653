"""Simulation-based calibration (Talts et al. 2018) of small models. Resumable.

    python benchmarks/calibration.py OUT [--datasets 100] [--models ...] [--seeds 1 2]

Each data set is drawn from the model's own prior. If the sampler is right, the truth's rank
among the posterior draws is uniform. That holds for a posterior, so the hybrid is fitted jointly.
"""

import argparse
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pymc as pm
from scipy import stats

import pymc_maxid as mx

BINS = 8


def field_priors(name, log_variance):
    return {
        f"{name}_variance": pm.LogNormal.dist(log_variance, 0.6),
        f"{name}_length_scale": pm.LogNormal.dist(4, 0.5),
    }


# The default priors follow the data, so these fixed ones stand in.
MARGINS = {
    "mu_mean": pm.Normal.dist(0, 1),
    "log_sigma_mean": pm.Normal.dist(0, 0.3),
    "xi": pm.Normal.dist(0.05, 0.1),
    **field_priors("mu", -1.5),
    **field_priors("log_sigma", -3),
}
DEPENDENCE = {
    "alpha": pm.Beta.dist(6, 5),
    "theta": pm.LogNormal.dist(-3, 1),
    **field_priors("K", 0.5),
}
COPULA = {"copula_length_scale": pm.LogNormal.dist(4, 0.5), "copula_nugget": pm.Beta.dist(2, 6)}
HYBRID = {
    "alpha": DEPENDENCE["alpha"],
    "theta": DEPENDENCE["theta"],
    "K_bandwidth": pm.LogNormal.dist(3.5, 0.3),
    "copula_power": pm.Uniform.dist(0.5, 1.5),
}
MODELS = {
    "M4": {"n_basis": 3, "priors": MARGINS | DEPENDENCE},
    "gev-gp": {"nugget": True, "priors": MARGINS | COPULA},
    "hybrid": {"n_basis": 3, "priors": MARGINS | COPULA | HYBRID},
}


def ranks(name, seed, args):
    network = mx.simulate(name, 8, 16, random_seed=1)[["maxima"]]
    model = mx.build_model(network, name, **MODELS[name])
    truths = dict(
        zip(
            map(str, model.basic_RVs),
            pm.draw(model.basic_RVs, args.datasets, random_seed=seed),
            strict=True,
        )
    )
    shared = {"model": name, "chains": 1, "tune": 120, "draws": 127, "thin": 2, **MODELS[name]}
    shared |= {"margins_first": False, "target_accept": 0.85}
    jobs = {
        f"{name}-{i}": {"data": network.copy(data={"maxima": maxima}), "random_seed": i, **shared}
        for i, maxima in enumerate(truths["maxima"])
    }
    paths = mx.fit_many(jobs, args.out / f"seed-{seed}", cores=args.cores, executor=args.scheduler)
    posteriors = [mx.load(paths[key]).idata.posterior for key in jobs]
    found = {}
    for variable, truth in truths.items():
        if truth.ndim == 1 or variable in ("mu", "log_sigma"):
            draws = np.array(
                [p[variable].to_numpy().reshape(shared["draws"], -1)[:, 0] for p in posteriors]
            )
            label = variable if truth.ndim == 1 else f"{variable}[0]"
            found[label] = (
                (draws < truth.reshape(len(truth), -1)[:, :1]).sum(axis=1)
                * BINS
                // (shared["draws"] + 1)
            )
    return found


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("out", type=Path)
    parser.add_argument("--datasets", type=int, default=100)
    parser.add_argument("--models", nargs="+", default=list(MODELS), choices=MODELS)
    parser.add_argument("--seeds", type=int, nargs="+", default=[1], help="of a batch of truths")
    parser.add_argument("--cores", type=int)
    parser.add_argument("--scheduler")
    args = parser.parse_args()
    for name in args.models:
        batches = [ranks(name, seed, args) for seed in args.seeds]
        found = {label: np.concatenate([b[label] for b in batches]) for label in batches[0]}
        total = args.datasets * len(batches)
        fig = plt.figure(figsize=(11, 6), layout="constrained")
        fig.suptitle(f"{name}: rank of the truth in {total} fits; grey is the 99% range of a bar")
        for number, (label, values) in enumerate(found.items(), start=1):
            counts, ax = np.bincount(values, minlength=BINS), fig.add_subplot(3, 6, number)
            ax.axhspan(*stats.binom(total, 1 / BINS).interval(0.99), color="0.88")
            ax.bar(range(BINS), counts, color="#0072B2")
            p_value = stats.chisquare(counts).pvalue
            ax.set_title(f"{label}\np = {p_value:.3f}", size="small")
            ax.set_xticks([])
            alone = [stats.chisquare(np.bincount(b[label], minlength=BINS)).pvalue for b in batches]
            print(f"{name:8}{label:26}p = {p_value:.3f}; by seed {np.round(alone, 3)}")
        fig.savefig(args.out / f"ranks-{name}.png", dpi=80)


if __name__ == "__main__":
    main()
