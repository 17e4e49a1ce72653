"""A fit's records beside its mean margins: what the checks of stations, years and regions share."""

from functools import cached_property

import numpy as np
import pandas as pd

from pymc_maxid.kernels import gev
from pymc_maxid.model.structure.posterior import Posterior
from pymc_maxid.prediction.draws import mean_margins, sign_of
from pymc_maxid.screening.network import Network
from pymc_maxid.screening.statistics import mean
from pymc_maxid.screening.suspects import screened

_DRAWS = 50  # their mean is within a seventh of a posterior sd of the exact one


class Residuals:
    """Arrays are (year, station), on the modelled scale, on which minima are negated."""

    def __init__(self, posterior: Posterior) -> None:
        self.posterior, self.network = posterior, Network(posterior.data)
        self.values = posterior.data["maxima"].to_numpy()
        margins = mean_margins(posterior.at(), _DRAWS)
        self.mu, self.sigma, self.xi = (np.broadcast_to(m, self.values.shape) for m in margins)

    @cached_property
    def screen(self) -> pd.DataFrame:
        """Of the records less their fitted trend, which would otherwise pass for a step."""
        if not self.posterior.changes_with_year:
            return screened(self.network)
        # The values stay as observed, so that copies are found and reasons quote the record.
        network = Network(self.posterior.data)
        network.scaled = network.scaled - np.nan_to_num(self.medians - mean(self.medians))
        return screened(network)

    @cached_property
    def medians(self) -> np.ndarray:
        """Those of the margins, on the scale of `Network.scaled`."""
        margins = self.mu, self.sigma, self.xi
        medians = sign_of(self.network.data) * gev.from_log_t(gev.period_log_t(2), *margins)
        return np.log(np.where(medians > 0, medians, np.nan)) if self.network.in_ratios else medians

    @cached_property
    def suspect(self) -> np.ndarray:
        return self.screen["suspect"].to_numpy()

    @cached_property
    def standard(self) -> np.ndarray:
        return (self.values - self.mu) / self.sigma

    @cached_property
    def log_t(self) -> np.ndarray:
        return gev.to_log_t(self.values, self.mu, self.sigma, self.xi)

    @cached_property
    def trusted(self) -> np.ndarray:
        """`standard` without the suspects, so that a faulty gauge raises no second alarm."""
        return np.where(self.suspect, np.nan, self.standard)
