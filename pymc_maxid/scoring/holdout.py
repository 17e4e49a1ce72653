"""All scores of one fit on one test set, from the same simulations."""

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
from pymc_maxid.model.families.family import Forecast
from pymc_maxid.model.structure.posterior import Posterior
from pymc_maxid.scoring.score import standard_error
from pymc_maxid.system.memory import require
from pymc_maxid.system.progress import tracked
from pymc_maxid.system.threads import one_thread

LOG_SCORES = ("pointwise", "station", "paper", "tail")
_CRPS_SAMPLES = 500  # also the least simulations in a round
_ENOUGH = 0.5  # nats of Monte Carlo error; scores that differ by so little favour neither model
_AVERAGED = "pointwise", "station", "tail"  # the scores that are logarithms of means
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


def _add_logs(total: np.ndarray, terms: np.ndarray) -> None:
    """Add `terms` (draw, ...) to the `total` in place, where both are logarithms."""
    peak = np.maximum(total, terms.max(axis=0))
    peak[~np.isfinite(peak)] = 0.0
    with np.errstate(divide="ignore"):
        total[...] = peak + np.log(np.exp(total - peak) + np.exp(terms - peak).sum(axis=0))


def _rounds(size: int, most: int) -> list[np.ndarray]:
    """The numbers of about `most` simulations, in rounds that each run through all `size` draws.

    A draw that comes up again has a higher number, and so new fields at the test stations.
    """
    used = min(size, most)
    passes = np.arange(used) * size // used + size * np.arange(round(most / used))[:, None]
    stride, joined = max(used // _CRPS_SAMPLES, 1), -(-_CRPS_SAMPLES // used)
    return [
        passes[first : first + joined, offset::stride].T.ravel()
        for first in range(0, len(passes), joined)
        for offset in range(stride)
    ]


class _Totals:
    """Sums over simulations, for each block of draws that the Monte Carlo error leaves out."""

    def __init__(self, values: np.ndarray, thresholds: np.ndarray, chains: int, samples: int):
        self._values, self._below = values, values <= thresholds
        self._levels = np.where(self._below, thresholds, np.nan)
        self.labels = block_labels(chains, max(samples // chains, 1))
        shape = self.labels.max() + 1, *values.shape
        size = 8.0 * values.size * (samples + 8 * shape[0])
        require(size, "This score", "Score fewer test stations at a time.")
        self._logs = {kind: np.full(shape, -np.inf) for kind in _AVERAGED}
        self._counts, self._chained = np.zeros(shape[0]), np.zeros(shape)
        self._samples, self._sampled = np.empty((samples, values.size)), np.empty(0, int)
        self.pit = np.zeros(values.shape)

    def add(self, blocks: np.ndarray, forecast: Forecast) -> None:
        logp = forecast.logp.reshape(-1, *self._values.shape)
        tail = np.where(self._below, forecast.log_cdf(self._levels), logp)
        for block in np.unique(blocks):
            own = blocks == block
            parts = logp[own], logp[own].cumsum(axis=1), tail[own]
            for kind, terms in zip(_AVERAGED, parts, strict=True):
                _add_logs(self._logs[kind][block], terms)
            self._counts[block] += own.sum()

    def add_samples(self, blocks: np.ndarray, forecast: Forecast, rng: np.random.Generator) -> None:
        """For the CRPS, the cdf and the paper's score, which are unbiased at any count."""
        shape, done = (-1, *self._values.shape), len(self._sampled)
        self._samples[done : done + len(blocks)] = forecast.sample(rng).reshape(len(blocks), -1)
        self._sampled = np.r_[self._sampled, blocks]
        for block, terms in zip(blocks, forecast.chained().reshape(shape), strict=True):
            self._chained[block] += terms
        cdf = np.exp(forecast.log_cdf(self._values)).reshape(shape)
        self.pit += cdf.sum(axis=0) / len(self._samples)

    def estimate(self, kind: str, kept: np.ndarray | None = None) -> np.ndarray:
        """Each value's score, from the blocks that are `kept`."""
        values, kept = self._values, self._counts >= 0 if kept is None else kept
        if kind == "crps":
            spans = (slice(i, i + _CRPS_CHUNK) for i in range(0, values.size, _CRPS_CHUNK))
            rows = kept[self._sampled]
            parts = [
                _crps(np.sort(self._samples[rows, span].T.copy()), values.ravel()[span])
                for span in spans
            ]
            return np.concatenate(parts).reshape(values.shape)
        if kind == "paper":
            return self._chained[kept].sum(axis=0) / kept[self._sampled].sum()
        total = np.full(values.shape, -np.inf)
        _add_logs(total, self._logs[kind][kept])
        mean = total - np.log(self._counts[kept].sum())
        if kind == "station":
            # Each year given the station's earlier ones; the terms sum to its joint score.
            with np.errstate(invalid="ignore"):
                return np.where(np.isfinite(mean), np.diff(mean, axis=0, prepend=0.0), -np.inf)
        return mean

    def error(self, kind: str) -> float:
        """The Monte Carlo error of the total score."""
        seen = ~np.isnan(self._values)
        return float(jackknife_error(lambda k: self.estimate(kind, k)[seen].sum(), self.labels))


def evaluate(
    posterior: Posterior, test: xr.Dataset, quantile: float, seed: int, progressbar: bool
) -> Evaluation:
    """Score `test`, which has passed `checked_test`."""
    values = np.array(test["maxima"].to_numpy(), order="C")
    thresholds = tail_thresholds(posterior.data, test, quantile)
    parameters = posterior.at(as_sites(test, posterior.data), test["year"].to_numpy(), seed=seed)
    predictor, rng = predictor_for(parameters), np.random.default_rng(seed)
    rounds = _rounds(posterior.size, predictor.family.noise.evaluations)
    totals = _Totals(values, thresholds, posterior.shape[0], len(rounds[0]))
    labels, steps = totals.labels.ravel(), []
    for turn, numbers in enumerate(rounds):
        # A round runs through the draws in order, and so through the blocks.
        blocks = labels[np.arange(len(numbers)) * len(labels) // len(numbers)]
        for chunk in predictor.forecast_chunks(np.argsort(numbers), values):
            steps.append((turn, numbers[chunk], blocks[chunk]))

    with one_thread():
        checked = 0
        for turn, chunk, blocks in tracked(steps, "scoring", progressbar):
            if turn > checked and all(totals.error(kind) <= _ENOUGH for kind in _AVERAGED):
                break
            checked, forecast = turn, predictor.forecast(chunk, values)
            totals.add(blocks, forecast)
            if not turn:
                totals.add_samples(blocks, forecast, rng)

    def labelled(array: np.ndarray) -> xr.DataArray:
        return xr.DataArray(
            np.where(np.isnan(values), np.nan, array), test["maxima"].coords, ("year", "station")
        )

    kinds = *LOG_SCORES, "crps"
    scores = {kind: (labelled(totals.estimate(kind)), totals.error(kind)) for kind in kinds}
    return Evaluation(scores, labelled(totals.pit))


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
