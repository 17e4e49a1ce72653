"""The baseline for speed: M4 in stock PyTensor operations and `pm.gp`.

It repeats the package's formulas on purpose, as one would write them without it.
"""

import numpy as np
import pymc as pm
import pytensor.tensor as pt

import pymc_maxid as mx
from pymc_maxid.data.geometry import positions


def hougaard_logp(log_a, alpha, theta):
    """Kanter's integral on 160 tanh-sinh nodes, as a density of log A."""
    t = np.linspace(-3.0, 3.0, 160)
    inner = np.pi / 2 * np.sinh(t)
    v, weights = (
        np.pi * (1 + np.tanh(inner)) / 2,
        np.pi / 4 * np.cosh(t) / np.cosh(inner) ** 2 * (t[1] - t[0]),
    )
    b = alpha / (1 - alpha)
    log_g = (
        b * pt.log(pt.sin(alpha * v))
        - (1 + b) * np.log(np.sin(v))
        + pt.log(pt.sin((1 - alpha) * v))
    )
    log_g = pt.minimum(log_g - b * log_a[..., None], 300.0)
    stable = pt.log(b) + pt.logsumexp(log_g - pt.exp(log_g) + np.log(weights), axis=-1)
    return stable + theta**alpha - theta * pt.exp(log_a)


def likelihood(y, mu, log_sigma, xi, basis, log_a, alpha, theta):
    gap = np.isnan(y)
    z = pt.switch(gap, 0.0, (np.nan_to_num(y) - mu) / pt.exp(log_sigma))
    log_t, k = -pt.log1p(xi * z) / xi, basis ** (1 / alpha)
    target, kappa = pt.exp(log_t) / theta**alpha, k.sum(-1) ** (1 / (1 - alpha))
    w = pt.expm1(pt.log1p(target * kappa / k.sum(-1)) / alpha) / kappa
    for _ in range(3):  # Newton steps in log w
        q = k * w[..., None]
        value, slope = ((1 + q) ** alpha - 1).sum(-1), alpha * (q * (1 + q) ** (alpha - 1)).sum(-1)
        w = w * (target / value) ** (value / slope)
    q = k * w[..., None]
    slope = alpha * theta**alpha * (q * (1 + q) ** (alpha - 1)).sum(-1)
    rate = theta * w * (pt.exp(log_a) @ k.T)
    return pt.switch(gap, 0.0, pt.log(rate / slope) - rate + (1 + xi) * log_t - log_sigma).sum()


def build(data, n_basis):
    level, spread, scale, extent = mx.data_scales(data)
    places = positions(data) - positions(data).mean(axis=0)

    def field(name, *prior, family=pm.HalfNormal, **outputs):
        kernel = pm.gp.cov.Matern12(3, pm.HalfNormal(f"{name}_length_scale", extent))
        process = pm.gp.Latent(cov_func=family(f"{name}_variance", *prior) * kernel)
        return process.prior(name, places, **outputs)

    with pm.Model() as model:
        mu = pm.Normal("mu_mean", level, 5 * spread) + field("mu", 5 * spread**2)
        log_sigma = pm.Normal("log_sigma_mean", np.log(scale), 2) + field("log_sigma", 1)
        xi = pm.Normal("xi", 0, 0.3, initval=0.01)
        alpha = pm.Uniform("alpha", 0, 1)
        theta = pm.Gamma("theta", alpha, 0.1, initval=0.02)
        free = field("K", np.log(5), 1.25, family=pm.LogNormal, n_outputs=n_basis - 1)
        logs = pt.concatenate([free, pt.zeros((1, len(places)))])
        log_a = pm.Flat("scaled_log_A", shape=(data.sizes["year"], n_basis)) / alpha
        pm.Potential("A", (hougaard_logp(log_a, alpha, theta) - pt.log(alpha)).sum())
        basis = pt.special.softmax(logs.T, axis=1)
        pm.Potential(
            "maxima",
            likelihood(data["maxima"].to_numpy(), mu, log_sigma, xi, basis, log_a, alpha, theta),
        )
    return model
