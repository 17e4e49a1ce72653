import numpy as np
import pandas as pd
import pytest

from pymc_maxid.data.dataset import make_dataset


@pytest.fixture
def stations():
    return pd.DataFrame(
        {
            "station": ["0071", "0138", "0900"],
            "lon": [-70.5, -71.25, -72.125],
            "lat": [40.25, 42.5, 41.0],
            "elevation": [1234.5, 20.0, 310.0],
            "name": ["Zürich", "Ås", "Le Puy, Nord"],
            "holdout": [True, False, False],
        }
    )


@pytest.fixture
def wide(stations):
    values = np.random.default_rng(1).gumbel(40, 10, (8, 3)).round(1)
    values[2, 1] = np.nan
    return pd.DataFrame(values, pd.Index(range(2001, 2009), name="year"), stations["station"])


@pytest.fixture
def long(wide):
    rows = wide.T.stack().dropna().rename("precip_mm").reset_index()
    return rows[["station", "year", "precip_mm"]]


@pytest.fixture
def data(wide, stations):
    """What every form of these tables must be read as."""
    return make_dataset(
        wide, years=wide.index, stations=wide.columns, lon=stations["lon"], lat=stations["lat"]
    )


@pytest.fixture
def write(tmp_path):
    def write(content, name="maxima.csv"):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write
