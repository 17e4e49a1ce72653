"""All scores of one fit on one test set, from one pass over the draws."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from scipy.spatial import KDTree

from pymc_maxid.data.dataset import check_dataset
from pymc_maxid.data.geometry import positions
from pymc_maxid.data.messages import some
from pymc_maxid.dependence.theory import probabilities
from pymc_maxid.geo.sites import as_sites
from pymc_maxid.kernels.monte_carlo import block_labels, jackknife_error
from pymc_maxid.model.families import predictor_for
from pymc_maxid.model.structure.posterior import Posterior
from pymc_maxid.scoring.score import standard_error
from pymc_maxid.system.memory import require
from pymc_maxid.system.progress import tracked
from pymc_maxid.system.threads import one_thread

LOG_SCORES = ("pointwise", "station", "paper", "tail")
_CRPS_SAMPLES = 500
_THRESHOLD_STATIONS = 5
_CRPS_CHUNK = 256  # values, whose samples fit in a core's cache


class Evaluation(NamedTuple):
    """Each score's pointwise values and Monte Carlo error, and the values' predictive cdf."""

    scores: dict[str, tuple[xr.DataArray, float]]
    pit: xr.DataArray


def comparable(test: xr.Dataset, train: xr.Dataset) -> xr.Dataset:
    """The test data without their empty years, refused if they measure something else."""
    test = check_dataset(test)
    own, theirs = (data.coords.get("duration") for data in (train, test))
    if "duration" in test.dims or not (
        own is None or theirs is None or own.item() == theirs.item()
    ):
        raise ValueError(
            "The test data have other durations than the fit's one. Pick the fit's, as in "
            "test.sel(duration=60) (--select)."
        )
    for key in ("units", "extreme"):
        if test.attrs[key] and train.attrs[key] and test.attrs[key] != train.attrs[key]:
            raise ValueError(
                f"The test data have {key} {test.attrs[key]!r}, but the training data "
                f"{train.attrs[key]!r}. Convert them first."
            )
    return test.isel(year=test["maxima"].notnull().any("station").to_numpy())


def checked_test(test: xr.Dataset, train: xr.Dataset) -> xr.Dataset:
    """The test data, refused if scoring it against this training data would mislead."""
    test = comparable(test, train)
    unseen = test.indexes["year"].difference(train.indexes["year"])
    as_years = 'Score unseen years with kind="year" (--kind year).'
    if len(shared := test.indexes["station"].intersection(train.indexes["station"])):
        cure = as_years if len(unseen) else "Set stations aside with mx.split before fitting."
        raise ValueError(f"{len(shared)} test stations were in training ({some(shared)}). {cure}")
    if len(unseen):
        raise ValueError(
            f"The training data lack the test years {some(unseen)}, and this score conditions on "
            f"the same year's training data. Leave those years out of the test data. {as_years}"
        )
    return test


def tail_thresholds(train: xr.Dataset, test: xr.Dataset, quantile: float) -> np.ndarray:
    """A high quantile at each test station, from its nearest training stations, not any model."""
    if not 0 < quantile < 1:
        raise ValueError(f"quantile must lie between 0 and 1, not {quantile}.")
    train = train.dropna("station", how="all", subset=["maxima"])
    count = min(_THRESHOLD_STATIONS, train.sizes["station"])
    nearest = KDTree(positions(train)).query(positions(test), list(range(1, count + 1)))[1]
    return np.nanquantile(train["maxima"].to_numpy()[:, nearest], quantile, axis=(0, 2))


def _crps(ordered: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The unbiased estimator of E|X - y| - E|X - X'| / 2, from sorted samples (value, sample)."""
    n = ordered.shape[1]
    weights = (2.0 * np.arange(n) - n + 1) / (n * max(n - 1, 1))
    return np.abs(ordered - values[:, None]).mean(axis=1) - ordered @ weights


def _add_logs(total: np.ndarray, term: np.ndarray) -> None:
    """`np.logaddexp` in place, from functions that NumPy vectorises."""
    with np.errstate(invalid="ignore"):
        gap = np.fmin(-np.abs(total - term), 0.0)  # 0 if both are -inf
    np.maximum(total, term, out=total)
    total += np.log1p(np.exp(gap, out=gap), out=gap)


