"""M2: max-id, with Gaussian densities at knots.

Copy this file, edit it, and run it with ``pymc-maxid fit --model``.
"""

import numpy as np
import pymc as pm

import pymc_maxid as mx


def build(data):
    # Priors follow the data's own scale, so that its units do not matter.
    level, spread, scale, extent = mx.data_scales(data)
    with pm.Model(coords=mx.coords(data, n_basis=25)) as model:
        mu = mx.SpatialField(
            "mu",
            data,
            mean=pm.Normal("mu_mean", level, 5 * spread),
            variance=pm.HalfNormal("mu_variance", 5 * spread**2),
            length_scale=pm.HalfNormal("mu_length_scale", extent),
        )
        log_sigma = mx.SpatialField(
            "log_sigma",
            data,
            mean=pm.Normal("log_sigma_mean", np.log(scale), 2),
            variance=pm.HalfNormal("log_sigma_variance", 1),
            length_scale=pm.HalfNormal("log_sigma_length_scale", extent),
        )
        xi = pm.Normal("xi", 0, 0.3)
        alpha = pm.Uniform("alpha", 0, 1)
        theta = pm.Gamma("theta", alpha, 0.1)  # flat in theta^alpha, which is what data fix
        basis = mx.GaussianBasis("K", data, bandwidth=pm.HalfNormal("K_bandwidth", extent))
        coefficients = mx.Hougaard("A", alpha, theta, dims=("year", "basis"))
        sigma = pm.math.exp(log_sigma)
        mx.MaxIdGEV(
            "maxima", mu, sigma, xi, basis, coefficients, alpha, theta, observed=data["maxima"]
        )
    return model
