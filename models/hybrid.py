"""The hybrid: M2, with a Gaussian copula on its noise.

Copy this file, edit it, and run it with ``pymc-maxid fit --model``.
"""

import numpy as np
import pymc as pm

import pymc_maxid as mx


def build(data):
    # Priors follow the data's own scale, so that its units do not matter.
    level, spread, scale, extent = mx.data_scales(data)
    with pm.Model(coords=mx.coords(data, n_basis=12)) as model:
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
        alpha = pm.Beta("alpha", 2, 2)
        theta = pm.Gamma("theta", alpha, 3)
        basis = mx.GaussianBasis(
            "K", data, bandwidth=lambda spacing: pm.LogNormal("K_bandwidth", np.log(spacing), 0.25)
        )
        coefficients = mx.Hougaard("A", alpha, theta, dims=("year", "basis"))
        mx.MaxIdCopulaGEV(
            "maxima",
            *(mu, pm.math.exp(log_sigma), xi),
            *(basis, coefficients, alpha, theta),
            data,
            length_scale=pm.HalfNormal("copula_length_scale", extent),
            nugget=pm.Beta("copula_nugget", 2, 2),
            stretch=(
                pm.Normal("copula_stretch_east", 0, 0.5),
                pm.Normal("copula_stretch_northeast", 0, 0.5),
            ),
            power=pm.Uniform("copula_power", 0, 2),
            observed=data["maxima"],
        )
    return model
