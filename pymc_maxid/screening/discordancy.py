"""Records whose L-moment ratios are unlike their neighbours'.

The measure is that of Hosking & Wallis (1993, Water Resources Research 29), with three changes that
let it serve a whole network: ratios are taken against the neighbours' median, their errors follow
the record's length, and the limit grows with the number of stations.
"""

import numpy as np
from scipy.special import fdtri

from pymc_maxid.screening.network import Network, Reasons
from pymc_maxid.screening.statistics import (
    MAD_EFFICIENCY,
    l_moments,
    median,
    normal_scores,
    quantile,
    robust_sd,
)

_FALSE_ALARMS = 0.005
_SHORTEST, _LEAST_STATIONS = 15, 7
# Sample L-moment ratios have heavier tails than normal ones, however well their scale is known.
_MOST_FREEDOM = 15.0
# Single values have a check of their own, and a true flood must not make a record discordant.
_WINSORIZED = 0.05
_WORDS = (
    ("vary less from year to year than", "vary more from year to year than"),
    ("lean more to the low side than", "lean more to the high side than"),
    (
        "are more evenly spread, or fall in two groups, unlike",
        "are more bunched in the middle than",
    ),
)


def discordant(network: Network) -> tuple[np.ndarray, Reasons]:
    """Each station's discordancy, which is about 1 for an ordinary one, and the reasons."""
    scaled = network.scaled
    scale, *shape = l_moments(np.clip(scaled, *quantile(scaled, [_WINSORIZED, 1 - _WINSORIZED])))
    ratios = np.column_stack([np.log(scale), *shape])
    judged = (network.lengths >= _SHORTEST) & ~np.isnan(scale)
    if judged.sum() < _LEAST_STATIONS:
        return np.full(network.size, np.nan), {}
    ratios[~judged] = np.nan
    # A record longer than the usual one is no nearer its neighbours, since places truly differ.
    lengths = np.minimum(network.lengths, np.median(network.lengths[judged]))
    departures = (ratios - median(ratios[network.candidates])) * np.sqrt(lengths)[:, None]
    error = np.fmax(robust_sd(departures), robust_sd(departures[network.candidates]))
    scores = departures / np.where(error > 0, error, np.nan)
    known = ~np.isnan(scores).any(axis=1)
    if known.sum() < _LEAST_STATIONS:
        return np.full(network.size, np.nan), {}
    # The correlations are drawn halfway to none, since their errors would inflate the distance.
    correlation = (np.corrcoef(normal_scores(scores[known]).T) + np.eye(3)) / 2
    measure = np.sum(scores @ np.linalg.inv(correlation) * scores, axis=1) / 3
    freedom = min(MAD_EFFICIENCY * known.sum(), _MOST_FREEDOM)
    reasons = {}
    for i in np.flatnonzero(measure > fdtri(3, freedom, 1 - _FALSE_ALARMS / known.sum())):
        worst = int(np.abs(scores[i]).argmax())
        reasons[int(i)] = (
            f"Its values {_WORDS[worst][int(scores[i, worst] > 0)]} its neighbours' (L-moment "
            f"discordancy {measure[i]:.0f}). Check for mixed units, filled gaps or a stuck gauge."
        )
    return measure, reasons
