"""Made-up networks for the checks of stations, and fits whose margins are given."""

from dataclasses import replace

import numpy as np
import xarray as xr
from scipy import stats
from scipy.spatial.distance import cdist

from pymc_maxid.data.dataset import make_dataset
from pymc_maxid.kernels.correlation import SHAPE
from pymc_maxid.model.structure.expressions import Apply, Constant, Draws, DurationTerm, Field
from pymc_maxid.model.structure.posterior import Posterior
from pymc_maxid.model.structure.saved import Structure
from tests.support import fit_of

YEARS = np.arange(1965, 2015)
# Units, location, scale, shape, and the decimals of the rounding.
KINDS = {
    "rain": ("mm", 50.0, 13.0, 0.1, 1),
    "heat": ("degF", 95.0, 3.0, -0.2, 0),
    "cold": ("degF", -5.0, 4.0, -0.15, 0),
    "rivers": ("cfs", 2000.0, 1000.0, 0.25, 1),
}


def made_up(kind="rain", n=30, seed=0, xi=None, reach=40.0):
    """Dependent stations with gaps and smooth margins, which are kept in ``attrs["truth"]``.

    `xi` is a function of the share of the way from west to east.
    """
    rng, (units, mu, sigma, shape, decimals) = np.random.default_rng(seed), KINDS[kind]
    places = rng.uniform(0, 25 * np.sqrt(n), (n, 2))
    root = np.linalg.cholesky(np.exp(-cdist(places, places) / reach))
    smooth, *years = rng.standard_normal((len(YEARS) + 1, n)) @ root.T
    area = np.exp(2.0 * rng.standard_normal(n))
    size = area if kind == "rivers" else np.ones(n)
    mu, sigma = size * (mu + 0.4 * sigma * smooth), size * sigma
    shapes = np.full(n, shape) if xi is None else xi(stats.rankdata(places[:, 0]) / n)
    values = stats.genextreme.ppf(stats.norm.cdf(years), -shapes, mu, sigma).round(decimals)
    values = np.maximum(values, 0) if kind == "rivers" else values
    values[rng.random(values.shape) < 0.08] = np.nan
    data = make_dataset(
        -values if kind == "cold" else values,
        years=YEARS,
        stations=range(n),
        x=places[:, 0],
        y=places[:, 1],
        units=units,
        extreme="minima" if kind == "cold" else "maxima",
    )
    truth = {"mu": mu, "sigma": sigma, "xi": shapes}
    return data.assign(area=("station", area)).assign_attrs(truth=truth)


def true_fit(data, draws=2, **changed):
    """A fit whose draws are the true margins, but for those `changed`. A scalar is no field."""
    data = data.copy()
    margins, one = data.attrs.pop("truth") | changed, Constant(1.0, ())
    parameters, variables = {}, {}
    for name, value in margins.items():
        along = ("chain", "draw", "station")[: 2 + np.ndim(value)]
        variables[name] = along, np.broadcast_to(value, (1, draws, *np.shape(value)))
        centre = Constant(float(np.mean(value)), ())
        field = Field(name, centre, Constant(1e-6, ()), one, 0.5, 10)
        parameters[name] = field if np.ndim(value) else Draws(name, ())
    posterior = Posterior(
        data, Structure("independent", "maxima", parameters), xr.Dataset(variables)
    )
    return fit_of(posterior)


def with_idle_copula(fit):
    """The fit with a copula that is all nugget. It answers joint questions as independence does."""
    shape = dict(zip(SHAPE, (1e-6, 1.0, 0.0, 0.0, 1.0), strict=True))
    posterior = fit._posterior
    structure = replace(
        posterior.structure,
        family="gaussian-copula",
        parameters=posterior.structure.parameters | {n: Constant(x, ()) for n, x in shape.items()},
        settings={"smoothness": 0.5, "neighbors": 5},
    )
    return fit_of(replace(posterior, structure=structure))


MINUTES = np.array([10.0, 60.0, 360.0, 1440.0])


def storms_by_duration(n=16, years=30):
    """Durations that share their storms, at stations of which the first four are read once a day.

    Also the function from minutes to the stations' true distributions.
    """
    rng = np.random.default_rng(0)
    x, y = rng.uniform(0, 100, (2, n))

    def truth(minutes):
        mu = (18 + 0.03 * x) * (minutes / 60) / (minutes / 60 + 0.1) ** 0.7
        return stats.genextreme(-0.1, mu, 0.3 * mu)

    scores = 0.8 * rng.normal(size=(years, 1, n)) + 0.6 * rng.normal(size=(years, len(MINUTES), n))
    values = truth(MINUTES[:, None]).ppf(stats.norm.cdf(scores)).transpose(0, 2, 1)
    values[:, :4, :-1] = np.nan
    return make_dataset(values, durations=MINUTES, x=x, y=y, units="mm"), truth


def fit_of_storms(power=0.3):
    """A fit to `storms_by_duration` whose depths grow as this `power` of the duration."""
    data = storms_by_duration()[0].assign_coords(station=list(map(str, range(16))))
    half = np.log(MINUTES[-1] / MINUTES[0]) / 2
    slope = Apply("mul", (Draws("slope", ()), DurationTerm(1, MINUTES[0], MINUTES[-1])))
    mu = Apply("exp", (Apply("add", (Draws("log_mu", ()), slope)),))
    parameters = {"mu": mu, "sigma": Apply("mul", (mu, Constant(0.3, ()))), "xi": Draws("xi", ())}
    values = {"log_mu": np.log(22.0), "slope": power * half, "xi": 0.1}
    draws = xr.Dataset({n: (("chain", "draw"), np.full((1, 2), x)) for n, x in values.items()})
    return fit_of(Posterior(data, Structure("independent", "maxima", parameters), draws))
