"""What the rest of the package asks of Laplace's method."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from scipy.linalg import LinAlgError

from pymc_maxid.inference.draws import UNWIDENED, prefixed
from pymc_maxid.inference.laplace.accuracy import corrected_draws, levels
from pymc_maxid.inference.laplace.approximation import Approximation
from pymc_maxid.inference.laplace.latent import LatentModel
from pymc_maxid.inference.laplace.mixture import Laplace
from pymc_maxid.inference.laplace.sandwich import Sandwich
from pymc_maxid.inference.laplace.support import restore_support
from pymc_maxid.kernels.monte_carlo import relative_error
from pymc_maxid.model.graph.variables import Arrays, Variables
from pymc_maxid.system.progress import Report
from pymc_maxid.system.threads import one_thread

_SPARE = 0.03  # of the draws, to replace those that fail
_MOST_THREADS = 4  # each holds a factorisation of its own
_LEAST_THREADED = 150  # stations; on fewer, threads only wait for Python
_NUMBERS_AT_ONCE, _DRAWS_AT_ONCE = 4_000_000, 260  # of the latent vectors adjusted together


class Failure(Exception):
    """The method found no approximation at all."""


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
) -> tuple[np.ndarray, np.ndarray]:
    """The draws x (latent, draw) as a fit keeps them, and which of those are valid.

    Margins first widens a copy. Both are moved into the support of the data, x in place.
    """
    model, central = laplace.model, laplace.central
    size = int(np.clip(_NUMBERS_AT_ONCE // model.size, 16, _DRAWS_AT_ONCE))
    parts = [slice(first, first + size) for first in range(0, x.shape[1], size)]

    def restored(draws: np.ndarray) -> np.ndarray:
        # This evaluates PyTensor's functions, which threads must not share.
        return np.concatenate([restore_support(central, draws[:, part]) for part in parts])

    if not margins_first:
        return x, restored(x)
    sandwich, widened = Sandwich(central, x.mean(axis=1, keepdims=True)), np.empty_like(x)
    widening = model.each(sandwich.widen, [x[:, part] for part in parts], rng.spawn(len(parts)))
    for done, (part, own) in enumerate(zip(parts, widening, strict=True), start=1):
        widened[:, part] = own
        report("allowing for shared years", done, len(parts))
    is_valid = restored(widened)
    np.copyto(x, widened, where=~restored(x))
    return widened, is_valid


def _repeats_together(rng: np.random.Generator, *columns: np.ndarray) -> np.ndarray:
    """A random order of draws in which those that share a value of any column are neighbours.

    The usual estimates of ESS then count a repeated value about once. Later columns come first.
    """
    labels = (np.unique(column, axis=0, return_inverse=True)[1] for column in columns)
    return np.lexsort([rng.permutation(len(own))[own] for own in labels])


def draw(
    variables: Variables,
    data: xr.Dataset,
    initvals: Mapping[str, Any],
    count: int,
    *,
    margins_first: bool,
    seed: int | Sequence[int],
    cores: int,
    report: Report,
    least_groups: int = 16,
) -> tuple[Arrays, Approximation]:
    """`count` draws (draw, ...) of the free variables, and the method's check of itself.

    The same seed gives the same draws on any number of `cores`.
    """
    rng, is_large = np.random.default_rng(seed), data.sizes["station"] >= _LEAST_THREADED
    threads = min(max(cores, 1), _MOST_THREADS) if is_large else 1
    with (
        _numerics(),
        ThreadPoolExecutor(threads, initializer=partial(np.seterr, all="ignore")) as pool,
    ):
        model = LatentModel(variables, data, initvals, pool.map if threads > 1 else map)
        laplace = Laplace(model, rng, report, least_groups)
        (x, points), errors = corrected_draws(laplace, count + int(np.ceil(_SPARE * count)), rng)
        sources = x.sum(axis=0)  # importance sampling takes some of its proposals twice
        final, is_valid = _adjust(laplace, x, margins_first, rng, report)
        if not is_valid.any():
            raise Failure("Every draw ruled out some of the data.")
        kept = np.resize(np.flatnonzero(is_valid), count)
        sds = levels(model, final[:, kept[:400]]).std(axis=1) if count >= 50 else errors.sds
        kept = kept[_repeats_together(rng, sources[kept], points[kept])]
        hyperparameters = model.hyperparameters.values(points[kept])
        values = model.values(final[:, kept], hyperparameters)
        if margins_first:
            own = model.values(x[:, kept], hyperparameters)
            values |= {UNWIDENED + name: x.astype(np.float32) for name, x in own.items()}
        relative = np.where(sds > 0.0, np.abs(errors.shifts) / sds, 0.0)
    return {name: np.array(x, order="C") for name, x in values.items()}, Approximation(
        error=min(relative_error(relative, 1.0, len(relative)), 1e6),
        sd_ratio=float(np.nan_to_num(np.median(errors.sd_ratios), nan=0.0, posinf=0.0)),
        effective_draws=errors.effective_draws,
        discarded=float(1.0 - is_valid.mean()),
        distinct_scales=len(np.unique(points[kept], axis=0)),
    )


def widening(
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
            both = np.hstack([sandwich.widen(x, rng), x])
            if not restore_support(central, both).all():
                return None
        final, own = (model.values(both[:, [i]], hyperparameters) for i in (0, 1))
        return {name: x[0] for name, x in (final | prefixed(UNWIDENED, own)).items()}

    return widened
