"""Return levels alone, with the margins that "levels" chooses for positive amounts such as rain.

Copy this file, edit it, and run it with ``pymc-maxid fit --model``.
"""

import numpy as np
import pymc as pm

import pymc_maxid as mx


def build(data):
    # Priors follow the data's own scale, so that its units do not matter.
    level, spread, dispersion, extent = mx.data_scales(data, link="log")
    with pm.Model(coords=mx.coords(data)) as model:
        log_mu = mx.SpatialField(
            "log_mu",
            data,
            mean=pm.Normal("log_mu_mean", level, 5 * spread),
            variance=pm.HalfNormal("log_mu_variance", 5 * spread**2),
            length_scale=pm.HalfNormal("log_mu_length_scale", extent),
        ) + mx.LocalEffects(
            "log_mu_local", data, scale=pm.Exponential("log_mu_local_scale", scale=0.15 * spread)
        )
        log_dispersion = mx.SpatialField(
            "log_dispersion",
            data,
            mean=pm.Normal("log_dispersion_mean", np.log(dispersion), 2),
            variance=pm.HalfNormal("log_dispersion_variance", 0.25),
            length_scale=pm.HalfNormal("log_dispersion_length_scale", extent),
        ) + mx.LocalEffects(
            "log_dispersion_local",
            data,
            scale=pm.Exponential("log_dispersion_local_scale", scale=0.075),
        )
        xi = mx.ShapeField("xi", data, mean=pm.Normal("xi_mean", 0, 0.3))
        mu, sigma = pm.math.exp(log_mu), pm.math.exp(log_mu + log_dispersion)
        mx.GEV("maxima", mu, sigma, xi, observed=data["maxima"])
    return model
