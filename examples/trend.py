# %% [markdown]
# # From daily files to a trend and a probability ratio
#
# Attribution studies ask how much likelier an event has become, and how much stronger. This
# tutorial starts from a folder of daily temperatures, one file for each station, and answers both.
#
# ## The files
#
# We make them up, so that the answer can be checked: each degree of global warming adds 1.5 °C to
# every summer day. With files of your own, skip this cell.

# %%
from pathlib import Path

import numpy as np
import pandas as pd

import pymc_maxid as mx

rng = np.random.default_rng(1)
years = np.arange(1961, 2025)
warming = pd.Series(
    1.3 * ((years - 1961) / 63) ** 1.5, pd.Index(years, name="year"), name="warming"
)
warming.round(3).to_csv("warming.csv")

lon, lat = rng.uniform(-8.6, -4.0, 16), rng.uniform(37.4, 42.5, 16)
stations = pd.DataFrame({"station": [f"T{i:02}" for i in range(16)], "lon": lon, "lat": lat})
stations.round(3).to_csv("stations.csv", index=False)

days = pd.date_range("1961", "2024-12-31", name="date")
days = days[days.month.isin([6, 7, 8])]
trend, shared = 1.5 * warming[days.year].to_numpy(), rng.normal(0, 2.4, len(days))
Path("daily").mkdir(exist_ok=True)
for name, east, north in zip(stations["station"], lon + 6, lat - 40, strict=True):
    weather = (1 + 0.12 * east) * (shared + rng.normal(0, 1.8, len(days)))  # wilder inland
    tmax = pd.Series(30 - north + trend + weather, days, name="tmax_degC")
    tmax.round(1).sample(frac=0.95, random_state=rng).sort_index().to_csv(f"daily/{name}.csv")
print(Path("daily/T00.csv").read_text()[:47])

# %% [markdown]
# ## Each summer's hottest day
#
# `block_maxima` takes the station from each file's name. It also reads
# [agencies' own formats](../formats.md). A summer with under 90% of its days becomes a gap, and a
# warning counts those.

# %%
data = mx.block_maxima("daily/", "stations.csv", months=(6, 8), year_covariates="warming.csv")
print(data["maxima"].isel(year=slice(-3, None), station=slice(6)).to_pandas())

# %% [markdown]
# ## The trend
#
# `trend="warming"` lets the location of the maxima follow that covariate; `trend="year"` would give
# a straight line in time. These questions concern one place at a time, so
# [`"levels"`](../levels.md) will do. It allows for the heat waves that the stations share:
# intervals that ignored them would be too narrow.

# %%
fit = mx.fit(data, "levels", trend="warming", random_seed=1)
print(fit.convergence.verdict)
print(fit.convergence.parameters.filter(regex="slopes|xi_mean", axis=0).iloc[:, :4].round(2))

# %% [markdown]
# ## How much stronger?
#
# `before` and `after` are each a year, or values of the covariates. The true change in any level
# from 1961 to 2024 is 1.5 times 1.3, or 1.95 °C. In this model it is the same at every station.

# %%
change = fit.level_change(20, before=1961, after=2024)
print(mx.summarize(change)[["median", "lower", "upper"]].to_pandas().head(3).round(2))

# %% [markdown]
# ## How much likelier?
#
# The probability ratio compares the yearly chance of one event in two climates. Take 42 °C:

# %%
ratio = fit.probability_ratio(42.0, before={"warming": 0.0}, after={"warming": 1.3})
table = mx.summarize(ratio).to_pandas().sort_values("lat").drop(columns=["lon", "mcse", "doubts"])
print(table.iloc[::3].round(2))

# %% [markdown]
# Heat has a bounded tail, so `xi` is negative, and in some draws the event was impossible in the
# cooler climate. The ratio is then infinite, and `infinite` is the share of such draws. Where it is
# impossible in both, the ratio is `undefined`, and the draw is left out of the other columns. Where
# either share is large, report the lower end alone.
#
# Naming the event by its return period today makes places comparable:

# %% trend-ratio: How many times likelier today's 10-year heat is than in 1961
ratio = fit.probability_ratio(period=10, at=mx.make_grid(data), before=1961, after=2024, draws=400)
mx.plots.summary_maps(ratio, stations=data)

# %% [markdown]
# The ratio describes how the extremes move with the covariate. It does not show that the covariate
# is the cause. The command gives the same answers:
#
# ```console
# $ pymc-maxid fit daily/ --daily --months 6 8 --stations stations.csv \
#     --year-covariates warming.csv --model levels --trend warming --out heat/
# $ pymc-maxid change heat/ --before 1961 --after 2024 --period 10 --out ratio.csv
# ```
