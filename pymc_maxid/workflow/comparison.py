"""Choosing between models by how well they predict stations or years they have not seen."""

import os
import tempfile
from collections.abc import Mapping
from contextlib import nullcontext
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pymc_maxid.data.dataset import check_dataset, fingerprint
from pymc_maxid.data.geometry import positions, station_clusters
from pymc_maxid.model.graph.guard import built_on_copy
from pymc_maxid.model.structure.status import SEVERAL_MODES, UNTRUSTED
from pymc_maxid.scoring.ranking import ranking
from pymc_maxid.scoring.score import Score, joined
from pymc_maxid.scoring.years import DRAWS
from pymc_maxid.system.counts import whole
from pymc_maxid.workflow.fitting import fit_many
from pymc_maxid.workflow.held_out_scores import LOG_SCORES, OF_YEARS, year_score
from pymc_maxid.workflow.record import warn_unconverged
from pymc_maxid.workflow.result import Fit, load

KINDS = (*LOG_SCORES, "crps")


def _check_request(models: Mapping[str, Any], kind: str) -> None:
    if not isinstance(models, Mapping) or not models:
        raise ValueError('Name the models in a dict, such as {"M3": ..., "M4": ...}.')
    if kind not in KINDS:
        raise ValueError(f"Unknown kind {kind!r}. Choose one of {KINDS}.")


def _score(
    fit: Fit, test: xr.Dataset, kind: str, quantile: float, draws: int | None, **options: Any
) -> Score:
    if kind == "crps":
        return fit.crps(test, **options)
    if kind in OF_YEARS:
        return year_score(
            fit._record, test, kind, draws, options["random_seed"], options["progressbar"]
        )
    return fit.log_score(test, kind, quantile=quantile, **options)


def _ranked(scores: Mapping[str, Score]) -> pd.DataFrame:
    for state, words in {
        (UNTRUSTED, False): "did not converge, so their scores may change from run to run.",
        (UNTRUSTED, True): "are poor approximations by Laplace's method, so their scores may not "
        "be their models'. Fit them with sampler='hmc'.",
        (SEVERAL_MODES, False): "did not converge, but pool several modes, which is not the exact "
        "posterior. Their mcse counts the disagreement between the modes.",
    }.items():
        if names := [name for name, s in scores.items() if (s.status, s.approximate) == state]:
            warn_unconverged(f"{names} {words}")
    for name, score in scores.items():
        for doubt in score.doubts:
            warn_unconverged(f"{name}: {doubt}")
    return ranking(scores)


def compare(
    fits: Mapping[str, Fit],
    test: xr.Dataset,
    kind: str = "pointwise",
    *,
    quantile: float = 0.9,
    draws: int | None = DRAWS,
    random_seed: int | None = 0,
    progressbar: bool = True,
) -> pd.DataFrame:
    """Rank fits of the same training data by their score on test stations or years.

    Parameters
    ----------
    fits : dict of Fit
    test : xarray.Dataset
    kind : {"pointwise", "station", "tail", "paper", "crps", "year", "risk"}
        See `Fit.log_score` and `Fit.crps`.
    quantile : float
        For "tail".
    draws : int or None
        For "year" and "risk".

    Returns
    -------
    pandas.DataFrame
        Best first: ``score`` and its ``se``, the ``difference`` from the best and its paired
        ``difference_se``, the Monte Carlo error ``mcse``, and the fit's ``converged`` and
        ``status``. For "year" also ``rise``; see `Score`.

    Examples
    --------
    >>> null = mx.fit(train, "levels")
    >>> table = mx.compare({"ours": fit, "no dependence": null}, test)

    References
    ----------
    Gneiting & Raftery (2007). Strictly proper scoring rules, prediction, and estimation. Journal of
    the American Statistical Association 102, 359-378.
    """
    _check_request(fits, kind)
    trained_on = {name: fingerprint(fit.data) for name, fit in fits.items()}
    first = next(iter(fits))
    if others := [name for name in fits if trained_on[name] != trained_on[first]]:
        raise ValueError(
            f"{others} were trained on other data than {first!r}, so their scores cannot be "
            "compared. Fit every model to the same training set."
        )
    options = {"random_seed": random_seed, "progressbar": progressbar}
    return _ranked(
        {name: _score(fit, test, kind, quantile, draws, **options) for name, fit in fits.items()}
    )