def evaluate(
    posterior: Posterior, test: xr.Dataset, quantile: float, seed: int, progressbar: bool
) -> Evaluation:
    """Score `test`, which has passed `checked_test`."""
    values = np.array(test["maxima"].to_numpy(), order="C")
    thresholds = np.broadcast_to(tail_thresholds(posterior.data, test, quantile), values.shape)
    parameters = posterior.at(as_sites(test, posterior.data), test["year"].to_numpy(), seed=seed)
    predictor, rng = predictor_for(parameters), np.random.default_rng(seed)
    chains, count = posterior.shape[0], predictor.family.noise.evaluations
    stride = count // _CRPS_SAMPLES
    labels = block_labels(chains, max(_CRPS_SAMPLES // chains, 1))
    # Evaluations run through the draws in order, and so through the blocks.
    blocks = labels.ravel()[np.arange(count) * labels.size // count]
    shape = labels.max() + 1, *values.shape
    logs = {kind: np.full(shape, -np.inf) for kind in ("pointwise", "station", "tail")}
    sampled = blocks[::stride]
    size = 8.0 * values.size * (len(sampled) + 8 * shape[0])
    require(size, "This score", "Score fewer test stations at a time.")
    chained, pit = np.zeros(shape), np.zeros(values.shape)
    samples = np.empty((len(sampled), values.size))

    with one_thread():
        for i in tracked(range(count), "scoring", progressbar):
            # A draw that comes up again gets new fields at the test stations.
            parameters.repeat, block = i, blocks[i]
            forecast = predictor.forecast(i * posterior.size // count, values)
            below = values <= thresholds
            log_cdf = forecast.log_cdf(np.where(below, thresholds, np.nan))
            for kind, term in {
                "pointwise": forecast.logp,
                "station": forecast.logp.cumsum(axis=0),
                "tail": np.where(below, log_cdf, forecast.logp),
            }.items():
                _add_logs(logs[kind][block], term)
            # A mean of logarithms is unbiased at any count, so the paper's score needs few too.
            if i % stride == 0:
                chained[block] += forecast.chained()
                samples[i // stride] = forecast.sample(rng).ravel()
                pit += np.exp(forecast.log_cdf(values))

    def estimate(kind: str, kept: np.ndarray) -> np.ndarray:
        if kind == "crps":
            spans = (slice(i, i + _CRPS_CHUNK) for i in range(0, values.size, _CRPS_CHUNK))
            parts = [
                _crps(np.sort(samples[kept[sampled], span].T.copy()), values.ravel()[span])
                for span in spans
            ]
            return np.concatenate(parts).reshape(values.shape)
        if kind == "paper":
            return chained[kept].sum(axis=0) / kept[sampled].sum()
        mean = np.logaddexp.reduce(logs[kind][kept]) - np.log(kept[blocks].sum())
        if kind == "station":
            # Each year given the station's earlier ones; the terms sum to its joint score.
            return np.where(np.isfinite(mean), np.diff(mean, axis=0, prepend=0.0), -np.inf)
        return mean

    def labelled(array: np.ndarray) -> xr.DataArray:
        return xr.DataArray(
            np.where(np.isnan(values), np.nan, array), test["maxima"].coords, ("year", "station")
        )

    def scored(kind: str) -> tuple[xr.DataArray, float]:
        error = jackknife_error(lambda kept: estimate(kind, kept)[~np.isnan(values)].sum(), labels)
        return labelled(estimate(kind, np.ones(shape[0], bool))), float(error)

    with np.errstate(invalid="ignore"):
        scores = {kind: scored(kind) for kind in (*LOG_SCORES, "crps")}
    return Evaluation(scores, labelled(pit / len(samples)))


def over_durations(parts: Mapping[float, xr.DataArray]) -> xr.DataArray:
    """Each duration's values, by minutes, along a last dimension ``duration``."""
    own = [part.reset_coords(drop=True).expand_dims(duration=[x]) for x, part in parts.items()]
    return xr.concat(own, "duration", join="outer").transpose(..., "duration")


def coverage(pit: xr.DataArray, levels: ArrayLike) -> xr.Dataset:
    """The share of values in each central interval, from their predictive cdf."""
    levels = np.atleast_1d(probabilities(levels))
    hits = [(abs(pit - 0.5) <= level / 2).where(pit.notnull()) for level in levels]
    shares, errors = (
        [float(h.mean()) for h in hits],
        [standard_error(h) / int(h.count()) for h in hits],
    )
    return xr.Dataset({"coverage": ("level", shares), "se": ("level", errors)}, {"level": levels})
