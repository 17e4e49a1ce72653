"""The settings that a fit takes where the caller leaves them open."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pymc as pm
import xarray as xr

from pymc_maxid.kernels.copula import NEIGHBORS
from pymc_maxid.model.families.family import Family, Lengths
from pymc_maxid.model.graph.read import LARGE, Reading
from pymc_maxid.model.presets.models import PRESETS, basis_count, margins_of, preset_name
from pymc_maxid.workflow import resuming
from pymc_maxid.workflow.judged import fresh_seed
from pymc_maxid.workflow.settings import CHAINS, FIXED, Settings, checked

_BLOCK = Lengths(1000, 10_000, 30)  # the paper's 40,000 iterations
_LEARNT_BASIS = Lengths(800, 400)  # its functions take long to settle
# On a large network each of its chains stays in one mode, so more chains beat longer ones.
_SHORT, _MANY_CHAINS = Lengths(75, 160), 8
# Given independent draws of the margins, nested chains give nearly independent draws too.
_AFTER_LAPLACE = Lengths(200, 100)
_LONGEST_EXTENSION = 4  # times the default number of draws
_CHEAP_DRAWS = 1600  # in a chain; under `LARGE`, so many take a few minutes
_SMALL = 3000  # values
_TINY = 5  # stations; so few leave the fields' variances to their priors, which makes a funnel
# Draws in each chain: fewer on a large network, where they take time and memory.
_LAPLACE_DRAWS = 200, 500
_LAPLACE_NUMBERS = 1_750_000  # draws in a chain times stations, between those limits


class Outline(NamedTuple):
    """What is known of a preset before it is built, which can take long and much memory."""

    name: str
    family: Family
    n_basis: int | None
    learns_basis: bool
    neighbors: int
    margins_first: bool
    sampler: str = "hmc"
    chosen: tuple[str, ...] = ()


def preset_outline(data: xr.Dataset, model: str, options: Mapping[str, Any]) -> Outline:
    name = preset_name(model)
    preset = PRESETS[name]
    return Outline(
        name,
        preset.family,
        basis_count(data, preset, options.get("n_basis"), options.get("knots")),
        bool(preset.basis and preset.basis.exchangeable),
        options.get("neighbors") or (preset.copula.neighbors if preset.copula else NEIGHBORS),
        preset.margins_first,
        preset.sampler,
        tuple(margins_of(data, preset, options)[1]),
    )


def is_quick(model: Any, sampler: str | None) -> bool:
    """Whether these arguments of `fit` ask for Laplace's method alone, which compiles little."""
    if isinstance(model, pm.Model):
        return sampler == "laplace"
    preset = PRESETS[preset_name(model)]
    return (sampler or preset.sampler) == "laplace" and not preset.family.has_dependence


def laplace_draws(data: xr.Dataset) -> int:
    """In each of two chains."""
    return int(np.clip(_LAPLACE_NUMBERS // data.sizes["station"], *_LAPLACE_DRAWS))


def most_draws(default: int, data: xr.Dataset) -> int:
    """In each chain of a fit that goes on past its `default` draws to converge."""
    return max(_LONGEST_EXTENSION * default, _CHEAP_DRAWS if data["maxima"].count() < LARGE else 0)


def own_outline(reading: Reading, options: Mapping[str, Any]) -> Outline:
    if options:
        raise ValueError(f"{list(options)} are options of the presets, not of your own model.")
    neighbors = int(reading.structure.settings.get("neighbors", NEIGHBORS))
    learnt = reading.learnt_field is not None
    return Outline(resuming.CUSTOM, reading.family, reading.n_basis, learnt, neighbors, False)


def _default_lengths(sampler: str, outline: Outline, data: xr.Dataset) -> Lengths:
    if sampler == "block":
        return _BLOCK
    if sampler == "laplace" and not outline.family.has_dependence:
        return Lengths(laplace_draws(data), 0)
    lengths = _AFTER_LAPLACE if sampler == "laplace" else outline.family.lengths
    lengths = _LEARNT_BASIS if outline.learns_basis else lengths
    if data["maxima"].count() >= _SMALL:
        return lengths
    # Under weak data the curvature varies widely, but steps cost little: take more, and shorter.
    accept = 0.99 if data.sizes["station"] <= _TINY else 0.95
    return lengths._replace(thin=2 if outline.learns_basis else 1, target_accept=accept)


def takes_short_chains(
    given: Mapping[str, Any], earlier: Mapping[str, Any], outline: Outline, data: xr.Dataset
) -> bool:
    """Whether the defaults are many short chains. Any choice that suggests long ones ends that."""
    if earlier:
        return bool(earlier.get("short_chains"))
    is_open = given["draws"] is None and given["tune"] is None and given["sampler"] != "block"
    few = given["chains"] in range(_MANY_CHAINS)
    return outline.learns_basis and is_open and not few and int(data["maxima"].count()) >= LARGE


def settings_for(
    given: Mapping[str, Any],
    earlier: Mapping[str, Any],
    outline: Outline,
    data: xr.Dataset,
    short_chains: bool,
) -> Settings:
    """The caller's choices, then those of the run that this one continues, then the defaults."""
    chosen = {name: earlier[name] for name in FIXED if name in earlier}
    chosen |= {name: value for name, value in given.items() if value is not None}
    is_joint = outline.family.has_dependence and chosen.get("margins_first") is False
    sampler = chosen.setdefault("sampler", "hmc" if is_joint else outline.sampler)
    chosen["random_seed"] = fresh_seed(chosen.get("random_seed"))
    lengths = _SHORT if short_chains else _default_lengths(sampler, outline, data)
    chains = _MANY_CHAINS if short_chains else CHAINS
    defaults = {"chains": chains, "margins_first": outline.margins_first, **lengths._asdict()}
    return checked(defaults | chosen)
