import argparse

import geopandas as gpd
import pytest

from pymc_maxid.cli.commands import inspect
from pymc_maxid.data import DataWarning
from tests.networks import made_up


def run(*words):
    parser = argparse.ArgumentParser()
    inspect.add_arguments(parser)
    return inspect.run(parser.parse_args([str(word) for word in words]))


def test_shows_what_was_read(long, stations, write, capsys):
    long.loc[0, "precip_mm"] = -9999
    data = write(long.rename(columns={"year": "when"}).to_csv(index=False))
    table = write(stations.to_csv(index=False), "stations.csv")
    options = ["--columns", "year=when", "--missing", "-9999", "--minima"]
    assert run(data, "--stations", table, *options) == 0
    shown = capsys.readouterr().out
    largest = f"{long['precip_mm'].max():g} (station"
    for fact in ("minima of precip", "mm", "3: 0071", "22, with", largest, "holdout (true/false)"):
        assert fact in shown


def test_daily_options(write, capsys):
    rows = "".join(f"a,5,50,{2000 + i // 2}-{1 + i % 2}-15,{i}\n" for i in range(12))
    path = write("station,lon,lat,date,value\n" + rows)
    run(path, "--daily", "--months", 1, 1, "--min-coverage", 0)
    assert "10 (station a, 2005)" in capsys.readouterr().out
    with pytest.raises(ValueError, match="Add --daily"):
        run(path, "--min-coverage", 0)


def test_shows_what_was_applied(rain, places, write, capsys):
    rows = rain.assign(element="PRCP", quality="good", unit="mm")
    rows.loc[900, "quality"] = "suspect"
    files = [
        write(rows.to_csv(index=False), "a.csv"),
        write(rows.assign(station="B", unit="cm").to_csv(index=False), "b.csv"),
    ]
    table = write(places.to_csv(index=False), "stations.csv")
    options = ["--daily", "--months", 10, 9, "--select", "element=PRCP", "--units", "mm"]
    with pytest.warns(DataWarning):
        run(*files, "--stations", table, *options, "--drop-flags", "suspect")
    shown = " ".join(capsys.readouterr().out.split())
    for fact in (
        "Kind of year October to September",
        "Flags 2 value(s) flagged 'suspect'",
        "Conversions 1,825 value(s) were converted from cm to mm",
        "Dropped 4 of 12 station-years",
    ):
        assert fact in shown


def test_a_layer_of_stations(long, stations, write, tmp_path, capsys):
    points = gpd.points_from_xy(stations["lon"], stations["lat"], crs=4326)
    for layer, shapes in (("old", points.translate(9)), ("new", points)):
        frame = gpd.GeoDataFrame(stations[["station"]], geometry=shapes)
        frame.to_file(tmp_path / "net.gpkg", layer=layer)
    run(write(long.to_csv(index=False)), "--stations", f"{tmp_path}/net.gpkg#new")
    assert "lon -72.125 to -70.5" in capsys.readouterr().out


def test_names_the_suspects(write, capsys):
    data = made_up()
    data["maxima"][:, 7] /= 2.54
    run(
        write(data["maxima"].rename("rain_mm").to_dataframe().dropna().to_csv()),
        "--crs",
        "local km",
    )
    shown = " ".join(capsys.readouterr().out.split())
    assert "Suspects 1 of 30 stations; none was dropped 7: Its values are about 0.4" in shown


@pytest.mark.parametrize("head", ["year,rain_mm", "station,year,rain_mm"])
def test_one_gauge_needs_no_coordinates(write, capsys, head):
    rows = [f"{'a,' * ('station' in head)}{2000 + i},{40 + i}" for i in range(5)]
    run(write("\n".join([head, *rows])))
    shown = capsys.readouterr().out
    assert "one station without coordinates" in shown and "5, from 2000 to 2004" in shown
