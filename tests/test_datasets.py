"""The download, against a small made-up archive served on loopback."""

import threading
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler

import numpy as np
import pandas as pd
import pooch
import pytest
import rdata

from pymc_maxid import datasets


@pytest.fixture
def server(tmp_path, monkeypatch):
    file = tmp_path / "mprecip.Rdata"
    places = pd.DataFrame({"LON": [-70.0, -71.0, -72.0], "LAT": [40.0, 41.0, 42.0]})
    archive = {
        "yall": np.arange(6.0).reshape(2, 3),
        "all_latlon": {"data": places},
        "all_coords": places.to_numpy(),
        "holdout_coords": places.to_numpy()[1:2],
    }
    rdata.write_rda(file, archive)
    with HTTPServer(
        ("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=tmp_path)
    ) as http:
        threading.Thread(target=http.serve_forever, args=(0.01,)).start()
        monkeypatch.setattr(datasets, "_URL", f"http://127.0.0.1:{http.server_port}/{file.name}")
        monkeypatch.setattr(datasets, "_SHA256", pooch.file_hash(str(file)))
        monkeypatch.setenv("PYMC_MAXID_DATA", str(tmp_path / "cache"))
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        yield file
        http.shutdown()


def test_downloads_once(server):
    data = datasets.northeast()
    assert data["maxima"].sel(year=1961, station="S2") == 4
    assert list(data["holdout"]) == [False, True, False] and "NOAA" in data.attrs["source"]
    assert datasets.northeast(server).identical(data)
    server.unlink()
    assert datasets.northeast().identical(data)


def test_says_what_to_do_when_the_download_fails(server):
    server.unlink()
    with pytest.raises(OSError, match="pass the file"):
        datasets.northeast()


def test_refuses_another_file(server):
    server.write_bytes(b"something else")
    with pytest.raises(OSError, match="SHA256"):
        datasets.northeast()
    with pytest.raises(ValueError, match="hash differs"):
        datasets.northeast(server)
