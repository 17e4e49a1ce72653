"""R's files and old workbooks."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pyproj
import pytest
import rdata
import xlwt
from rdata.conversion import to_r

from pymc_maxid.data import DataWarning, block_maxima, read_maxima
from pymc_maxid.data.open import r


class Marked:
    """An R object with attributes, which rdata does not write by itself."""

    def __init__(self, value, attributes):
        self.value, self.attributes = value, attributes

    def build(self, converter):
        plain = converter.convert_to_r_object(self.value)
        attributes = converter.convert_to_r_attributes(self.attributes)
        return to_r.build_r_object(
            plain.info.type,
            value=plain.value,
            attributes=attributes,
            is_object="class" in self.attributes,
        )


def matrix(values, rows=None, columns=None):
    names = [None if labels is None else np.array(labels, dtype=str) for labels in (rows, columns)]
    values = np.asarray(values)
    return Marked(values.ravel("F"), {"dim": np.int32(values.shape), "dimnames": names})


@pytest.fixture
def save(tmp_path):
    def save(content, name="data.RData"):
        write = rdata.write_rds if name.endswith(".rds") else rdata.write_rda
        classes = {**to_r.DEFAULT_CLASS_MAP, Marked: Marked.build}
        write(tmp_path / name, content, constructor_dict=classes)
        return tmp_path / name

    return save


def test_data_frames(long, stations, data, save):
    gauges = stations.astype({"station": object, "name": object})
    frames = {"rain": long.astype({"station": object}), "gauges": gauges, "n": 3}
    for path in (save(frames), save(frames, "list.rds")):
        read = read_maxima(path, path)
        assert read["maxima"].equals(data["maxima"]) and read["name"][0] == "Zürich"
    path = save(frames | {"other": frames["rain"]})
    with pytest.raises(ValueError, match=r"'rain', 'other'.*#NAME"):
        read_maxima(path, path)
    assert read_maxima(f"{path}#rain", path)["maxima"].equals(data["maxima"])


def test_matrices_with_names(wide, stations, data, save):
    places = matrix(stations[["lon", "lat"]][::-1], stations["station"][::-1], ["lon", "lat"])
    for values, years in [
        (matrix(wide, wide.index, wide.columns), None),
        (matrix(wide.T, wide.columns, wide.index), None),
        (matrix(wide, None, wide.columns), wide.index),
    ]:
        path = save({"rain": values, "coord": places})
        read = read_maxima(f"{path}#rain", f"{path}#coord", years=years)
        assert read["maxima"].equals(data["maxima"])


def test_matrices_in_the_order_of_the_stations(wide, stations, save):
    places = stations[["lon", "lat"]].to_numpy()
    for values, years in [
        (wide.to_numpy(), wide.index),
        (matrix(wide, wide.index), None),
        (matrix(wide.T, None, wide.index), None),
        (matrix(wide, wide.index, ["V1", "V2", "V3"]), None),
    ]:
        path = save({"rain": values, "coord": places})
        read = read_maxima(f"{path}#rain", f"{path}#coord", years=years)
        np.testing.assert_array_equal(read["maxima"], wide)
        assert list(read["year"]) == list(wide.index) and list(read["lat"]) == list(places[:, 1])
    with pytest.warns(DataWarning, match="years 1, 2"):
        assert read_maxima(save(wide.to_numpy(), "rain.rds"), stations)["station"][0] == "0071"


@pytest.mark.parametrize("kind", ["Date", "POSIXct"])
def test_dates(kind, rain, places, save, yearly):
    days = rain["date"].to_numpy("datetime64[D]").astype(float)
    dates = Marked(days, {"class": "Date"})
    if kind == "POSIXct":  # midnight in Tokyo
        attributes = {"class": np.array([kind, "POSIXt"]), "tzone": "Asia/Tokyo"}
        dates = Marked(days * 86400 - 9 * 3600, attributes)
    attributes = {
        "names": np.array(["date", "prcp"]),
        "class": np.array(["tbl_df", "data.frame"]),
        "row.names": np.arange(len(days), dtype=np.int32) + 1,
    }
    path = save(Marked([dates, rain["prcp"].to_numpy()], attributes), "A.rds")
    assert list(block_maxima(path, places, min_coverage=1)["maxima"][:, 0]) == yearly(rain)


def test_local_midnight_saved_without_its_zone(places, save, follow):
    seconds = np.arange("2001", "2007", dtype="M8[Y]").astype("M8[s]").astype(float) - 3600
    dates = Marked(seconds, {"class": np.array(["POSIXct", "POSIXt"])})
    attributes = {
        "names": np.array(["date", "prcp"]),
        "class": "data.frame",
        "row.names": np.arange(1, 7, dtype=np.int32),
    }
    path = save(Marked([dates, np.arange(41.0, 47)], attributes), "A.rds")
    assert list(follow("zone decides", read_maxima, path, places)["year"]) == [*range(2001, 2007)]


@pytest.mark.parametrize(
    "projargs", ["+init=epsg:32619", "+init=epsg:32633 +proj=utm +zone=19 +datum=WGS84"]
)
def test_spatial_points(projargs, wide, stations):
    # rdata cannot write S4 objects. It reads them as namespaces.
    coords = np.column_stack(pyproj.Proj(32619)(stations["lon"], stations["lat"]))
    crs = SimpleNamespace(projargs=np.array([projargs]))
    points = SimpleNamespace(coords=coords, data=stations[["station"]], proj4string=crs)
    ((_, frame),) = r._tables("points", points)
    np.testing.assert_allclose(read_maxima(wide, frame)["lon"], stations["lon"])


def test_r_files_without_tables(save, write):
    with pytest.raises(ValueError, match="no matrix or data frame"):
        read_maxima(save({"n": 3}))
    with pytest.raises(ValueError, match="damaged"):
        read_maxima(write(b"not R at all", "data.rds"))


def test_old_workbooks(rain, places, yearly, tmp_path):
    book, dated = xlwt.Workbook(), xlwt.easyxf(num_format_str="DD/MM/YY")
    for title, table in (("gauges", places.assign(holdout=[True, False])), ("rain", rain)):
        sheet = book.add_sheet(title)
        for i, row in enumerate([table.columns, *table.itertuples(index=False)]):
            for j, cell in enumerate(row):
                sheet.write(i, j, cell, *[dated] * (table.columns[j] == "date"))
    book.save(path := tmp_path / "book.xls")
    read = block_maxima(path, path)
    assert list(read["maxima"][:, 0]) == yearly(rain) and read["holdout"].dtype == bool


def test_years_as_row_numbers(tmp_path, first):
    years, peaks = [1991, 1992, 1994, 1995, 1996], [420.0, 577.0, 103.0, 250.0, 333.0]
    rdata.write_rda(tmp_path / "a.rda", {"peaks": pd.DataFrame({"peak_cfs": peaks}, years)})
    read = read_maxima(tmp_path / "a.rda")
    assert read["year"].to_numpy().tolist() == years and first(read) == peaks
