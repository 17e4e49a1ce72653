"""One fit, from its arguments to its result."""

import hashlib
import os
import platform
import time
from collections.abc import Mapping
from concurrent.futures import Executor
from importlib.metadata import version
from typing import Any

import cloudpickle
import numpy as np
import pymc as pm
import xarray as xr
from pytensor.graph import Constant, Variable, ancestors
from pytensor.tensor.random.op import RNGConsumerOp
from pytensor.tensor.sharedvar import TensorSharedVariable

from pymc_maxid.blocks.structure import observed_values, read_structure
from pymc_maxid.data.dataset import check_dataset, fingerprint
from pymc_maxid.prediction.posterior import Posterior
from pymc_maxid.presets.models import PRESETS, basis_count, build_model, preset_name
from pymc_maxid.progress import Report
from pymc_maxid.sampling.chains import STAT, Job, run_chains
from pymc_maxid.sampling.checkpoint import Checkpoint
from pymc_maxid.workflow.memory import check_memory
from pymc_maxid.workflow.result import Fit, fresh_seed

# Defaults of draws, tune, thin and target_accept.
_BLOCK = (1000, 10_000, 30, 0.85)  # the paper's 40,000 iterations
_WITH_FACTORS = (800, 400, 1, 0.85)
_WITHOUT_FACTORS = (500, 300, 1, 0.85)  # with no log-GP basis to settle, chains mix much faster
# Under weak data the curvature varies widely, but steps cost little: take more, and shorter.
_WEAK_DATA, _SMALL = (800, 400, 2, 0.95), 3000  # years * stations
_SAMPLERS = ("hmc", "nuts", "block")
_PACKAGES = (
    "pymc-maxid",
    "pymc",
    "pytensor",
    "nutpie",
    "arviz",
    "numba",
    "numpy",
    "scipy",
    "xarray",
)


def _model_fingerprint(model: pm.Model, initvals: Mapping[str, Any]) -> str:
    """A hash of every operation and constant in the model."""
    digest = hashlib.sha256()
    for variable in ancestors([*model.basic_RVs, *model.potentials, *model.deterministics]):
        digest.update(f"{variable.name}{variable.owner.op if variable.owner else ''}".encode())
        if isinstance(variable, TensorSharedVariable):
            digest.update(variable.get_value(borrow=True).tobytes())
        elif isinstance(variable, Constant) and isinstance(variable.data, np.ndarray):
            # The last digits of derived constants differ between processors.
            digest.update(variable.data.astype(np.float32).tobytes())
    for name in sorted(initvals):
        digest.update(name.encode() + np.asarray(initvals[name], float).tobytes())
    return digest.hexdigest()[:16]


def _described(value: Any) -> Any:
    """An option as JSON."""
    if isinstance(value, Mapping):
        return {str(key): _described(item) for key, item in value.items()}
    if isinstance(value, str | int | float | None):
        return value
    if isinstance(value, Variable) and value.owner and isinstance(value.owner.op, RNGConsumerOp):
        return pm.printing.str_for_dist(value)
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if hasattr(value, "to_dict") and not isinstance(value, xr.Dataset | xr.DataArray):
        return _described(value.to_dict())
    if isinstance(value, list | tuple):
        return [_described(item) for item in value]
    return _described(value.tolist()) if hasattr(value, "tolist") else str(value)


def _defaults(sampler: str, has_factors: bool, size: int) -> tuple[int, int, int, float]:
    """draws, tune, thin and target_accept, for data of `size` station-years."""
    if sampler == "block":
        return _BLOCK
    if not has_factors:
        return _WITHOUT_FACTORS
    return _WEAK_DATA if size < _SMALL else _WITH_FACTORS


