"""Made-up files in the layouts that agencies publish."""

import gzip

import numpy as np
import pandas as pd
import pytest

from pymc_maxid.data import DataWarning, block_maxima, read_maxima

GHCN_ID = "USC00000001"
GHCN_STATIONS = (
    f"{GHCN_ID}  42.5000  -71.2500 -999.9 MA MILL POND, UPPER #2            GSN HCN 72500\n"
    "ASN00000002 -33.8000  151.2000   39.0    ELSEWHERE\n"
)
ECAD_TOP = """EUROPEAN CLIMATE ASSESSMENT & DATASET (ECA&D), file created on 01-02-2020

FILE FORMAT (MISSING VALUE CODE IS -9999):

"""
RDB = """# Made up, "in part
#
agency_cd\tsite_no\tpeak_dt\tpeak_tm\tpeak_va\tpeak_cd\tgage_ht\tgage_ht_cd
5s\t15s\t10d\t6s\t8s\t33s\t8s\t27s
USGS\t01000001\t1996-00-00\t\t900\t7,Bm\t19.0\t
USGS\t01000001\t2000-00-00\t\t250\tBm\t\t
USGS\t01000001\t2001-03-10\t04:15\t310\t\t7.1\t
USGS\t01000001\t2002-02-11\t\t280\t2\t6.9\t
USGS\t01000001\t2003-03-05\t\t450\t6\t8.2\t
USGS\t01000001\t2003-11-20\t\t390\t\t7.7\t
USGS\t01000001\t2005-04-02\t\t\t\t7.3\t
"""
SITES = """#
agency_cd\tsite_no\tstation_nm\tdec_lat_va\tdec_long_va\talt_va
5s\t15s\t50s\t16s\t16s\t8s
USGS\t01000001\tMILL BROOK, NEAR TOWN\t42.5\t-71.25\t 120.5
"""
AM = """[STATION NUMBER]
99001
[END]
[AM Details]
Year Type,Water Year,Oct
[End]
[AM Rejected]
1970,1971
[END]
[AM Values]
12 Jan 1969,   34.995,    1.040
23 Dec 1969,   29.050,     .970
01 Dec 1970,    4.641,     .100
02 Feb 1972,    5.000,     .200
01 Oct 1973,   51.250,    1.300
14 Mar 1974,   38.100,-9999.000
1975-10-01 08:45:00Z,44.000,1.200
1975-10-01 09:00:00Z,45.000,1.210
[END]
"""


def first(data):
    return data["maxima"].to_numpy()[:, 0].tolist()


@pytest.fixture
def days(rain):
    """With tenths, and a day 900 that failed its check."""
    tenths = (rain["prcp"] * 10).round().astype(int).mask(rain.index == 900, 1500)
    return rain.assign(tenths=tenths, failed=rain.index == 900, heat=200 + rain.index % 97)


@pytest.fixture
def right(rain, yearly):
    return yearly(rain.drop(900))


def dly(days):
    lines = []
    for month, part in days.groupby(days["date"].dt.strftime("%Y%m")):
        for element, column in (("TMAX", "heat"), ("PRCP", "tenths")):
            flags = np.where(part["failed"] & (element == "PRCP"), " X7", "  7")
            cells = [f"{value:5d}{flag}" for value, flag in zip(part[column], flags, strict=True)]
            lines.append(
                f"{GHCN_ID}{month}{element}" + "".join(cells) + "-9999   " * (31 - len(part))
            )
    return "\n".join([*lines, f"{GHCN_ID}200601MDPR 2000  7" + "-9999   " * 30]) + "\n"


def by_station(days):
    rows = [
        f"{GHCN_ID},{day.date:%Y%m%d},{cells},7,0700\n"
        for day in days.itertuples()
        for cells in (f"TMAX,{day.heat},,", f"PRCP,{day.tenths},,{'X' * day.failed}")
    ]
    return "".join(rows) + f"{GHCN_ID},20060101,MDPR,2000,,,7,\n"


@pytest.mark.parametrize("form", ["dly", "csv.gz", "headed"])
def test_ghcn(form, days, right, write, follow):
    header = "ID,DATE,ELEMENT,DATA_VALUE,M_FLAG,Q_FLAG,S_FLAG,OBS_TIME\n" * (form == "headed")
    text = dly(days) if form == "dly" else header + by_station(days)
    path = write(gzip.compress(text.encode()) if "gz" in form else text, f"one.{form}")
    stations = write(GHCN_STATIONS, "ghcnd-stations.txt")
    with pytest.warns(DataWarning, match="1 value.*'X'.*1 value.*'multiday'"):
        read = block_maxima(path, stations, columns={"value": "PRCP"})
    assert first(read) == right and read.attrs["units"] == "mm"
    assert (read["lon"].item(), read["name"].item()) == (-71.25, "MILL POND, UPPER #2")
    assert read["elevation"].isnull().all()
    assert first(follow("TMAX, PRCP", block_maxima, path, stations, again="gaps")) == right
    assert first(block_maxima(path, stations, select={"element": "tmax"}, months=(1, 2)))[0] == 25.8


