import errno
import zipfile

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

from pymc_maxid.data import read_maxima, split
from pymc_maxid.data.dataset import check_dataset, fingerprint, make_dataset
from pymc_maxid.data.writing import atomic_path, write_csv


def test_split(data):
    data = data.assign(Holdout=("station", [False, True, False]))
    for holdout in ("holdout", ["0138"]):
        train, test = split(data, holdout)
        assert (list(train["station"]), list(test["station"])) == (["0071", "0900"], ["0138"])
        assert test["year"].equals(data["year"])
    assert split(data, 0.3, random_seed=1)[1].equals(split(data, 0.3, random_seed=1)[1])


@settings(max_examples=12)
@given(st.integers(2, 30), st.floats(0.01, 0.99), st.integers(0, 2**31))
def test_a_share_of_years_is_drawn_from_those_with_values(count, share, seed):
    values = np.ones((count + 3, 2))
    values[[0, 2, -1]] = np.nan
    data = make_dataset(values, x=[0, 1], y=[0, 0]).assign(warming=("year", np.arange(count + 3)))
    train, test = split(data, years=share, random_seed=seed)
    assert xr.concat([train, test], "year").sortby("year").equals(data)
    assert test["maxima"].notnull().all() and train["maxima"].count()
    assert abs(test.sizes["year"] - share * count) < 1
    for years in (test["year"], list(test["year"].values), set(test["year"].values)):
        assert split(data, years=years)[1].equals(test)
    assert split(data, years=2)[1]["year"].item() == 2


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"years": [2001, 1900]}, "1900 are not in the data"),
        ({"years": 1.5}, "whole years"),
        ({"years": "2001"}, "whole years"),
        ({"years": True}, "whole years"),
        ({"years": []}, "takes 0 of the 3"),
        ({"years": range(2001, 2004)}, "takes 3 of the 3"),
        ({"years": 2001, "holdout": 0.5}, "not both"),
    ],
)
def test_bad_split_of_years(options, message):
    data = make_dataset(np.ones((3, 2)), years=[2001, 2002, 2003], x=[0, 1], y=[0, 0])
    with pytest.raises(ValueError, match=message):
        split(data, **options)


@pytest.mark.parametrize(
    ("holdout", "message"),
    [("nope", "no station column"), (["71"], "not in the data"), (2, "between"), ([], "0 of 3")],
)
def test_bad_split(holdout, message, data):
    with pytest.raises(ValueError, match=message):
        split(data, holdout)


def test_fingerprint_follows_the_content(data):
    assert fingerprint(data.transpose().assign_attrs(units="in")) == fingerprint(data)
    changed = [data * 2, data.assign_coords(lon=data["lon"] + 1e-9), data.isel(year=slice(1, None))]
    assert len({fingerprint(d) for d in [data, *changed]}) == 4


def test_check_dataset(data):
    assert check_dataset(data.transpose())["maxima"].dims == ("year", "station")
    for broken, message in [
        (data.drop_vars("lon"), "lon and lat"),
        (data.assign_coords(station=["a", "a", "b"]), "a repeat"),
        (data.assign_coords(lat=data["lat"] * 1000), "not degrees"),
        (data * np.inf, "infinite"),
        (data * np.nan, "no values"),
    ]:
        with pytest.raises(ValueError, match=message):
            check_dataset(broken)
    with pytest.raises(ValueError, match="Transpose"):
        make_dataset(np.ones((2, 3)), x=[0, 1], y=[0, 1])


def test_text_stays_text_and_reads_back(long, stations, tmp_path):
    names = {"0071": "=1+1", "0138": "@home", "0900": "-5"}
    path = tmp_path / "stations.csv"
    write_csv(stations.replace({"station": names}).set_index("station"), path)
    starts = [line.split(",")[:2] for line in path.read_text("utf-8").splitlines()[1:]]
    assert starts == [["'=1+1", "-70.5"], ["'@home", "-71.25"], ["-5", "-72.125"]]
    read = read_maxima(long.replace({"station": names}), path)
    assert set(read["station"].to_numpy()) == set(names.values())


def test_a_failed_write_leaves_the_old_file(tmp_path):
    path = tmp_path / "table.csv"
    write_csv(pd.DataFrame({"a": [1]}), path)
    with pytest.raises(OSError, match=r"table\.csv"), atomic_path(path) as temporary:
        temporary.write_text("half")
        raise OSError(errno.ENOSPC, "No space left on device")
    assert list(tmp_path.iterdir()) == [path] and path.read_text() == "a\n1\n"


def test_ctrl_c_while_writing_stays_an_interrupt(tmp_path):
    with (
        pytest.raises(KeyboardInterrupt),
        atomic_path(tmp_path / "draws.npz") as temporary,
        zipfile.ZipFile(temporary, "w") as archive,
    ):
        member = archive.open("alpha", "w")  # the archive now refuses to close
        raise KeyboardInterrupt
    member.close()
    archive.close()
    assert not list(tmp_path.iterdir())


def test_a_failure_to_save_after_ctrl_c_is_not_hidden(tmp_path):
    try:
        raise KeyboardInterrupt
    except KeyboardInterrupt:
        with pytest.raises(OSError, match="full"), atomic_path(tmp_path / "fit.nc"):
            raise OSError(28, "full") from None
