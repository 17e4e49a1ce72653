"""A posterior's parameters at the stations and in the years of test data."""

import numpy as np
import xarray as xr

from pymc_maxid.data.geometry import positions
from pymc_maxid.data.messages import some
from pymc_maxid.model.structure.posterior import Parameters, Posterior
from pymc_maxid.prediction.draws import sites_for

SAME_STATION_KM = 0.01


def _year_covariates(posterior: Posterior, test: xr.Dataset) -> dict[str, np.ndarray]:
    """The test data's own values, if they have years that the training data lack."""
    if test.indexes["year"].isin(posterior.data.indexes["year"]).all():
        return {}
    for name in posterior.year_covariates:
        if name not in test.variables or test[name].dims != ("year",) or test[name].isnull().any():
            raise ValueError(
                f"The model uses the year covariate {name!r}, so the test data need it along "
                "year, with a value in every year. Add it to the data before mx.split."
            )
    return {name: test[name].to_numpy() for name in posterior.year_covariates}


def parameters_for(
    posterior: Posterior, test: xr.Dataset, seed: int = 0
) -> tuple[Parameters, xr.Dataset]:
    """The parameters for `test`, and `test` with its stations in their order.

    If the fit has seen all of these stations, that order is the fit's, with gaps for the others.
    """
    train, covariates = posterior.data, _year_covariates(posterior, test)
    sites, ids = None, test.indexes["station"]
    if ids.isin(train.indexes["station"]).all():
        gaps = np.linalg.norm(positions(test) - positions(train.sel(station=ids)), axis=1)
        if (moved := gaps > SAME_STATION_KM).any():
            raise ValueError(
                f"The station(s) {some(ids[moved])} lie elsewhere in the test data than in the "
                "training data. Read both with one station table, or give them other ids."
            )
        values = test["maxima"].reset_coords(drop=True).reindex(station=train["station"].values)
        test = train.drop_dims("year").assign(maxima=values)
    else:
        sites = sites_for(test, train)
    return posterior.at(sites, test["year"].to_numpy(), covariates, seed), test
