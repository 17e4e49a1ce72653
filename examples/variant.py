# %% [markdown]
# # A variant in PyMC syntax
#
# Hydrologists often assume that the scale of the maxima is a fixed share of their location, so that
# one growth curve serves a whole region. No preset does that. This tutorial declares it in PyMC,
# samples it in two ways, checks it in ArviZ, and asks whether it predicts better than a preset.
#
# The data are simulated, so the truth is known: the share is 0.25, `alpha` is 0.5 and `xi` is 0.1.

# %%
import arviz as az
import numpy as np
import pymc as pm

import pymc_maxid as mx

rng = np.random.default_rng(1)
places = rng.uniform(0, 100, (36, 2))  # km
location = 40 + 0.2 * places[:, 0]
data = mx.simulate("M1", places, 50, mu=location, sigma=0.25 * location, n_basis=4, random_seed=rng)
train, test = mx.split(data, holdout=data["station"].to_numpy()[:12].tolist())

# %% [markdown]
# ## The model
#
# It is the paper's max-stable model M1, with one change: `sigma` is computed from `mu`. The
# blocks `SpatialField` and `GaussianBasis` record what is needed to predict at other places.

# %%
with pm.Model(coords=mx.coords(train, n_basis=4)) as model:
    mu = mx.SpatialField(
        "mu",
        train,
        mean=pm.Normal("level", 50, 10),
        variance=pm.LogNormal("variance", np.log(50), 0.7),
        length_scale=150,
    )
    share = pm.Beta("share", 4, 12)
    xi = pm.Normal("xi", 0, 0.3)
    alpha = pm.Beta("alpha", 2, 2)
    K = mx.GaussianBasis("K", train, bandwidth=pm.LogNormal("bandwidth", np.log(40), 0.5))
    A = mx.Hougaard("A", alpha, dims=("year", "basis"))
    mx.MaxIdGEV("maxima", mu, share * mu, xi, K, A, alpha, observed=train["maxima"])

# %% [markdown]
# ## Two samplers
#
# `pm.sample` runs NUTS, as for any PyMC model. Given `mx.block_steps`, it runs the paper's block
# Metropolis sampler. That takes short steps, and the paper ran 40,000 of them. We stop far sooner.

# %%
with model:
    shared = {"chains": 2, "random_seed": 1, "progressbar": False}
    nuts = pm.sample(6000, tune=500, target_accept=0.95, **shared)
    blocks = pm.sample(1200, tune=600, step=mx.block_steps(clusters=4), **shared)

# %% [markdown]
# ## Checks in ArviZ
#
# The two should agree within their Monte Carlo error, `mcse_mean`. The column `ess_bulk` says how
# many independent draws each run is worth.

# %%
scalars = ["share", "alpha", "xi", "bandwidth"]
for name, idata in {"NUTS": nuts, "Block steps": blocks}.items():
    table = az.summary(idata, var_names=scalars)
    print(name, table[["mean", "sd", "mcse_mean", "ess_bulk", "r_hat"]], sep="\n")

# %% [markdown]
# A divergence is a step of NUTS that failed, and shows below as a black tick. With PyMC's default
# `target_accept`, a few gather in the upper tail of `share`, which is why we raised it.

# %% variant-trace: The posterior and the chains of NUTS
print(f"Divergences: {int(nuts.sample_stats['diverging'].sum())}")
az.plot_trace_dist(nuts, var_names=scalars, figure_kwargs={"layout": "constrained"})

# %% [markdown]
# `mx.from_idata` makes a `Fit` of either result, with its verdict, predictions and scores.
# The verdict asks for 200 effective draws of everything, and the block run is too short for that.
# For real work, run it longer, or let `mx.fit(train, model)` sample with its own sampler.

# %%
fits = {"variant, NUTS": mx.from_idata(train, model, nuts)}
fits["variant, block steps"] = mx.from_idata(train, model, blocks)
for name, fit in fits.items():
    print(f"{name}: {fit.convergence.headline}")

# %% [markdown]
# ## Does it predict better?
#
# The log-score is the log of the density that a model gives to the held-out values, so higher is
# better. A `difference` under twice its `difference_se` is no evidence. The rival is M1 itself,
# which has a field of its own for the scale. It is fitted jointly, as `pm.sample` fits the variant.

# %% variant-scores: Each model's log-score less the best
fits["M1"] = mx.fit(train, "M1", n_basis=4, margins_first=False, random_seed=1)
table = mx.compare(fits, test)
print(table.drop(columns="converged").round(1).to_string())
mx.plots.comparison(table)

# %% [markdown]
# A score says nothing of the return levels, which have a check of their own. The variant fails it,
# as its headline said, and so does M1, whose levels are above the data's. To fit for levels, call
# `mx.fit(train, model)`, which takes the [margins first](../hybrid.md#margins-first).
# [Your own variant](../custom.md) lists what else a model may contain.
