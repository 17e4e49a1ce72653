"""Small tables and files, for the tests of reading."""

import ast
import re
import warnings

import numpy as np
import pandas as pd
import pytest

from pymc_maxid.data import DataWarning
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


@pytest.fixture
def places():
    return pd.DataFrame({"station": ["A", "B"], "lon": [10.0, 10.3], "lat": [50.0, 50.2]})


@pytest.fixture
def rain():
    """Five years of daily rain at station A, in mm to one decimal."""
    rng = np.random.default_rng(2)
    days = pd.date_range("2001-01-01", "2005-12-31")
    amounts = (rng.gamma(0.7, 9, len(days)) * (rng.random(len(days)) < 0.4)).round(1)
    return pd.DataFrame({"station": "A", "date": days, "prcp": amounts})


@pytest.fixture
def yearly():
    """The maxima of a daily table's column, found without the package."""
    return lambda rows, column="prcp": rows.groupby(rows["date"].dt.year)[column].max().tolist()


@pytest.fixture
def first():
    """The first station's values, without its gaps."""
    return lambda data: data["maxima"][:, 0].dropna("year").to_numpy().tolist()


@pytest.fixture
def follow():
    """Make a call that complains, then do as its message first advises.

    The second call must raise no complaint, unless `again` matches it.
    """

    def follow(complaint, read, *args, again=None, **options):
        with pytest.raises((ValueError, DataWarning), match=complaint) as raised:
            read(*args, **options)
        advice = re.search(r"(\w+)=(True|False|[\[{('\d].*?) \(--", str(raised.value))
        with warnings.catch_warnings():
            if again:
                warnings.filterwarnings("ignore", f".*{again}", DataWarning)
            return read(*args, **options | {advice[1]: ast.literal_eval(advice[2])})

    return follow
