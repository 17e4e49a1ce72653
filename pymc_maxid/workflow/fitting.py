"""Fitting one model, or many."""

import os
import sys
import threading
from collections.abc import Mapping
from concurrent.futures import Executor, ThreadPoolExecutor, as_completed
from pathlib import Path
from typing import Any
from urllib.parse import quote

import numpy as np
import pymc as pm
import xarray as xr

from pymc_maxid.data.messages import warn
from pymc_maxid.inference.running.chains import ONE_AT_A_TIME
from pymc_maxid.inference.running.executors import core_count, open_executor, worker_count
from pymc_maxid.system.progress import progress
from pymc_maxid.workflow import pipeline, resuming, storage, upgrading
from pymc_maxid.workflow.defaults import CHAINS
from pymc_maxid.workflow.plan import make_plan
from pymc_maxid.workflow.record import warn_of_levels, warn_unconverged
from pymc_maxid.workflow.result import Fit

_COMPILING = "Compiling the model: about a minute the first time, and ten seconds after that."


def fit(
    data: xr.Dataset,
    model: str | pm.Model | None = None,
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
    model : str or pymc.Model, optional
        A preset of `build_model`, or a model of these data declared from the blocks. The default,
        "levels", gives return levels in seconds. "risk" adds how often places are hit together.
    margins_first : bool, optional
        By default the margins are inferred with no model of dependence, allowing for the years
        that stations share, and then the dependence given them. False gives the joint posterior,
        as in the paper, whose intervals are too narrow; its verdict says by how much. So does the
        block sampler by default, and a model that cannot be cut in two, which says why.
    sampler : {"laplace", "hmc", "nuts", "block"}, optional
        By default Laplace's method draws the margins, and Hamiltonian Monte Carlo (HMC) any
        dependence. HMC draws the margins too where that method does not apply or fails its check,
        unless you name it. "hmc" and "nuts", which is PyMC's, draw everything. "block" is the
        paper's Metropolis sampler. Laplace's method alone makes `chains` times `draws` draws in
        this process, and has no use for `tune`, `thin`, `target_accept`, `checkpoint` or
        `executor`.
    draws, tune, thin : int, optional
        Each chain tunes for `tune` iterations, then keeps every `thin`-th until it has `draws`.
        After Laplace's method the defaults are 200 draws and 100 iterations of tuning, or 300 with
        a log-GP basis. Chains that draw the margins too run for longer. The block sampler's
        are 1000, 10000 and 30. If `draws` is not given and more would make the fit converge,
        sampling goes on, to at most four times the default, or to 1,600 under 10,000 values.
        Laplace's method alone makes 500 `draws`, or down to 200 on a network of thousands.
    chains : int, optional
        The default is 2. But with a log-GP basis and 10,000 values or more, each chain stays in one
        mode. There it is 4 chains with `draws` 150 and `tune` 250, or without Laplace's method 8
        with 75 and 160, unless you give `draws`, `tune` or fewer `chains`.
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
    >>> levels = mx.fit(data).return_level(100)
    >>> fit = mx.fit(data, "risk", random_seed=1, checkpoint="checkpoint")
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
    plan = make_plan(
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
        local_cores=workers if executor is None else 0,
        **options,
    )
    if progressbar and plan.settings.has_chains:
        print(_COMPILING, file=sys.stderr, flush=True)
    with (
        open_executor(executor, min(workers, plan.settings.chains)) as pool,
        progress(progressbar) as report,
    ):
        result = Fit(pipeline.run(plan, pool, report))
    _judge(result, progressbar)
    return result


def _judge(result: Fit, show: bool) -> None:
    """Give the verdict. Hours of sampling must reach the caller even if that fails."""
    tell = warn_unconverged
    try:
        convergence = result.convergence
        chains_pass = convergence.converged and not convergence.cautions
        agrees = convergence.levels_agree and not convergence.alarms
        doubt = "" if chains_pass and agrees else convergence.verdict
        tell = warn_of_levels if convergence.converged and not agrees else tell
        if show:
            print(repr(result).removesuffix(doubt), file=sys.stderr)
    except Exception as error:
        doubt = f"The fit finished, but its diagnostics failed ({error!r}). Save it with Fit.save."
    if doubt:
        tell(doubt)


def _fit_to_file(
    arguments: Mapping[str, Any], path: Path, pool: Executor, stop: threading.Event
) -> None:
    def check_stop(*_: Any, **__: Any) -> None:
        if stop.is_set():
            raise InterruptedError

    with ONE_AT_A_TIME:
        check_stop()
        if path.exists():
            saved = storage.read(path)
            plan = make_plan(**arguments, earlier=upgrading.fit_settings(saved.settings))
            if differing := resuming.fit_differences(saved, plan):
                raise FileExistsError(
                    f"{path} is a fit with {'; '.join(differing)}. Move it, or choose another name."
                )
            return
        plan = make_plan(**arguments, checkpoint=path.with_suffix(".checkpoint"))
    record = pipeline.run(plan, pool, check_stop)
    with ONE_AT_A_TIME:
        resuming.sign(record, plan)
        Fit(record).save(path)
    plan.checkpoint.remove()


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
                    warn(f"The fit {names[future]!r} failed: {error!r}", UserWarning)
                else:
                    finished.add(names[future])
                report("fits", done, len(fits), str(names[future]))
        finally:
            stop.set()
            threads.shutdown(wait=False, cancel_futures=True)
    return {name: path for name, path in paths.items() if name in finished}