class Run:
    """A checked request for a fit. The arguments are those of `fit`."""

    def __init__(
        self,
        data: xr.Dataset,
        model: str | pm.Model = "M4",
        *,
        sampler: str | None = None,
        draws: int | None = None,
        tune: int | None = None,
        thin: int | None = None,
        chains: int = 2,
        target_accept: float | None = None,
        initvals: Mapping[str, Any] | None = None,
        random_seed: int | np.random.Generator | None = None,
        checkpoint: str | os.PathLike[str] | None = None,
        workers: int = 1,
        **options: Any,
    ) -> None:
        self.data, self.initvals = check_dataset(data), dict(initvals or {})
        if sampler is not None and sampler not in _SAMPLERS:
            raise ValueError(f"Unknown sampler {sampler!r}. Choose one of {list(_SAMPLERS)}.")
        if target_accept is not None and not 0 < target_accept < 1:
            raise ValueError(f"target_accept must lie between 0 and 1, not {target_accept}.")
        if isinstance(model, pm.Model):
            if options:
                raise ValueError(
                    f"{list(options)} are options of the presets, not of your own model."
                )
            name, n_basis = "custom model", len(model.coords.get("basis") or ()) or None
            has_factors = "free_basis" in model.coords
        else:
            name = preset_name(model)
            n_basis = basis_count(
                self.data, PRESETS[name], options.get("n_basis"), options.get("knots")
            )
            has_factors = PRESETS[name].basis == "log-gp"
        sampler = sampler or ("hmc" if n_basis else "nuts")
        *lengths, acceptance = _defaults(sampler, has_factors, self.data["maxima"].size)
        target_accept = target_accept or acceptance
        given = zip((draws, tune, thin), lengths, strict=True)
        draws, tune, thin = (default if value is None else value for value, default in given)
        for label, count, least in (
            ("draws", draws, 1),
            ("tune", tune, 0),
            ("thin", thin, 1),
            ("chains", chains, 1),
        ):
            if not isinstance(count, int | np.integer) or count < least:
                raise ValueError(
                    f"{label} must be a whole number of at least {least}, not {count!r}."
                )
        check_memory(
            self.data,
            n_basis,
            chains,
            draws,
            0 if sampler == "block" else tune,
            min(workers, chains),
        )

        self.model = (
            model if isinstance(model, pm.Model) else build_model(self.data, name, **options)
        )
        self.structure, self._unnamed = read_structure(self.model)
        if not np.array_equal(observed_values(self.model), self.data["maxima"], equal_nan=True):
            raise ValueError(
                "The model was built on other data. Pass fit the data that it observes."
            )
        free = [rv.name for rv in self.model.free_RVs]
        if unknown := sorted(set(self.initvals) - set(free)):
            raise ValueError(f"initvals names {unknown}, but the free variables are {free}.")

        self.checkpoint = Checkpoint(checkpoint)
        seed = self.checkpoint.settings().get("random_seed") if random_seed is None else random_seed
        # What must be the same for a run to continue another.
        self.identity: dict[str, Any] = {
            "data": fingerprint(self.data)[:16],
            "model": f"{name} {_model_fingerprint(self.model, self.initvals)}",
            "sampler": sampler,
            "tune": int(tune),
            "thin": int(thin),
            "target_accept": target_accept,
            "random_seed": fresh_seed(seed),
        }
        self.draws, self.chains = int(draws), int(chains)
        self.settings = {
            **self.identity,
            "model": name,
            "model_fingerprint": self.identity["model"].split()[-1],
            "options": _described(options),
            "n_basis": n_basis and int(n_basis),
            "draws": self.draws,
            "chains": self.chains,
            "initvals": sorted(self.initvals),
        }
        pickled = cloudpickle.dumps((self.model, self.initvals))
        self._job = Job(
            pickled, sampler, int(tune), int(thin), target_accept, self.identity["random_seed"]
        )

    def execute(self, executor: Executor, report: Report) -> Fit:
        began = time.monotonic()
        with self.checkpoint.claim(self.identity):
            arrays, seconds = run_chains(
                self._job, self.chains, self.draws, executor, self.checkpoint, report
            )
        stats = {
            name.removeprefix(STAT): arrays.pop(name)
            for name in list(arrays)
            if name.startswith(STAT)
        }
        settings = self.settings | {
            "wall_seconds": round(time.monotonic() - began, 1),
            "chain_seconds": [round(spent, 1) for spent in seconds],
            "versions": {"python": platform.python_version()} | {p: version(p) for p in _PACKAGES},
        }
        posterior = Posterior(self.data, self.structure, self._labelled(arrays))
        return Fit(posterior, self._labelled(stats), settings, self.model)

    def _labelled(self, arrays: Mapping[str, np.ndarray]) -> xr.Dataset:
        known = {
            **self.model.named_vars_to_dims,
            **{n: axes for n, (_, axes) in self._unnamed.items()},
        }
        variables = {}
        for name, values in arrays.items():
            dims = enumerate(known.get(name) or [None] * (values.ndim - 2))
            variables[name] = (
                ("chain", "draw", *(dim or f"{name}_dim_{i}" for i, dim in dims)),
                values,
            )
        draws = xr.Dataset(variables, {"chain": range(self.chains), "draw": range(self.draws)})
        labels = {
            d: np.array(v)
            for d, v in self.model.coords.items()
            if d in draws.dims and v is not None
        }
        return draws.assign_coords(labels)
