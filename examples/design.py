# %% [markdown]
# # From gauges to a design table
#
# A culvert is sized from the depth of rain for a duration and a return period, at its own address.
# This tutorial goes from a mixed network of gauges to that table, and to a report for the client.
#
# ## The gauges
#
# We make them up: 12 that record continuously, and 12 that are read once a day and so miss part of
# the 24-hour peak. With files of your own, skip this cell.

# %%
import numpy as np
import pandas as pd
from scipy import stats

import pymc_maxid as mx

rng = np.random.default_rng(1)
stations = pd.DataFrame({"lon": rng.uniform(7.0, 8.2, 24), "lat": rng.uniform(50.8, 51.6, 24)})
stations = stations.round(3).assign(station=[f"G{i:02}" for i in range(24)])
stations["read"] = ["recorder", "daily"] * 12
stations.to_csv("stations.csv", index=False)

rows, hours = [], np.array([1 / 6, 1, 3, 6, 24])
for gauge in stations.itertuples():
    usual = 17 * hours / (hours + 0.15) ** (0.76 - 0.08 * (gauge.lon - 7))  # wetter to the east
    for year in range(1985, 2025):
        depths = usual * stats.genextreme(-0.1, 1, 0.3).ppf(rng.random())
        depths = np.sort(depths * rng.lognormal(0, 0.08, 5))
        if gauge.read == "daily":
            depths = np.r_[[np.nan] * 4, depths[-1] / 1.13]
        rows += [(gauge.station, year, 60 * h, x) for h, x in zip(hours, depths, strict=True)]
table = pd.DataFrame(rows, columns=["station", "year", "duration_min", "rain_mm"]).dropna()
table.round(1).to_csv("maxima.csv", index=False)
print(table.head(3).round(1))

# %% [markdown]
# ## Read and fit
#
# The duration column becomes a third dimension. `daily_factor` raises the daily gauges' maxima to
# 24-hour depths, by Hershfield's 1.13. From raw series,
# [`block_maxima(durations=...)`](../data.md) makes the same data. One fit covers all durations.

# %%
data = mx.read_maxima("maxima.csv", "stations.csv", daily_factor={"read=daily": 1.13})
fit = mx.fit(data, "levels", random_seed=1)
print(fit.convergence.verdict)

# %% design-maps: The 100-year depth at three durations
levels = fit.return_level(100, mx.make_grid(data), duration=["10min", "2h", "24h"], draws=200)
mx.plots.duration_maps(levels, stations=data)

# %% [markdown]
# ## The table
#
# Any duration within the data's range can be asked for. Here 30 minutes was never measured.

# %%
site = pd.DataFrame({"name": ["Mill Lane culvert"], "lon": [7.6], "lat": [51.2]})
asked = {"period": [2, 10, 100, 1000], "duration": ["10min", "30min", "1h", "6h", "24h"]}
depths = fit.design_table(site, prob=0.9, **asked)
depths.save("mill-lane.xlsx", overwrite=True)
print(depths)

# %% design-curves: Intensity by duration at the culvert
mx.plots.design_curves(fit.design_table(site, prob=0.9, units="mm/h", **asked))

# %% [markdown]
# ## Over the culvert's life
#
# The 100-year depth is passed in two of five 50-year lives. To hold the risk to 10%, design to
# `at_mean_risk`. It allows for the doubt about the tail, which the median does not.

# %%
life = {"years": range(2026, 2076), "duration": "1h"}
level = fit.design_life_level(0.1, site, **life)
for name, depth in {"median": level.median(), "at_mean_risk": level["at_mean_risk"]}.items():
    risk = fit.lifetime_risk(depth.item(), site, **life)
    print(f"{name}: {depth.item():.1f} mm in an hour, whose risk is {risk.mean():.1%}")

# %% [markdown]
# ## For the client
#
# The report leads with the table. Print it from a browser for a PDF.
#
# ```console
# $ pymc-maxid fit maxima.csv --stations stations.csv --daily-factor read=daily=1.13 \
#     --model levels --out run/
# $ pymc-maxid table run/ --at site.csv --prob 0.9 --out mill-lane.xlsx --plot curves.png
# $ pymc-maxid lifetime run/ --at site.csv --years 2026:2075 --risk 0.1 --duration 1h
# $ pymc-maxid report run/ --points site.csv --title "Mill Lane culvert" --author "Drainage unit" \
#     --prob 0.9 --out client.html
# ```
