"""Fitting one model, or many."""

import os
import sys
import threading
import warnings
from collections.abc import Mapping
from concurrent.futures import Executor, ThreadPoolExecutor, as_completed
from pathlib import Path
from typing import Any
from urllib.parse import quote

import numpy as np
import pymc as pm
import xarray as xr

from pymc_maxid.inference.running.chains import ONE_AT_A_TIME
from pymc_maxid.inference.running.executors import core_count, open_executor, worker_count
from pymc_maxid.system.progress import progress
from pymc_maxid.workflow import resuming
from pymc_maxid.workflow.defaults import is_quick
from pymc_maxid.workflow.judged import warn_of_levels, warn_unconverged
from pymc_maxid.workflow.result import Fit, load
from pymc_maxid.workflow.run import DEFAULT_MODEL, Run
from pymc_maxid.workflow.settings import CHAINS

_COMPILING = "Compiling the model: about a minute the first time, and ten seconds after that."


def fit(
    data: xr.Dataset,
    model: str | pm.Model = DEFAULT_MODEL,
    *,
    margins_first: bool | None = None,
    sampler: str | None = None,
    draws: int | None = None,
    tune: int | None = None,
    thin: int | None = None,
    chains: int | None = None,
    target_accept: float | None = None,
    initvals: Mapping[str, Any] | None = None,
    random_seed: int | np.random.Generator | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    cores: int | None = None,
    executor: Any = None,
    progressbar: bool = True,
    **options: Any,
) -> Fit:
    """Fit a model to annual maxima, and warn if the result cannot be trusted.

    Parameters
    ----------
    data : xarray.Dataset
        As from `read_maxima`.
    model : str or pymc.Model
        A preset of `build_model`, or a model of these data declared from the blocks. "levels" gives
        return levels alone, in seconds, and "risk" adds how often places are hit together.
    margins_first : bool, optional
        Infer the margins with no model of dependence, allowing for the years that stations share,
        and then the dependence given them. The return levels are then the same under every model.
        It is the default for "levels", "risk" and "hybrid".
    sampler : {"hmc", "nuts", "block", "laplace"}, optional
        Hamiltonian Monte Carlo with long trajectories, which is the default; NUTS; the paper's
        block Metropolis sampler; or Laplace's method for the margins. That is the default of
        "levels" and "risk", which go on by HMC if the approximation fails its check. Any dependence
        is then drawn by HMC, and needs `margins_first`. With none, it makes `chains` times `draws`
        independent draws in this process, and has no use for `tune`, `thin`, `target_accept`,
        `checkpoint` or `executor`.
    draws, tune, thin : int, optional
        Each chain tunes for `tune` iterations, then keeps every `thin`-th until it has `draws`.
        For HMC and NUTS, `draws` and `tune` default to 800 and 400 with a log-GP basis, 500 and
        300 for M1 and M2, 400 and 150 for "hybrid", 200 and 100 for "risk", and otherwise
        500 and 200. `thin` is 1, or 2
        for a log-GP basis and under 3,000 values. For the block sampler they are 1000, 10000 and
        30. If `draws` is not given and more would make the fit converge, sampling goes on, to at
        most four times the default, or to 1,600 under 10,000 values. Laplace's method makes 500
        `draws`, or down to 200 on a network of thousands.
    chains : int, optional
        The default is 2. But with a log-GP basis and 10,000 values or more, each chain stays in one
        mode. There, unless `draws`, `tune` or fewer than 8 `chains` are given, the default is 8
        chains with `draws` 75 and `tune` 160.
    target_accept : float, optional
        Of HMC and NUTS. Nearer 1 means smaller steps and fewer divergences. The default is 0.85,
        or 0.95 for under 3,000 values, or 0.99 if those are from five stations or fewer.
    initvals : dict, optional
        Starting values of free variables, in place of those read from the data.
    random_seed : int or numpy.random.Generator, optional
        On one kind of processor, the same seed gives the same draws wherever the chains run.
    checkpoint : path, optional
        A folder in which draws are saved as they come. Repeating the call continues the run;
        with more `draws` or `chains`, it extends it. Any of `margins_first`, `sampler`, `tune`,
        `thin`, `target_accept` and `random_seed` that is not given is then the checkpoint's.
    cores : int, optional
        Local processes to use, each with one BLAS thread. With 1, chains run in this process.
    executor : concurrent.futures.Executor, dask.distributed.Client or str, optional
        Where to run the chains instead. A string is a Dask scheduler's address.
    progressbar : bool
        Show progress, and the diagnostics at the end.
    **options
        For a preset, those of `build_model`, such as `n_basis` and `priors`.

    Returns
    -------
    Fit

    Examples
    --------
    >>> fit = mx.fit(data, "hybrid", random_seed=1, checkpoint="checkpoint")
    >>> print(fit.convergence.verdict)

    References
    ----------
    Bopp, Shaby & Huser (2020). A hierarchical max-infinitely divisible spatial model for extreme
    precipitation. Journal of the American Statistical Association.
    doi:10.1080/01621459.2020.1750414

    Reich & Shaby (2012). A hierarchical max-stable spatial model for extreme precipitation. Annals
    of Applied Statistics 6, 1430-1451.

    Sang & Gelfand (2010). Continuous spatial process models for spatial extreme values. Journal of
    Agricultural, Biological, and Environmental Statistics 15, 49-65.
    """
    workers = core_count(cores)
    if progressbar and not is_quick(model, sampler):  # checking the model compiles kernels
        print(_COMPILING, file=sys.stderr, flush=True)
    run = Run(
        data,
        model,
        margins_first=margins_first,
        sampler=sampler,
        draws=draws,
        tune=tune,
        thin=thin,
        chains=chains,
        target_accept=target_accept,
        initvals=initvals,
        random_seed=random_seed,
        checkpoint=checkpoint,
        workers=workers if executor is None else 0,
        **options,
    )
    with (
        open_executor(executor, min(workers, run.chosen.chains)) as pool,
        progress(progressbar) as report,
    ):
        result = run.execute(pool, report)
    _judge(result, progressbar)
    return result


