"""What the rest of the package asks of Laplace's method."""

from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from scipy.linalg import LinAlgError

from pymc_maxid.inference.laplace.accuracy import corrected_draws, levels
from pymc_maxid.inference.laplace.latent import LatentModel
from pymc_maxid.inference.laplace.mixture import Laplace
from pymc_maxid.inference.laplace.sandwich import Sandwich
from pymc_maxid.inference.laplace.support import restore_support
from pymc_maxid.model.graph.variables import Arrays, Variables
from pymc_maxid.system.progress import Report
from pymc_maxid.system.threads import one_thread

_SPARE = 0.03  # of the draws, to replace those that fail
_MOST_THREADS = 4  # each holds a factorisation of its own
_LEAST_THREADED = 150  # stations; on fewer, threads only wait for Python
_NUMBERS_AT_ONCE, _DRAWS_AT_ONCE = 4_000_000, 260  # of the latent vectors adjusted together


class Failure(Exception):
    """The method found no approximation at all."""


class Result(NamedTuple):
    """The free variables (draw, ...), and what an `Approximation` is made of.

    `errors` (station,) are those of the 100-year levels in sd. `figures` are its other fields.
    """

    values: Arrays
    errors: np.ndarray
    figures: tuple[float, float, float, int]


@contextmanager
def _numerics() -> Iterator[None]:
    """Trial points often leave the support, and several BLAS threads can be far slower than one."""
    try:
        with one_thread(), np.errstate(all="ignore"):
            yield
    except LinAlgError as error:
        raise Failure(f"The posterior is too far from a Gaussian ({error})") from error


def _adjust(
    laplace: Laplace, x: np.ndarray, margins_first: bool, rng: np.random.Generator, report: Report
) -> np.ndarray:
    """Widen the draws x (latent, draw) and restore their support, in place. Marks the valid."""
    model, central = laplace.model, laplace.central
    sandwich = Sandwich(central, x.mean(axis=1, keepdims=True)) if margins_first else None
    size = int(np.clip(_NUMBERS_AT_ONCE // model.size, 16, _DRAWS_AT_ONCE))
    parts = [x[:, first : first + size] for first in range(0, x.shape[1], size)]
    if sandwich:
        widening = model.each(sandwich.widen, parts, rng.spawn(len(parts)))
        for done, _ in enumerate(widening, start=1):
            report("allowing for shared years", done, len(parts))
    # This evaluates PyTensor's functions, which threads must not share.
    return np.concatenate([restore_support(central, part) for part in parts])


def draw(
    variables: Variables,
    data: xr.Dataset,
    initvals: Mapping[str, Any],
    count: int,
    margins_first: bool,
    seed: int,
    cores: int,
    report: Report,
) -> Result:
    """`count` independent draws. The same seed gives the same draws on any number of `cores`."""
    rng, is_large = np.random.default_rng(seed), data.sizes["station"] >= _LEAST_THREADED
    threads = min(max(cores, 1), _MOST_THREADS) if is_large else 1
    with (
        _numerics(),
        ThreadPoolExecutor(threads, initializer=partial(np.seterr, all="ignore")) as pool,
    ):
        model = LatentModel(variables, data, initvals, pool.map if threads > 1 else map)
        laplace = Laplace(model, rng, report)
        draws, errors = corrected_draws(laplace, count + int(np.ceil(_SPARE * count)), rng)
        is_valid = _adjust(laplace, draws.x, margins_first, rng, report)
        if not is_valid.any():
            raise Failure("Every draw ruled out some of the data.")
        draws = draws.take(np.resize(np.flatnonzero(is_valid), count))
        sds = levels(model, draws.x[:, :400]).std(axis=1) if count >= 50 else errors.sds
        relative = np.where(sds > 0.0, np.abs(errors.shifts) / sds, 0.0)
        values = model.values(draws.x, model.hyperparameters.values(draws.hyperparameters))
    ratio = float(np.nan_to_num(np.median(errors.sd_ratios), nan=0.0, posinf=0.0))
    distinct = len(np.unique(draws.hyperparameters, axis=0))
    figures = ratio, errors.effective_draws, float(1.0 - is_valid.mean()), distinct
    return Result({name: np.array(x, order="C") for name, x in values.items()}, relative, figures)


def allowance(
    variables: Variables, data: xr.Dataset
) -> Callable[[Arrays, np.random.Generator], Arrays | None]:
    """The `Sandwich` for another sampler's draws of the free variables. A failure gives None."""
    model = LatentModel(variables, data, {})
    with _numerics():
        # A fixed seed, since every worker of a run must build the same one.
        central = Laplace(model, np.random.default_rng(0), lambda *_, **__: None).central
        sandwich = Sandwich(central, central.mean)

    def widened(values: Arrays, rng: np.random.Generator) -> Arrays | None:
        with np.errstate(all="ignore"):
            x, hyperparameters = model.vector(values)
            sandwich.widen(x, rng)
            if not restore_support(central, x)[0]:
                return None
        return {name: value[0] for name, value in model.values(x, hyperparameters).items()}

    return widened
