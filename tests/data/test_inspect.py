import argparse

import pytest

from pymc_maxid.cli import inspect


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
        run(path, "--months", 1, 1)