def _folds(
    data: xr.Dataset, folds: int, by_year: bool, spatial: bool, seed: int
) -> list[tuple[xr.Dataset, xr.Dataset]]:
    """The training and the test data of each fold."""
    if by_year and spatial:
        raise ValueError("This kind holds out years, not stations. Leave out spatial=True.")
    dim = "year" if by_year else "station"
    # A year without values would make a fold with nothing to score.
    seen = np.atleast_3d(data["maxima"].notnull()).any(axis=(1, 2))
    used = seen if by_year else np.ones(data.sizes[dim], bool)
    places, labels = np.flatnonzero(used), np.full(data.sizes[dim], -1)
    if not 2 <= folds <= len(places):
        raise ValueError(f"folds must lie between 2 and the {len(places)} {dim}s, not {folds}.")
    folds = whole(folds, "folds")
    shuffled = np.random.default_rng(seed).permutation(len(places)) % folds
    labels[places] = station_clusters(positions(data), folds) if spatial else shuffled
    return [(data.isel({dim: labels != i}), data.isel({dim: labels == i})) for i in range(folds)]


def cross_validate(
    data: xr.Dataset,
    models: Mapping[str, Mapping[str, Any]],
    folds: int = 5,
    *,
    spatial: bool = False,
    kind: str = "pointwise",
    quantile: float = 0.9,
    draws: int | None = DRAWS,
    folder: str | os.PathLike[str] | None = None,
    random_seed: int = 0,
    cores: int | None = None,
    executor: Any = None,
    progressbar: bool = True,
) -> pd.DataFrame:
    """Rank models by K-fold cross-validation over stations, or for "year" and "risk" over years.

    Parameters
    ----------
    data : xarray.Dataset
    models : dict
        For each name, arguments of `fit` other than the data, such as ``{"model": "M4"}``.
        Your own model goes in as a function from the training data to a `pymc.Model`.
    folds : int
    spatial : bool
        Hold out k-means blocks of neighbouring stations, not random ones.
    folder : path, optional
        Keeps the fits, so that the call can be repeated or continued.
    kind, quantile, draws, random_seed, cores, executor, progressbar
        As for `compare` and `fit`.

    Returns
    -------
    pandas.DataFrame
        As from `compare`, over all stations or years. ``converged`` means in every fold, and
        ``status`` is the worst fold's.
    """
    _check_request(models, kind)
    splits = _folds(check_dataset(data), folds, kind in OF_YEARS, spatial, random_seed)
    jobs = {}
    for fold, (train, _) in enumerate(splits):
        for name, arguments in models.items():
            model, seen = arguments.get("model"), train
            if callable(model):
                model, seen = built_on_copy(model, train)
            own = {"data": seen, "model": model}
            jobs[f"{name}-fold{fold}"] = {"random_seed": random_seed, **arguments, **own}

    with tempfile.TemporaryDirectory() if folder is None else nullcontext(folder) as place:
        paths = fit_many(jobs, place, cores=cores, executor=executor, progressbar=progressbar)
        scores, options = {}, {"random_seed": random_seed, "progressbar": progressbar}
        for name in models:
            keys = [f"{name}-fold{fold}" for fold in range(folds)]
            # fit_many has warned of any failure; a model scored on fewer stations cannot be ranked.
            if all(key in paths for key in keys):
                scores[name] = joined(
                    [
                        _score(load(paths[key]), test, kind, quantile, draws, **options)
                        for key, (_, test) in zip(keys, splits, strict=True)
                    ]
                )
    if not scores:
        raise ValueError("No model could be fitted in every fold; the warnings above say why.")
    return _ranked(scores)
