"""What the benchmarks share."""

import json
import os
import platform
import threading
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil

import pymc_maxid as mx

KM_PER_MILE = 1.609344
# Posterior means of Bopp, Shaby & Huser (2020) for M4 with 15 basis functions.
PUBLISHED = {
    "alpha": 0.725,
    "theta": 0.024,
    "K_variance": 33.9,
    "K_length_scale": 462 * KM_PER_MILE,
}


def northeast(folder):
    """The paper's training and holdout stations."""
    data = mx.read_maxima(Path(folder) / "maxima.csv", stations=Path(folder) / "stations.csv")
    return mx.split(data, "holdout")


def last_draw(fit, chain=0):
    """The last draw of a chain, as initial values for a model with the same free variables."""
    draw = fit.idata.posterior.to_dataset().isel(chain=chain, draw=-1)
    return {name: values.to_numpy() for name, values in draw.items() if name != "K"}


@contextmanager
def measured():
    """Yields a dict that gets the wall seconds and the peak GB of this process and its children."""
    result, done, me = {"peak_gb": 0.0}, threading.Event(), psutil.Process()

    def watch():
        while not done.wait(0.25):
            with suppress(psutil.Error):
                used = sum(p.memory_info().rss for p in (me, *me.children(recursive=True)))
                result["peak_gb"] = max(result["peak_gb"], round(used / 1e9, 2))

    began, watcher = time.monotonic(), threading.Thread(target=watch)
    watcher.start()
    try:
        yield result
    finally:
        done.set()
        watcher.join()
        result["seconds"] = round(time.monotonic() - began, 2)


def kept(path, compute):
    """The JSON result at `path`, computed and saved first if it is not there."""
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(json.dumps(compute(), indent=1, default=float))
    return json.loads(path.read_text())


def machine():
    return f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}"
