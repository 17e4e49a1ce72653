"""Places hit together: the margins of "levels", and max-stable factors with a copula on the noise.

Copy this file, edit it, and run it with ``pymc-maxid fit --model``.
"""

import numpy as np
import pymc as pm

import pymc_maxid as mx


def build(data):
    # Priors follow the data's own scale, so that its units do not matter.
    level, spread, dispersion, extent = mx.data_scales(data, link="log")
    n_basis = max(2, min(6, data.sizes["station"] // 4))
    with pm.Model(coords=mx.coords(data, n_basis=n_basis)) as model:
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
        # With theta = 0, places stay dependent however rare the year.
        alpha = pm.Beta("alpha", 2, 2)
        basis = mx.GaussianBasis(
            "K", data, bandwidth=lambda spacing: pm.LogNormal("K_bandwidth", np.log(spacing), 0.25)
        )
        coefficients = mx.Hougaard("A", alpha, 0, dims=("year", "basis"))
        mx.MaxIdCopulaGEV(
            "maxima",
            *(mu, sigma, xi),
            *(basis, coefficients, alpha, 0),
            data,
            length_scale=pm.HalfNormal("copula_length_scale", extent),
            nugget=pm.Beta("copula_nugget", 2, 2),
            stretch=(
                pm.Normal("copula_stretch_east", 0, 0.5),
                pm.Normal("copula_stretch_northeast", 0, 0.5),
            ),
            power=pm.Uniform("copula_power", 0, 2),
            neighbors=10,
            observed=data["maxima"],
        )
    return model