def test_tenths_that_passed_through_a_frame_of_floats(days, right, write):
    attributes = np.where(days["failed"], ",X,7", ",,7")
    rows = {"PRCP": days["tenths"] * 1.0, "PRCP_ATTRIBUTES": attributes, "DATE": days["date"]}
    path = write(pd.DataFrame(rows | {"STATION": GHCN_ID}).to_csv(index=False))
    with pytest.warns(DataWarning) as said:
        assert first(block_maxima(path, write(GHCN_STATIONS, "stations"))) == right
    assert "bounds check" in str(said[0].message) and "be 0.1 mm" in str(said[1].message)


def test_a_table_that_only_resembles_ghcn(rain, write):
    rows = rain.assign(station="SOUTHAMPTON", lon=-1.4, lat=50.9).rename(columns=str.upper)
    assert block_maxima(write(rows.to_csv(index=False))).attrs["units"] == ""


def test_a_cut_line_of_ghcn(days, write):
    with pytest.raises(ValueError, match=r"row 2.*31 values"):
        block_maxima(write(dly(days)[:400], "one.dly"))


@pytest.mark.parametrize(
    ("system", "unit", "heat"),
    [("archive", "mm", "degC"), ("metric", "mm", "degC"), ("standard", "in", "degF")],
)
def test_ghcn_with_a_column_for_each_element(system, unit, heat, days, right, write):
    prcp, tmax = {
        "archive": (days["tenths"].map("{:5d}".format), days["heat"]),
        "metric": (days["tenths"] / 10, days["heat"] / 10),
        "standard": ((days["tenths"] / 254).round(2), days["heat"] // 3),
    }[system]
    place = {"LATITUDE": 42.5, "LONGITUDE": -71.25, "ELEVATION": 10.0}
    date, name = {"DATE": days["date"]}, {"NAME": "MILL POND, MA US"}
    front = date | place | name if system == "archive" else name | place | date
    attributes = np.where(days["failed"], ",X,7,0700", ",,7,0700")
    rows = pd.DataFrame(
        {
            "STATION": GHCN_ID,
            **front,
            "PRCP": prcp,
            "PRCP_ATTRIBUTES": attributes,
            "TMAX": tmax,
            "WT01": 1,
        }
    )
    path = write(rows.to_csv(index=False, quoting=1))
    with pytest.warns(DataWarning) as said:
        read, hot = (
            block_maxima(
                path,
                columns={"value": e},
                valid_range=(0, 200),
                min_years=1,
                months=(1, 12 if e == "PRCP" else 1),
            )
            for e in ("PRCP", "TMAX")
        )
    assert any("units were taken" in str(w.message) for w in said) == (system != "archive")
    assert first(read) == pytest.approx(np.divide(right, 25.4 if unit == "in" else 1), abs=0.005)
    assert (read.attrs["units"], hot.attrs["units"]) == (unit, heat)
    assert set(read) == {"maxima", "NAME", "ELEVATION"}


@pytest.mark.parametrize("with_id", [True, False])
def test_ecad(with_id, days, right, write, tmp_path):
    about = "24-28 RR   : precipitation amount in 0.1 mm\n\nThis is the series of X (STAID: 42)\n\n"
    days.loc[3, "tenths"] = -9999
    rows = [" SOUID,    DATE,   RR, Q_RR"] + [
        f"100001,{d.date:%Y%m%d},{d.tenths:5d},{9 if d.tenths < 0 else int(d.failed):5d}"
        for d in days.itertuples()
    ]
    rows = [("STAID," if i == 0 else "    42,") * with_id + row for i, row in enumerate(rows)]
    write(ECAD_TOP + about + "\n".join(rows), "RR_1.txt")
    write(
        ECAD_TOP + "STAID,STANAME     ,CN,      LAT,       LON,HGHT\n\n"
        "   42,HILL, WEST  ,GB,+51:30:00,-000:07:30,  25\n",
        "stations.txt",
    )
    write("anything", "sources.txt")
    with pytest.warns(DataWarning, match="1 value.*suspect"):
        read = block_maxima(tmp_path)
    assert first(read) == right and read.attrs["units"] == "mm"
    assert [read[n].item() for n in ("station", "lon", "lat", "name")] == [
        "42",
        -0.125,
        51.5,
        "HILL, WEST",
    ]
    assert "converted from 0.1 mm to mm" in read.attrs["history"]
    tenths = block_maxima(tmp_path, units="0.1 mm", keep_flags=1)
    assert tenths["maxima"].max() == 1500


def test_bureau_of_meteorology(days, right, write, tmp_path):
    header = (
        "Product code,Bureau of Meteorology station number,Year,Month,Day,Rainfall amount "
        "(millimetres),Period over which rainfall was measured (days),Quality\n"
    )
    rows = "".join(
        f"IDCJAC0009,066001,{d.date:%Y,%m,%d},{d.tenths / 10},"
        f"{3 if d.failed else 1 if d.tenths else ''},{'YN'[d.date.year > 2004]}\n"
        for d in days.itertuples()
    )
    write(header + rows, "IDCJAC0009_066001_1800_Data.csv")
    note = (
        "Notes\n\nBureau of Meteorology station number: 66001\nStation name: HILL\n"
        "Latitude (decimal degrees, south negative): -33.86\n"
        "Longitude (decimal degrees, east positive): 151.21\n"
    )
    write(note, "IDCJAC0009_066001_1800_Note.txt")
    with pytest.warns(DataWarning, match="1 value.*multiday"):
        read = block_maxima(tmp_path)
    assert first(read) == right and read.attrs["units"] == "mm"
    assert (read["station"].item(), read["lat"].item()) == ("066001", -33.86)
    assert "365 value(s) flagged 'N'" in read.attrs["history"]
    with pytest.warns(DataWarning):
        assert block_maxima(tmp_path, drop_flags="N").sizes["year"] == 4


def test_usgs_peaks(write):
    path, sites = write(RDB, "peak"), write(SITES, "sites.rdb")
    with pytest.warns(DataWarning) as said:
        read = read_maxima(path, sites)
    assert "historic peak) in 'peak_cd' became gaps" in str(said[0].message)
    assert "regulated or diverted) in 'peak_cd' were kept" in str(said[1].message)
    assert dict(zip(read["year"].to_numpy(), first(read), strict=True)) == {
        2000: 250,
        2001: 310,
        2002: 280,
        2003: 450,
        2004: 390,
    }
    assert (read["station"].item(), read["lon"].item(), read.attrs["units"]) == (
        "01000001",
        -71.25,
        "cfs",
    )
    assert first(read_maxima(path, sites, keep_flags=[7], drop_flags=[6])) == [
        900,
        250,
        310,
        280,
        390,
    ]
    with pytest.warns(DataWarning, match="historic peak"):
        stage = read_maxima(path, sites, columns={"value": "gage_ht"})
    assert (first(stage), stage.attrs["units"]) == ([7.1, 6.9, 8.2, 7.7, 7.3], "ft")
    joined = write(RDB + RDB.replace("01000001", "01000002"))
    both = write(SITES + SITES.replace("01000001", "01000002").replace("42.5", "43"), "sites.rdb")
    assert read_maxima(joined, both, keep_flags="all").sizes == {"year": 6, "station": 2}


def test_usgs_names_in_another_table(places, follow):
    days = [f"{year}-12-31" for year in range(2000, 2005)]
    rows = pd.DataFrame({"site_no": "A", "peak_dt": days, "peak_va": range(300, 305)})
    assert list(follow("USGS", read_maxima, rows, places)["year"]) == list(range(2001, 2006))


def test_usgs_daily_values(rain, yearly, write):
    top = "agency_cd\tsite_no\tdatetime\t1_00060_00003\t1_00060_00003_cd\n5s\t15s\t20d\t14n\t10s\n"
    rows = "".join(f"USGS\t01000001\t{d.date:%Y-%m-%d}\t{d.prcp}\tA:e\n" for d in rain.itertuples())
    read = block_maxima(write(top + rows), write(SITES, "sites"))
    assert (first(read), read.attrs["units"]) == (yearly(rain), "cfs")


def test_nrfa(write, follow):
    path, place = write(AM, "099001.AM"), {"station": "99001", "lon": -1, "lat": 52}
    with pytest.warns(DataWarning, match="2 value.*'rejected'"):
        read = read_maxima(path, place)
    assert list(read["year"]) == [1969, 1970, 1973, 1974, 1975, 1976]
    assert (first(read), read.attrs["units"]) == ([34.995, 29.05, 51.25, 38.1, 44, 45], "m3/s")
    assert follow("rejected", read_maxima, path, place).sizes["year"] == 8
    stage = read_maxima(path, place, columns={"value": "stage"}, keep_flags="all")
    assert 1974 not in stage["year"] and first(stage)[1] == 0.97
    for broken, message in [(AM[:-8], "last .END."), (AM.replace("12 Jan", "12 Foo"), "row 11")]:
        with pytest.raises(ValueError, match=message):
            read_maxima(write(broken), place)
