# %% [markdown]
# # Rain in the north-east: a map, a storm and a catchment
#
# This tutorial takes the rain gauges of Bopp, Shaby & Huser (2020) and answers three questions. How
# much rain falls in a day once in 100 years? How rare was 2011? And how often is a whole catchment
# hit at once? [The ideas](../ideas.md) explains the terms.
#
# ## The data
#
# These are NOAA's records of each year's wettest calendar day, in inches. The wettest 24 hours
# bring about 13% more. The file is downloaded once. We keep the paper's 100 test stations out
# of the fit, to check it on them.

# %% rainfall-stations: The training and test stations
import warnings
from pathlib import Path

import geopandas as gpd
import pandas as pd
import shapely

import pymc_maxid as mx

data = mx.datasets.northeast()
train, test = mx.split(data, holdout="holdout")
print(dict(train.sizes), dict(test.sizes))
mx.plots.stations(train, test=test)

# %% [markdown]
# ## How much?
#
# [`"levels"`](../levels.md) answers that in seconds. Always read the verdict, which comes as a
# warning if it has doubts: it says whether the method worked, and whether the levels agree with the
# data.

# %%
fit = mx.fit(train, "levels", random_seed=1)

# %% [markdown]
# The [alarms](../stations.md) name a few stations and a trend. We go on with the record's average
# climate, as the paper does; [another tutorial](trend.md) fits a trend.
#
# At stations that the fit never saw, a tenth of the values should pass the 10-year level, and a
# hundredth the 100-year level. `model_low` and `model_high` are what chance allows.

# %%
print(fit.exceedance_rates(test).to_dataframe().round(3))

# %% [markdown]
# ### The 100-year rain
#
# Every answer is a set of posterior draws, with the dimensions `chain`, `draw` and `site`. The
# plots and `mx.summarize` reduce them to an estimate and its uncertainty.

# %% return_level: The 100-year daily rainfall in the north-eastern United States
grid = mx.make_grid(train, spacing=10)  # km
levels = fit.return_level(100, at=grid, draws=400)
mx.plots.return_level_maps(levels, stations=train)

# %% [markdown]
# Any other points will do. `lower` and `upper` bound the 95% interval, and `mcse` is about how far
# the median would move in another run.

# %%
towns = pd.DataFrame(
    {"name": ["Albany", "Hartford"], "lon": [-73.76, -72.68], "lat": [42.65, 41.76]}
)
summary = mx.summarize(fit.return_level([10, 100], at=towns)).to_dataframe()
print(summary[["median", "lower", "upper", "mcse", "doubts"]].round(2).to_string())

# %% [markdown]
# ### How rare was 2011?
#
# Hurricane Irene and Tropical Storm Lee both came that year. First, the return period in years of
# five inches in a day, in each town:

# %%
interval = ["median", "lower", "upper"]
print(mx.summarize(fit.return_period(5.0, at=towns))[interval].to_pandas().round(1))

# %% [markdown]
# With a year in place of a value, each station is judged on what it measured that year. These are
# the five at which 2011 was rarest:

# %%
rarity = mx.summarize(fit.return_period(year=2011, draws=400))[interval].to_pandas()
rarity["inches"] = train["maxima"].sel(year=2011).to_numpy()
print(rarity.dropna().nlargest(5, "median").round(1))

# %% [markdown]
# ## How often together?
#
# The rest needs to know which places share their wet years. [`"risk"`](../risk.md) adds that to the
# same margins. It takes a minute or so here, so we save it.

# %%
if not Path("northeast.nc").exists():
    with warnings.catch_warnings(action="ignore", category=mx.LevelWarning):  # as above
        mx.fit(train, "risk", random_seed=1).save("northeast.nc")
fit = mx.load("northeast.nc")
print(fit.convergence.status)

# %% [markdown]
# Between the stations, the rain of 2011 is itself unknown. It is drawn from what the stations saw,
# which makes the interval much wider.

# %% rainfall-2011: The return period of the wettest day of 2011
storm = fit.return_period(year=2011, at=mx.make_grid(train, spacing=12), draws=200)
mx.plots.summary_maps(storm, stations=train)

# %% [markdown]
# ### A catchment's risk
#
# A box around the Catskill Mountains stands in for a catchment here; give a polygon or a vector
# file for a real one. Each point in it passes its own 100-year level once in 100 years. How often
# does a tenth of the area pass it in one year, and how often half?

# %%
catchment = gpd.GeoSeries([shapely.box(-75.0, 41.8, -74.0, 42.5)], crs="EPSG:4326")
risks = {
    f"{share:.0%} of the area": fit.exceedance_probability(100, within=catchment, share=share)
    for share in (0.1, 0.5)
}
for area, risk in risks.items():
    low, middle, high = risk.quantile([0.025, 0.5, 0.975]).to_numpy()
    print(f"{area}: {middle:.2%} a year ({low:.2%} to {high:.2%})")

# %% [markdown]
# Such risks rest on the model of dependence, and the intervals take that model to be right. So it
# is [checked against the record](../risk.md#the-checks), and a miss would have given a warning.
# Here are the counts of the years in which many stations were hit together.

# %% rainfall-joint: Years in which many stations passed their 10-year level, observed and modelled
mx.plots.joint_exceedances(fit.joint_exceedances())

# %% [markdown]
# ### An insurer's years
#
# Take 200 of the gauges as a portfolio. The table holds simulated years with the count of sites
# hit, and the curve sets them beside the record's own.

# %% rainfall-curve: Gauges that pass their 10-year level in one year, simulated and observed
table = fit.year_table(train.isel(station=slice(None, 400, 2)), n_years=10_000, period=10)
print(table.curve.loc[[10, 100, 200]])
mx.plots.exceedance_curve(table)

# %% [markdown]
# ## Keeping the results
#
# `mx.export` writes NetCDF, GeoTIFF, GeoPackage or CSV. `fit.report("report.html")` writes a page
# with the map, every station's curve, and all the checks.

# %%
mx.export(levels, "levels.nc", overwrite=True)
