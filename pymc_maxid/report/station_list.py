"""Which stations the page holds, so that it stays small, and which of them need a look."""

import numpy as np
import pandas as pd

from pymc_maxid.geo.sites import name_column
from pymc_maxid.screening.suspects import screen
from pymc_maxid.workflow.result import Fit

# In the page, a station costs about 900 bytes, a value 20 and a reason 300. With these limits they
# take under 5 MB, and leave as much for the pictures.
_MOST_STATIONS, _MOST_VALUES, _MOST_LISTED = 1500, 150_000, 200
_LONGEST_TEXT = 100  # characters of an id or a name


def _shortened(texts: np.ndarray) -> list[str]:
    whole = ("" if pd.isna(text) else str(text) for text in texts)
    return [t if len(t) <= _LONGEST_TEXT else f"{t[:_LONGEST_TEXT]}…" for t in whole]


class Stations:
    """Stations are known by their numbers in the data.

    Attributes
    ----------
    flagged : pandas.DataFrame
        The rows of `Fit.station_checks` for the suspects, and then for the poorly fitted.
    listed : list of (int, str)
        The first of those, each with the reason.
    shown : array of int
        The stations of the table and the curves: the listed ones, and an even share of the rest.
    """

    def __init__(self, fit: Fit) -> None:
        data = fit.data
        self.ids, self.names = _shortened(data["station"].to_numpy()), _shortened(name_column(data))
        checks = (
            fit.station_checks()
            if fit.has_gev_margins
            else screen(data).assign(poorly_fitted=False, misfit="")
        )
        suspect, poor = (checks[name].to_numpy() for name in ("suspect", "poorly_fitted"))
        numbers = np.r_[np.flatnonzero(suspect), np.flatnonzero(poor & ~suspect)]
        self.flagged, first = checks.iloc[numbers], numbers[:_MOST_LISTED]
        why = np.where(suspect, checks["reason"], checks["misfit"])
        self.listed = list(zip(first.tolist(), why[first].tolist(), strict=True))

        lengths = checks["years"].to_numpy()
        # Multiples of the golden ratio pick stations evenly, and keep step with no grid's rows.
        turn = np.arange(len(lengths)) * (np.sqrt(5.0) - 1.0) / 2.0 % 1.0
        turn[first] = -1.0
        order = np.argsort(turn, kind="stable")[:_MOST_STATIONS]
        fitting = max(int(np.sum(np.cumsum(lengths[order]) <= _MOST_VALUES)), 1)
        self.shown, self.left_out = np.sort(order[:fitting]), len(lengths) - fitting