def _judge(result: Fit, show: bool) -> None:
    """Give the verdict. Hours of sampling must reach the caller even if that fails."""
    warn = warn_unconverged
    try:
        convergence = result.convergence
        chains_pass = convergence.converged and not convergence.cautions
        agrees = convergence.levels_agree and not convergence.alarms
        doubt = "" if chains_pass and agrees else convergence.verdict
        warn = warn_of_levels if convergence.converged and not agrees else warn
        if show:
            print(repr(result).removesuffix(doubt), file=sys.stderr)
    except Exception as error:
        doubt = f"The fit finished, but its diagnostics failed ({error!r}). Save it with Fit.save."
    if doubt:
        warn(doubt)


def _fit_to_file(
    arguments: Mapping[str, Any], path: Path, pool: Executor, stop: threading.Event
) -> None:
    def check_stop(*_: Any, **__: Any) -> None:
        if stop.is_set():
            raise InterruptedError

    with ONE_AT_A_TIME:
        check_stop()
        if path.exists():
            saved = load(path)
            run = Run(**arguments, earlier=saved.settings)
            if differing := resuming.fit_differences(saved, run.settings, run.model):
                raise FileExistsError(
                    f"{path} is a fit with {'; '.join(differing)}. Move it, or choose another name."
                )
            return
        run = Run(**arguments, checkpoint=path.with_suffix(".checkpoint"))
    result = run.execute(pool, check_stop)
    with ONE_AT_A_TIME:
        resuming.sign(result)
        result.save(path)
    run.checkpoint.remove()


def fit_many(
    fits: Mapping[str, Mapping[str, Any]],
    folder: str | os.PathLike[str],
    *,
    cores: int | None = None,
    executor: Any = None,
    progressbar: bool = True,
) -> dict[str, Path]:
    """Run many fits on one pool of workers, saving each to a file.

    Repeating the call skips finished fits and continues unfinished ones. A fit that fails gives
    a warning and is left out of the result; the others go on.

    Parameters
    ----------
    fits : dict
        For each name, the arguments of `fit`, such as ``{"data": train, "model": "M3"}``.
    folder : path
    cores, executor, progressbar
        As for `fit`.

    Returns
    -------
    dict
        The path of each finished fit, for `load`.
    """
    paths = {name: Path(folder) / f"{quote(str(name), safe='')}.nc" for name in fits}
    if len({str(path).lower() for path in paths.values()}) < len(paths):
        raise ValueError("The fits' names must differ by more than letter case.")
    Path(folder).mkdir(parents=True, exist_ok=True)
    stop, finished, workers = threading.Event(), set(), core_count(cores)
    # The threads only hand out work and save it.
    with open_executor(executor, workers) as pool, progress(progressbar) as report:
        chains = min((arguments.get("chains") or CHAINS for arguments in fits.values()), default=1)
        threads = ThreadPoolExecutor(worker_count(pool, workers) // chains + 1)
        try:
            names = {threads.submit(_fit_to_file, fits[n], paths[n], pool, stop): n for n in fits}
            report("fits", 0, len(fits))
            for done, future in enumerate(as_completed(names), start=1):
                if error := future.exception():
                    warnings.warn(f"The fit {names[future]!r} failed: {error!r}", stacklevel=2)
                else:
                    finished.add(names[future])
                report("fits", done, len(fits), str(names[future]))
        finally:
            stop.set()
            threads.shutdown(wait=False, cancel_futures=True)
    return {name: path for name, path in paths.items() if name in finished}
